// Frameworks with no middleware, on `createServer`, on node:http and on Bun.

import { eachBuild } from '../harness/builds.js';
import { BOTH_NODES, bun, CLIENT_CORE, node, output, peer } from '../harness/programs.js';
import { GET_USER, POST_JSON } from '../harness/requests.js';
import { comparing, perCallOf, perRequest, ROUND_MS, script } from '../harness/servers.js';
import { CPU_ROW } from '../harness/usage.js';

/** The last commit in which every reply went through Node's own methods. */
const BEFORE = 'commit 84b6652';
/** With fewer, a ratio moves between runs by more than the distance from a must to its aim. */
const ROUNDS = 25;
const FRAMEWORKS = {
  Fastify: { [BEFORE]: { must: 1.3, aim: 1.55 }, Bun: { must: 1.15, aim: 1.5 } },
  Koa: { [BEFORE]: { must: 1.15, aim: 1.3 } },
  Express: { [BEFORE]: { must: 1.1, aim: 1.25 } },
};

/**
 * @param {string} app
 * @param {import('../harness/programs.js').Program} [runtime]
 */
function serversOf(app, runtime = node) {
  return {
    ...eachBuild((build) => script(runtime, 'frameworks', build)(app, 'wirelathe')),
    'node:http': script(runtime, 'frameworks')(app, 'node'),
  };
}

/** @param {number} inFlight */
function perEcho(inFlight) {
  return perCallOf(async (port) => {
    const args = [port, inFlight, ROUND_MS].map(String);
    return Number(await output(CLIENT_CORE, [node.path, peer('frameworks-ws-load'), ...args]));
  });
}

export default async function* comparisons() {
  for (const [runtime, where] of BOTH_NODES) {
    for (const [name, targets] of Object.entries(FRAMEWORKS)) {
      const app = name.toLowerCase();
      const onBun = script(bun, 'frameworks')(app, 'node');
      yield* comparing(
        { ...CPU_ROW, title: name + where, rounds: ROUNDS, targets },
        { ...serversOf(app, runtime), ...((!where || targets.Bun) && { Bun: onBun }) },
        perRequest(GET_USER),
      );
    }
  }
  const post = { ...CPU_ROW, title: 'Fastify, 1 KiB POST' };
  yield* comparing(post, serversOf('fastify'), perRequest(POST_JSON));
  for (const inFlight of [1, 16]) {
    const row = { ...CPU_ROW, title: `ws echo, ${inFlight} in flight` };
    yield* comparing(row, serversOf('ws'), perEcho(inFlight), []);
  }
}
