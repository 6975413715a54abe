// Load generators on one core, with 64 connections to nginx on the other.

import assert from 'node:assert/strict';
import { CLIENT_CORE, needing, nginx, output, peer, rival } from '../harness/programs.js';
import { nginxServer, runWrk, wrk } from '../harness/servers.js';

const autocannon = rival('autocannon');
const SHAPE = { unit: 'requests/s', better: 'higher', rounds: 5, warmUp: false };
const SECONDS = 2;

/**
 * @param {string[]} args
 * @returns {Promise<Record<string, any>>}
 */
async function report(...args) {
  return JSON.parse(await output(CLIENT_CORE, [process.execPath, ...args]));
}

/**
 * @param {string} url
 * @param {'fixed' | 'varied'} kind
 */
function contenders(url, kind) {
  return {
    Wirelathe: needing([nginx], async () => {
      const options = JSON.stringify({ connections: 64, durationMs: SECONDS * 1000 });
      const result = await report(peer('load'), url, options, kind);
      assert.deepEqual([result.errors, result.statuses], [0, { 200: result.requests }]);
      return result.requestsPerSecond;
    }),
    autocannon: needing([nginx, autocannon], async () => {
      const options = JSON.stringify({ url, connections: 64, duration: SECONDS });
      const result = await report(peer('load-autocannon'), options, kind);
      assert.deepEqual([result.errors, result.non2xx], [0, 0]);
      return result['2xx'] / result.duration;
    }),
  };
}

export default async function* load() {
  const server = nginx.path && (await nginxServer().start());
  const url = `http://127.0.0.1:${server?.port}/`;
  yield {
    ...SHAPE,
    title: 'Load generator, one request',
    contenders: {
      ...contenders(url, 'fixed'),
      wrk: needing([nginx, wrk], async () => {
        const { requests, seconds } = await runWrk(url, { seconds: SECONDS });
        return requests / seconds;
      }),
    },
    targets: { autocannon: { must: 1.8 }, wrk: { must: 0.8 } },
  };
  yield {
    ...SHAPE,
    title: 'Load generator, a new path and body each time',
    contenders: contenders(url, 'varied'),
    targets: { autocannon: { must: 2.5, aim: 4 } },
  };
  await server?.stop();
}
