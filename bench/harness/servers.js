// Starts the benchmarked servers, and measures them under wrk.

import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { HELLO, TEXT } from '../peers/server-routes.js';
import {
  CLIENT_CORE,
  cpuSeconds,
  needing,
  nginx,
  node,
  nodeNewest,
  output,
  peer,
  program,
  rival,
  SERVER_CORE,
  scratchFolder,
  startNginx,
  startServer,
} from './programs.js';

export const wrk = program('wrk');
export const curl = program('curl');

/** @typedef {import('./programs.js').Running} Running */
/** @typedef {{ needs: import('./programs.js').Program[], start(): Promise<Running> }} Server */

/**
 * A server from bench/peers, which prints its port.
 * @param {import('./programs.js').Program} runtime
 * @param {string} name
 * @returns {(...args: string[]) => Server}
 */
export function script(runtime, name) {
  return (...args) => ({
    needs: [runtime],
    start: () => startServer(SERVER_CORE, [runtime.path, peer(name), ...args]),
  });
}

export const ours = script(node, 'server-wirelathe');
export const nodeHttp = script(node, 'server-node');
export const nodeHttpNewest = script(nodeNewest, 'server-node');
export const bun = script(rival('bun'), 'server-bun');

/**
 * @param {string} [location] The inside of its one `location`; a hello by default.
 * @returns {Server}
 */
export function nginxServer(location = `default_type "${TEXT}"; return 200 "${HELLO}";`) {
  return { needs: [nginx], start: () => startNginx(`location / { ${location} }`) };
}

/**
 * Yields one comparison whose contenders are servers, each started on first use and stopped after.
 * @param {Omit<import('./compare.js').Comparison, 'contenders'>} comparison
 * @param {Record<string, Server>} servers
 * @param {(server: Running) => Promise<import('./compare.js').Sample>} measure
 * @param {import('./programs.js').Program[]} [tools] What `measure` needs.
 */
export async function* comparing(comparison, servers, measure, tools = [wrk, curl]) {
  const running = new Map();
  const contenders = Object.entries(servers).map(([name, server]) => [
    name,
    needing([...server.needs, ...tools], async () => {
      if (!running.has(name)) running.set(name, await server.start());
      return measure(running.get(name));
    }),
  ]);
  yield { ...comparison, contenders: Object.fromEntries(contenders) };
  for (const server of running.values()) await server.stop();
}

/**
 * @param {string} url
 * @param {{ connections?: number, pipelining?: number, fields?: Record<string, string>,
 *   body?: string, close?: boolean, seconds?: number }} shape
 * @returns {Promise<{ requests: number, seconds: number, bytes: number }>}
 */
export async function runWrk(
  url,
  { connections = 64, pipelining = 1, fields = {}, body, close, seconds = 1 } = {},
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
  const command = [wrk.path, '-t1', `-c${connections}`, `-d${seconds}s`, '-s', lua, url];
  const text = await output(CLIENT_CORE, command);
  const [requests, microseconds, bytes, errors] = text
    .trim()
    .split('\n')
    .at(-1)
    .split('\t')
    .map(Number);
  assert.ok(requests > 0 && errors === 0, text);
  return { requests, seconds: microseconds / 1e6, bytes };
}

/**
 * Checks one reply with curl, then counts wrk's requests for each CPU-second of the server.
 * @param {Parameters<typeof runWrk>[1] & { scheme?: string, path?: string, reply?: string }} [shape]
 * @returns {(server: Running) => Promise<import('./compare.js').Sample>}
 */
export function perCpuSecond(shape = {}) {
  const { scheme = 'http', path = '/', fields = {}, body, reply = body ?? HELLO } = shape;
  return async ({ pid, port }) => {
    const url = `${scheme}://127.0.0.1:${port}${path}`;
    const named = Object.entries(fields).flatMap(([name, value]) => ['-H', `${name}: ${value}`]);
    const check = [curl.path, '-sSk', url, ...named, ...(body ? ['--json', body] : [])];
    assert.equal(await output(CLIENT_CORE, check), reply);
    const before = cpuSeconds(pid);
    const { requests, seconds, bytes } = await runWrk(url, shape);
    const used = cpuSeconds(pid) - before;
    return {
      value: requests / used,
      'requests/s': requests / seconds,
      '% busy': (100 * used) / seconds,
      'bytes a reply': Math.round(bytes / requests),
    };
  };
}
