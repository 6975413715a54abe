// Load generators on one core, with 64 connections to nginx on the other.

import assert from 'node:assert/strict';
import { eachBuild } from '../harness/builds.js';
import { client, runLoad } from '../harness/clients.js';
import { nginx, node, rival } from '../harness/programs.js';
import { comparing, nginxServer, runWrk, wrk } from '../harness/servers.js';

const SHAPE = { unit: 'requests/s', better: 'higher' };
/** autocannon's shortest. */
const SECONDS = 1;

/**
 * @param {import('../harness/servers.js').Server} program
 * @param {(running: import('../harness/programs.js').Running) => Promise<number>} rate Runs a round.
 * @returns {import('../harness/servers.js').Server}
 */
function generator({ needs, start }, rate) {
  return { needs, start: async () => ({ ...(await start()), rate }) };
}

/**
 * @param {string} url
 * @param {'fixed' | 'varied'} kind
 */
function generators(url, kind) {
  const ours = async (running) =>
    (await runLoad(running, { url, durationMs: SECONDS * 1000 })).requestsPerSecond;
  const autocannon = async ({ ask }) => {
    const options = JSON.stringify({ url, connections: 64, duration: SECONDS, sampleInt: 100 });
    const result = JSON.parse(await ask(options));
    assert.deepEqual([result.errors, result.non2xx], [0, 0]);
    return result['2xx'] / result.duration;
  };
  return {
    ...eachBuild((build) => generator(client(node, ['load', kind], build), ours)),
    autocannon: generator(
      { ...client(node, ['load-autocannon', kind]), needs: [rival('autocannon')] },
      autocannon,
    ),
  };
}

export default async function* comparisons() {
  const server = nginx.path && (await nginxServer().start());
  const url = `http://127.0.0.1:${server?.port}/`;
  const row = (shape, all) =>
    comparing({ ...SHAPE, ...shape }, all, (one) => one.rate(one), [nginx]);
  const withWrk = generator({ needs: [wrk], start: () => ({ stop() {} }) }, async () => {
    const { requests, seconds } = await runWrk(url, { ms: SECONDS * 1000 });
    return requests / seconds;
  });
  yield* row(
    { title: 'Load generator', targets: { wrk: { aim: 0.95 } } },
    { ...generators(url, 'fixed'), wrk: withWrk },
  );
  yield* row({ title: 'Load generator, varied requests', rounds: 3 }, generators(url, 'varied'));
  await server?.stop();
}
