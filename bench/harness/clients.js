// Starts the clients that stay warm between rounds, and measures them.

import assert from 'node:assert/strict';
import { CLIENT_CORE, peer, start } from './programs.js';
import { ROUND_MS, warmUp } from './servers.js';
import { costOf } from './usage.js';

/**
 * A contender for `comparing`.
 * @param {import('./programs.js').Program} runtime
 * @param {[string, ...string[]]} command A name in bench/peers, and its arguments.
 * @param {import('./builds.js').Build} [build]
 * @returns {import('./servers.js').Server}
 */
export function client(runtime, [name, ...args], build) {
  return {
    needs: [runtime],
    start: () => start(CLIENT_CORE, [runtime.path, peer(name, build), ...args]),
  };
}

/**
 * The client's CPU time for each call.
 * @param {import('./programs.js').Running} running
 * @param {boolean} isWarmUp
 */
export async function perCall({ ask }, isWarmUp) {
  const round = async () => JSON.parse(await ask(`${ROUND_MS}`));
  if (isWarmUp) await warmUp(async () => (await round()).count);
  const { count, ...time } = await round();
  return costOf(time, count);
}

/**
 * Has peers/load.js make one run with 64 connections, in which nothing may fail.
 * @param {import('./programs.js').Running} generator
 * @param {import('wirelathe/load').LoadOptions & { url: string }} options
 * @returns {Promise<import('wirelathe/load').LoadResult>}
 */
export async function runLoad({ ask }, options) {
  const result = JSON.parse(await ask(JSON.stringify({ connections: 64, ...options })));
  assert.deepEqual([result.errors, result.statuses], [0, { 200: result.requests }]);
  return result;
}
