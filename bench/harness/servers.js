// Starts the benchmarked servers, and measures them under wrk.

import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { HELLO, TEXT } from '../peers/server-routes.js';
import { eachBuild } from './builds.js';
import { isQuick } from './compare.js';
import {
  bun,
  CLIENT_CORE,
  needing,
  nginx,
  node,
  output,
  peer,
  program,
  SERVER_CORE,
  scratchFolder,
  start,
  startNginx,
} from './programs.js';
import { costOf, countCpu } from './usage.js';

/** Short rounds and more of them: the speed of a shared machine drifts within seconds. */
export const ROUND_MS = 300;
/**
 * The compilers are done after so many calls. A slower program runs more code in each, and is given
 * a time instead. Several rounds are needed too, for the code that opens and closes connections.
 */
const WARM_UP = { calls: 50_000, ms: 7000, rounds: isQuick ? 1 : 2 };

export const wrk = program('wrk');
export const curl = program('curl');

/** @typedef {import('./programs.js').Running} Running */
/** @typedef {{ needs: import('./programs.js').Program[], start(): Promise<Running> }} Server */

/**
 * A server from bench/peers, which prints its port.
 * @param {import('./programs.js').Program} runtime
 * @param {string} name
 * @param {import('./builds.js').Build} [build]
 * @returns {(...args: string[]) => Server}
 */
export function script(runtime, name, build) {
  return (...args) => ({
    needs: [runtime],
    start: () => start(SERVER_CORE, [runtime.path, peer(name, build), ...args]),
  });
}

/** @param {string[]} args */
export const ours = (...args) =>
  eachBuild((build) => script(node, 'server-wirelathe', build)(...args));
export const nodeHttp = script(node, 'server-node');
export const bunServe = script(bun, 'server-bun');

/**
 * @param {string} [location] The inside of its one `location`; a hello by default.
 * @returns {Server}
 */
export function nginxServer(location = `default_type "${TEXT}"; return 200 "${HELLO}";`) {
  return { needs: [nginx], start: () => startNginx(`location / { ${location} }`) };
}

/**
 * Yields one comparison whose contenders are processes, each started on first use and stopped after.
 * @param {Omit<import('./compare.js').Comparison, 'contenders'>} comparison
 * @param {Record<string, Server>} servers
 * @param {(server: Running, isWarmUp: boolean) => Promise<import('./compare.js').Sample>} measure
 * @param {import('./programs.js').Program[]} [tools] What `measure` needs.
 */
export async function* comparing(comparison, servers, measure, tools = [wrk, curl]) {
  const running = new Map();
  const contenders = Object.entries(servers).map(([name, server]) => [
    name,
    needing([...server.needs, ...tools], async (isWarmUp) => {
      if (!running.has(name)) running.set(name, await server.start());
      return measure(running.get(name), isWarmUp);
    }),
  ]);
  yield { ...comparison, contenders: Object.fromEntries(contenders) };
  for (const server of running.values()) await server.stop();
}

/**
 * @param {string} url
 * @param {{ connections?: number, pipelining?: number, fields?: Record<string, string>,
 *   body?: string, close?: boolean, ms?: number }} shape
 * @returns {Promise<{ requests: number, seconds: number, bytes: number }>}
 */
export async function runWrk(
  url,
  { connections = 64, pipelining = 1, fields = {}, body, close, ms = ROUND_MS } = {},
) {
  const lua = join(scratchFolder(), 'wrk.lua');
  const lines = [
    ...Object.entries(fields).map(([name, value]) => `wrk.headers["${name}"] = [==[${value}]==]`),
    body && `wrk.method = "POST"; wrk.body = [==[${body}]==]`,
    body && 'wrk.headers["Content-Type"] = "application/json"',
    close && 'wrk.headers["Connection"] = "close"',
    pipelining > 1 && `function init() batch = string.rep(wrk.format(), ${pipelining}) end`,
    pipelining > 1 && 'function request() return batch end',
    `function done(s) local e = s.errors
       print(s.requests, s.duration, s.bytes, e.connect + e.read + e.write + e.status + e.timeout) end`,
  ];
  writeFileSync(lua, lines.filter(Boolean).join('\n'));
  // Its own duration is in whole seconds. It looks for the interrupt every 100 ms.
  const flags = ['-t1', `-c${connections}`, '-d60s', '--timeout', '20s', '-s', lua];
  const text = await output(CLIENT_CORE, [wrk.path, ...flags, url], ms - 30);
  const [requests, microseconds, bytes, errors] = text
    .trim()
    .split('\n')
    .at(-1)
    .split('\t')
    .map(Number);
  assert.equal(errors, 0, text);
  return { requests, seconds: microseconds / 1e6, bytes };
}

/**
 * Runs rounds that are thrown away, until the process is warm.
 * @param {() => Promise<number>} round Gives its count of calls.
 * @param {number} [longestMs]
 */
export async function warmUp(round, longestMs = WARM_UP.ms) {
  const endsAt = performance.now() + (isQuick ? 0 : longestMs);
  const isWarm = (calls) => calls >= WARM_UP.calls || performance.now() >= endsAt;
  for (let calls = 0, rounds = 0; rounds < WARM_UP.rounds || !isWarm(calls); rounds++) {
    calls += await round();
  }
}

/**
 * Measures a server's CPU time for each of the calls that `round` makes and counts.
 * @param {(port: number) => Promise<number>} round
 */
export function perCallOf(round) {
  return async ({ pid, port }, isWarmUp) => {
    if (isWarmUp) await warmUp(() => round(port));
    const used = countCpu(pid);
    const calls = await round(port);
    return costOf(used(), calls);
  };
}

/**
 * Checks one reply with curl, then measures the server's CPU time for each of wrk's requests.
 * @param {Parameters<typeof runWrk>[1]
 *   & { scheme?: string, path?: string, reply?: string, warmUpMs?: number }} [shape]
 * @returns {(server: Running, isWarmUp: boolean) => Promise<import('./compare.js').Sample>}
 */
export function perRequest(shape = {}) {
  const { scheme = 'http', path = '/', fields = {}, body, reply = body ?? HELLO } = shape;
  return async ({ pid, port }, isWarmUp) => {
    const url = `${scheme}://127.0.0.1:${port}${path}`;
    const named = Object.entries(fields).flatMap(([name, value]) => ['-H', `${name}: ${value}`]);
    const check = [curl.path, '-sSk', '--compressed', '--noproxy', '*', url, ...named];
    assert.equal(await output(CLIENT_CORE, body ? [...check, '--json', body] : check), reply);
    if (isWarmUp) await warmUp(async () => (await runWrk(url, shape)).requests, shape.warmUpMs);
    const used = countCpu(pid);
    const { requests, seconds, bytes } = await runWrk(url, shape);
    const time = used();
    return {
      ...costOf(time, requests),
      '% busy': (100 * time.seconds) / seconds,
      'bytes a reply': Math.round(bytes / requests),
    };
  };
}
