// Load generators on one core, with 64 connections to nginx on the other.

import assert from 'node:assert/strict';
import { CLIENT_CORE, needing, nginx, output, peer, rival } from '../harness/programs.js';
import { nginxServer, runWrk, wrk } from '../harness/servers.js';

const autocannon = rival('autocannon');

export default async function* load() {
  const server = nginx.path && (await nginxServer().start());
  const url = `http://127.0.0.1:${server?.port}/`;
  /** @param {string[]} args */
  const report = async (...args) =>
    JSON.parse(await output(CLIENT_CORE, [process.execPath, ...args]));
  yield {
    title: 'Load generator',
    unit: 'requests/s',
    better: 'higher',
    rounds: 7,
    warmUp: false,
    contenders: {
      Wirelathe: needing([nginx], async () => {
        const result = await report(peer('load'), url, '{"connections":64,"durationMs":3000}');
        assert.deepEqual([result.errors, result.statuses], [0, { 200: result.requests }]);
        return result.requestsPerSecond;
      }),
      autocannon: needing([nginx, autocannon], async () => {
        const result = await report(autocannon.path, '-c64', '-d3', '--json', url);
        assert.deepEqual([result.errors, result.non2xx], [0, 0]);
        return result['2xx'] / result.duration;
      }),
      wrk: needing([nginx, wrk], async () => {
        const { requests, seconds } = await runWrk(url, { seconds: 3 });
        return requests / seconds;
      }),
    },
    targets: { autocannon: { must: 1.8 }, wrk: { must: 0.8 } },
  };
  await server?.stop();
}
