// `client.js NAME ORIGIN PEM`: keeps 32 GETs of a small JSON document in flight with one client, and
// checks every answer. PEM is the file of the certificate to trust.

import { readFileSync } from 'node:fs';
import { serveRounds } from './rounds.js';

const IN_FLIGHT = 32;
const [name, origin, pem] = process.argv.slice(2);
const ca = readFileSync(pem);

/** @typedef {{ status: number, field: string, value: { path: string } }} Result */

/** @returns {Promise<import('undici').Pool>} */
async function undiciPool() {
  // undici 8 needs Node 22, so it lives with the heavy rivals.
  const { Pool } = await import('../rivals/node_modules/undici/index.js');
  return new Pool(origin, { connections: IN_FLIGHT, keepAliveTimeout: 60_000, connect: { ca } });
}

/** @param {Buffer[]} chunks */
const parsed = (chunks) =>
  JSON.parse((chunks.length === 1 ? chunks[0] : Buffer.concat(chunks)).toString());

/** For undici's lowest level. */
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

  onRequestStart() {}

  onResponseStart(_controller, status, headers) {
    this.status = status;
    this.field = headers['x-path'];
  }

  onResponseData(_controller, chunk) {
    this.chunks.push(chunk);
  }

  onResponseEnd() {
    this.resolve({ status: this.status, field: this.field, value: parsed(this.chunks) });
  }

  onResponseError(_controller, error) {
    this.reject(error);
  }
}

/** @param {typeof fetch} call */
const fetching = (call) => async (path) => {
  const response = await call(origin + path);
  const { status, headers } = response;
  return { status, field: headers.get('x-path'), value: await response.json() };
};

/** @type {Record<string, () => Promise<(path: string) => Promise<Result>>>} */
const CLIENTS = {
  async HttpClient() {
    const { HttpClient } = await import('wirelathe/client');
    const client = new HttpClient({ tls: { ca } });
    return async (path) => {
      const response = await client.request(origin + path);
      const { status, headers } = response;
      return { status, field: headers.get('x-path'), value: response.json() };
    };
  },
  async 'undici-request'() {
    const pool = await undiciPool();
    return async (path) => {
      const { statusCode, headers, body } = await pool.request({ path, method: 'GET' });
      return { status: statusCode, field: headers['x-path'], value: await body.json() };
    };
  },
  async 'undici-dispatch'() {
    const pool = await undiciPool();
    return (path) =>
      new Promise((resolve, reject) => {
        pool.dispatch({ path, method: 'GET' }, new Gatherer(resolve, reject));
      });
  },
  async 'node:http'() {
    const http = await import('node:http');
    const agent = new http.Agent({ keepAlive: true, maxSockets: IN_FLIGHT });
    const { hostname: host, port } = new URL(origin);
    return (path) =>
      new Promise((resolve, reject) => {
        const request = http.get({ agent, host, port, path }, (response) => {
          const { statusCode: status, headers } = response;
          const chunks = [];
          response.on('data', (chunk) => chunks.push(chunk));
          response.on('end', () =>
            resolve({ status, field: headers['x-path'], value: parsed(chunks) }),
          );
        });
        request.on('error', reject);
      });
  },
  fetch: async () => fetching(fetch),
  'wirelathe/fetch': async () => fetching((await import('wirelathe/fetch')).fetch),
  async 'client.fetch'() {
    const { HttpClient } = await import('wirelathe/client');
    return fetching(new HttpClient().fetch);
  },
};

const get = await CLIENTS[name]();
await serveRounds(IN_FLIGHT, async (id) => {
  const path = `/items/${id}`;
  const { status, field, value } = await get(path);
  if (status !== 200 || field !== path || value.path !== path) {
    throw new Error(`Wrong answer for ${path}`);
  }
});
