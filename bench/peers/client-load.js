// `client-load.js NAME ORIGIN KIND MS PEM`: keeps 32 requests in flight with one client, checks every
// answer, and prints requests per second and CPU time per request. KIND is get or json.
// PEM is the file of the certificate to trust.

import { existsSync, readFileSync } from 'node:fs';

const IN_FLIGHT = 32;
const WARM_UP_MS = 1200;
const [name, origin, kind, durationMs, pem] = process.argv.slice(2);
const ca = readFileSync(pem);
// undici 8 needs Node 22, so it lives with the heavy rivals.
const newest = new URL('../rivals/node_modules/undici/index.js', import.meta.url);
const hasUndici8 = Number.parseInt(process.versions.node, 10) >= 22 && existsSync(newest);

/**
 * @typedef {{ status: number, field: string, bytes: Uint8Array }} Result
 * @typedef {{ method: string, headers: Record<string, string>, body: string } | undefined} Post
 * @typedef {(path: string, post: Post) => Promise<Result>} Send
 */

/** @returns {Promise<import('undici').Pool>} */
async function undiciPool() {
  const { Pool } = await import(hasUndici8 ? newest : 'undici');
  return new Pool(origin, { connections: IN_FLIGHT, connect: { ca } });
}

class Gatherer {
  chunks = [];
  status = 0;
  field = '';

  /**
   * @param {(result: Result) => void} resolve
   * @param {(error: Error) => void} reject
   */
  constructor(resolve, reject) {
    this.resolve = resolve;
    this.reject = reject;
  }

  finish() {
    this.resolve({ status: this.status, field: this.field, bytes: joined(this.chunks) });
  }
}

/** The quickest handler of undici 7: it gets the fields as bytes, and decodes only one. */
class RawHandler extends Gatherer {
  onConnect() {}

  onHeaders(status, raw) {
    this.status = status;
    for (let at = 0; at < raw.length; at += 2) {
      const isWanted = raw[at].length === 6 && raw[at].latin1Slice().toLowerCase() === 'x-path';
      if (isWanted) this.field = raw[at + 1].latin1Slice();
    }
    return true;
  }

  onData(chunk) {
    return this.chunks.push(chunk) > 0;
  }

  onComplete() {
    this.finish();
  }

  onError(error) {
    this.reject(error);
  }
}

/** The only kind that undici 8 takes. */
class ParsedHandler extends Gatherer {
  onRequestStart() {}

  onResponseStart(_controller, status, headers) {
    this.status = status;
    this.field = headers['x-path'];
  }

  onResponseData(_controller, chunk) {
    this.chunks.push(chunk);
  }

  onResponseEnd() {
    this.finish();
  }

  onResponseError(_controller, error) {
    this.reject(error);
  }
}

/** Each gives the status, X-Path and the whole body. @type {Record<string, () => Promise<Send>>} */
const CLIENTS = {
  async wirelathe() {
    const { HttpClient } = await import('wirelathe/client');
    const client = new HttpClient({ tls: { ca } });
    return async (path, post) => {
      const { status, headers, body } = await client.request(origin + path, post);
      return { status, field: headers.get('x-path'), bytes: body };
    };
  },
  async 'undici-request'() {
    const pool = await undiciPool();
    return async (path, post) => {
      const { statusCode, headers, body } = await pool.request({ path, method: 'GET', ...post });
      return { status: statusCode, field: headers['x-path'], bytes: await body.bytes() };
    };
  },
  async 'undici-dispatch'() {
    const pool = await undiciPool();
    const Handler = hasUndici8 ? ParsedHandler : RawHandler;
    return (path, post) =>
      new Promise((resolve, reject) => {
        pool.dispatch({ path, method: 'GET', ...post }, new Handler(resolve, reject));
      });
  },
  async 'node:http'() {
    const http = await import(origin.startsWith('https') ? 'node:https' : 'node:http');
    const agent = new http.Agent({ keepAlive: true, maxSockets: IN_FLIGHT, ca });
    const { hostname: host, port } = new URL(origin);
    return (path, post) =>
      new Promise((resolve, reject) => {
        const options = { agent, host, port, path, method: post?.method, headers: post?.headers };
        const request = http.request(options, (response) => {
          const chunks = [];
          response.on('data', (chunk) => chunks.push(chunk));
          response.on('end', () =>
            resolve({
              status: response.statusCode,
              field: response.headers['x-path'],
              bytes: joined(chunks),
            }),
          );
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
    const field = response.headers.get('x-path');
    return { status: response.status, field, bytes: new Uint8Array(await response.arrayBuffer()) };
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
    const { status, field, bytes } = await send(path, post);
    // The server answers with the path.
    let isRight = status === 200 && field === path && bytes.length === path.length;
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
