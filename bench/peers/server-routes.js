// What every benchmarked server does, and how it is told: `server-NAME.js ROUTE [FILE | TLS_FOLDER]`.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';

export const HELLO = 'Hello, world!';
export const TEXT = 'text/plain; charset=utf-8';
export const [route, argument] = process.argv.slice(2);

/** @returns {{ cert: string, key: string } | undefined} */
export function tlsPair() {
  /** @param {string} name */
  const read = (name) => readFileSync(join(argument, `${name}.pem`), 'utf8');
  return route === 'tls' ? { cert: read('cert'), key: read('key') } : undefined;
}

/**
 * One small app, for both ways of serving Hono.
 * @returns {Promise<import('hono').Hono>}
 */
export async function honoApp() {
  const { Hono } = await import('hono');
  return new Hono()
    .get('/', (context) => context.text(HELLO))
    .post('/', async (context) => context.json(await context.req.json()));
}
