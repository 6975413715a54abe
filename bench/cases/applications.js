// The headline: unchanged applications under `--import wirelathe/register`, on plain Node and on Bun.

import assert from 'node:assert/strict';
import { join } from 'node:path';
import { current, eachBuild, hasFlag } from '../harness/builds.js';
import {
  BOTH_NODES,
  bun,
  CLIENT_CORE,
  freePort,
  nginx,
  node,
  output,
  peer,
  rival,
  SERVER_CORE,
  start,
  startNginx,
} from '../harness/programs.js';
import { GET_USER, ORDERS, userOf } from '../harness/requests.js';
import { comparing, perRequest, ROUND_MS } from '../harness/servers.js';
import { CPU_ROW } from '../harness/usage.js';

const next = rival('next');
const NEXT_APP = join(current.root, 'bench/rivals/next');
/** What `NODE_DEBUG=wirelathe` says. */
const SAYS = {
  serverIsOurs: /: took over the http server/,
  fetchIsOurs: /: took over the global fetch/,
  leftToNode: /WIRELATHE \d+: left /,
};

let orders;
let isNextBuilt = false;

/**
 * @typedef {object} Application
 * @property {string} title
 * @property {() => Promise<{ args: string[], port?: number }>} prepare Gives the runtime's arguments.
 * @property {import('../harness/programs.js').Program[]} [needs]
 * @property {Parameters<typeof perRequest>[0]} [request]
 * @property {import('../harness/compare.js').Comparison['targets']} [targets]
 * @property {boolean} [fetches]
 * @property {boolean} [isSlow] Whether it takes long to warm up.
 */

/** @param {string[]} args */
const script = async (...args) => ({ args: [peer('applications'), ...args] });

/** @param {import('../harness/builds.js').Build} build */
const flagOf = (build) => (hasFlag(build) ? 'wirelathe/register' : peer('before-register', build));

/** @type {Application[]} */
const APPLICATIONS = [
  { title: 'Fastify, helmet, cors', prepare: () => script('fastify') },
  { title: 'Express, helmet, cors', prepare: () => script('express') },
  {
    title: 'Fastify, helmet, cors, one fetch',
    needs: [nginx],
    fetches: true,
    request: { reply: JSON.stringify({ ...userOf('42'), ...ORDERS }), ms: 2 * ROUND_MS },
    targets: { Node: { must: 3, aim: 5 }, Bun: { must: 0.9, aim: 1.3 } },
    async prepare() {
      const site = `default_type application/json; return 200 '${JSON.stringify(ORDERS)}';`;
      orders ??= await startNginx(site, { core: CLIENT_CORE });
      return script('calling', `http://127.0.0.1:${orders.port}`);
    },
  },
  // Nest is installed together with Next.
  { title: 'NestJS', needs: [next], prepare: () => script('nest') },
  {
    title: 'Next.js route handler',
    needs: [next],
    isSlow: true,
    // In short rounds between pauses, plain Node costs far more than under a steady load.
    request: { connections: 32, ms: 5000, warmUpMs: 25_000 },
    async prepare() {
      if (!isNextBuilt) await output(undefined, [node.path, next.path, 'build', NEXT_APP]);
      isNextBuilt = true;
      const port = await freePort();
      return { args: [next.path, 'start', NEXT_APP, '-H', '127.0.0.1', '-p', `${port}`], port };
    },
  },
];

/**
 * @param {Application} application
 * @param {import('../harness/programs.js').Program} runtime
 * @param {import('../harness/builds.js').Build} [build] Whose flag it runs under, if any.
 * @returns {import('../harness/servers.js').Server}
 */
function serverOf({ prepare, needs = [] }, runtime, build) {
  return {
    needs: [runtime, ...needs],
    async start() {
      const { args, port } = await prepare();
      const flag = build ? ['--import', flagOf(build)] : [];
      const options = { port, cwd: build?.root, env: { NODE_DEBUG: 'wirelathe' } };
      const running = await start(SERVER_CORE, [runtime.path, ...flag, ...args], options);
      return { ...running, build };
    },
  };
}

/**
 * Like `perRequest`, and our engine must have done the work just where the flag is.
 * @param {Application} application
 */
function checked({ request, fetches }) {
  const measure = perRequest({ ...GET_USER, ...request });
  return async (server, isWarmUp) => {
    const sample = await measure(server, isWarmUp);
    const [{ build }, said] = [server, server.errors()];
    assert.equal(SAYS.serverIsOurs.test(said), build !== undefined, said);
    if (fetches)
      assert.equal(SAYS.fetchIsOurs.test(said), build !== undefined && hasFlag(build), said);
    assert.doesNotMatch(said, SAYS.leftToNode);
    return sample;
  };
}

export default async function* comparisons() {
  for (const [runtime, where] of BOTH_NODES) {
    for (const application of APPLICATIONS) {
      const { title, targets, isSlow } = application;
      const ours = (build) => serverOf(application, runtime, build);
      const usualRounds = where ? 5 : 9;
      const rounds = isSlow ? 3 : usualRounds;
      yield* comparing(
        { ...CPU_ROW, title: title + where, isFeatured: !where, rounds, targets },
        {
          // To save time, some rows have no earlier commit, and the newest Node's mostly no Bun.
          ...(where || isSlow ? { [current.name]: ours(current) } : eachBuild(ours)),
          Node: serverOf(application, runtime),
          ...((!where || targets?.Bun) && { Bun: serverOf(application, bun) }),
        },
        checked(application),
      );
    }
  }
}
