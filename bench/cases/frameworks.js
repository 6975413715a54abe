// Existing frameworks on `createServer` and on node:http, with 64 connections and a core each.

import { CLIENT_CORE, cpuSeconds, node, output, peer } from '../harness/programs.js';
import { GET_USER, POST_JSON } from '../harness/requests.js';
import { comparing, perCpuSecond, script } from '../harness/servers.js';

const server = script(node, 'frameworks');

const FRAMEWORKS = {
  Fastify: { app: 'fastify', must: 2, aim: 3 },
  Koa: { app: 'koa', must: 2, aim: 3 },
  'Express 5': { app: 'express', must: 1.6, aim: 3 },
};

/** @param {string} app */
function serversOf(app) {
  const servers = { Wirelathe: server(app, 'wirelathe'), 'node:http': server(app, 'node') };
  if (app !== 'express') return servers;
  return { ...servers, "node:http with Express's prototypes": server(app, 'node-born') };
}

/** @param {number} inFlight */
function echoes(inFlight) {
  /** @param {import('../harness/programs.js').Running} running */
  return async ({ pid, port }) => {
    const before = cpuSeconds(pid);
    const load = [node.path, peer('frameworks-ws-load'), `${port}`, `${inFlight}`];
    const messages = Number(await output(CLIENT_CORE, load));
    return { value: messages / (cpuSeconds(pid) - before), 'messages/s': messages };
  };
}

/** @param {string} [where] Ends each title. */
export async function* rows(where = '') {
  const shared = { unit: 'requests per CPU-second', better: 'higher', rounds: 9 };
  for (const [name, { app, ...target }] of Object.entries(FRAMEWORKS)) {
    const headline = !where && app !== 'koa';
    const get = {
      ...shared,
      title: `${name}, GET${where}`,
      targets: { 'node:http': target },
      headline,
    };
    yield* comparing(get, serversOf(app), perCpuSecond(GET_USER));
    const post = { ...shared, title: `${name}, 1 KiB POST${where}`, rounds: 5 };
    yield* comparing(post, serversOf(app), perCpuSecond(POST_JSON));
  }
  for (const [inFlight, must, aim] of [
    [1, 1.1, 1.3],
    [16, 3, 5],
  ]) {
    const title = `ws echo, ${inFlight} in flight${where}`;
    const row = {
      ...shared,
      title,
      unit: 'messages per CPU-second',
      targets: { 'node:http': { must, aim } },
    };
    yield* comparing(row, serversOf('ws'), echoes(inFlight), []);
  }
}

export default () => rows();
