// `client-load.js NAME ORIGIN KIND MS`: keeps 32 requests in flight with one client, checks every
// answer, and prints requests per second and CPU time per request. KIND is get or json.

import { existsSync } from 'node:fs';

const IN_FLIGHT = 32;
const WARM_UP_MS = 1500;
const [name, origin, kind, durationMs] = process.argv.slice(2);

/**
 * @typedef {{ status: number, bytes: Uint8Array }} Result
 * @typedef {{ method: string, headers: Record<string, string>, body: string } | undefined} Post
 * @typedef {(path: string, post: Post) => Promise<Result>} Send
 */

/** @returns {Promise<import('undici').Pool>} */
async function undiciPool() {
  // undici 8 needs Node 22, so it lives with the heavy rivals.
  const isNewer = Number.parseInt(process.versions.node, 10) >= 22;
  const newest = new URL('../rivals/node_modules/undici/index.js', import.meta.url);
  const { Pool } = await import(isNewer && existsSync(newest) ? newest : 'undici');
  return new Pool(origin, { connections: IN_FLIGHT });
}

/** Each gives the status and the whole body. @type {Record<string, () => Promise<Send>>} */
const CLIENTS = {
  async wirelathe() {
    const { HttpClient } = await import('wirelathe/client');
    const client = new HttpClient();
    return async (path, post) => {
      const { status, body } = await client.request(origin + path, post);
      return { status, bytes: body };
    };
  },
  async 'undici-request'() {
    const pool = await undiciPool();
    return async (path, post) => {
      const { statusCode, body } = await pool.request({ path, method: 'GET', ...post });
      return { status: statusCode, bytes: await body.bytes() };
    };
  },
  async 'undici-dispatch'() {
    const pool = await undiciPool();
    return (path, post) =>
      new Promise((resolve, reject) => {
        const chunks = [];
        let status;
        pool.dispatch(
          { path, method: 'GET', ...post },
          {
            onConnect() {},
            onHeaders(code) {
              status = code;
              return true;
            },
            onData: (chunk) => chunks.push(chunk) > 0,
            onComplete: () => resolve({ status, bytes: joined(chunks) }),
            onError: reject,
          },
        );
      });
  },
  async 'node:http'() {
    const http = await import('node:http');
    const agent = new http.Agent({ keepAlive: true, maxSockets: IN_FLIGHT });
    const { hostname: host, port } = new URL(origin);
    return (path, post) =>
      new Promise((resolve, reject) => {
        const options = { agent, host, port, path, method: post?.method, headers: post?.headers };
        const request = http.request(options, (response) => {
          const chunks = [];
          response.on('data', (chunk) => chunks.push(chunk));
          response.on('end', () => resolve({ status: response.statusCode, bytes: joined(chunks) }));
        });
        request.on('error', reject).end(post?.body);
      });
  },
  fetch: async () => fetching(fetch),
  async 'wirelathe-fetch'() {
    const { HttpClient } = await import('wirelathe/client');
    return fetching(new HttpClient().fetch);
  },
};

/**
 * @param {typeof fetch} call
 * @returns {Send}
 */
function fetching(call) {
  return async (path, post) => {
    const response = await call(origin + path, post);
    return { status: response.status, bytes: new Uint8Array(await response.arrayBuffer()) };
  };
}

/**
 * @param {Buffer[]} chunks
 * @returns {Buffer}
 */
function joined(chunks) {
  return chunks.length === 1 ? chunks[0] : Buffer.concat(chunks);
}

const send = await CLIENTS[name]();
const text = 'x'.repeat(1000);
let started = 0;
let finished = 0;
let isOver = false;

async function work() {
  while (!isOver) {
    const id = started++;
    const path = `/items/${id}`;
    const post =
      kind === 'json'
        ? {
            method: 'POST',
            headers: { 'Content-Type': 'application/json', 'X-Request-Id': `${id}` },
            body: `{"id":${id},"text":"${text}"}`,
          }
        : undefined;
    const { status, bytes } = await send(path, post);
    // The server answers with the path.
    let isRight = status === 200 && bytes.length === path.length;
    for (let at = 0; at < path.length; at++) isRight &&= bytes[at] === path.charCodeAt(at);
    if (!isRight) throw new Error(`Wrong answer for ${path}`);
    finished++;
  }
}

/** @param {number} ms */
async function sampleAfter(ms) {
  await new Promise((resolve) => setTimeout(resolve, ms));
  return { finished, at: performance.now(), ...process.cpuUsage() };
}

const workers = Array.from({ length: IN_FLIGHT }, work);
const from = await sampleAfter(WARM_UP_MS);
const to = await sampleAfter(Number(durationMs));
isOver = true;
await Promise.all(workers);
const count = to.finished - from.finished;
console.log(
  JSON.stringify({
    value: (count * 1000) / (to.at - from.at),
    'user µs': (to.user - from.user) / count,
    'system µs': (to.system - from.system) / count,
  }),
);
process.exit();
