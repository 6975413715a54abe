// `server-hono.js WAY`: one Hono app, served in one of the ways below.

import { Hono } from 'hono';
import { userOf } from '../harness/requests.js';

const { fetch } = new Hono()
  .get('/users/:id', (context) => context.json(userOf(context.req.param('id'))))
  .post('/echo', async (context) => context.json(await context.req.json()));
const hostname = '127.0.0.1';

/** @param {boolean} replaceGlobals */
async function onWirelathe(replaceGlobals) {
  const { fromFetch, serve } = await import('wirelathe/server');
  return serve({}, fromFetch(fetch, { replaceGlobals }));
}

/** It replaces the global Request and Response with light ones of its own. */
async function onAdapter() {
  const { serve } = await import('@hono/node-server');
  return new Promise((resolve) => serve({ fetch, hostname, port: 0 }, resolve));
}

/** @type {Record<string, () => Promise<{ port: number }> | { port: number }>} */
const ways = {
  light: () => onWirelathe(true),
  standard: () => onWirelathe(false),
  adapter: onAdapter,
  bun: () => globalThis.Bun.serve({ fetch, hostname, port: 0, development: false }),
};

console.log(String((await ways[process.argv[2]]()).port));
