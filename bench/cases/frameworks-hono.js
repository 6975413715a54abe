// One Hono app on `fromFetch`, on its own adapter for Node, and on Bun.

import { eachBuild } from '../harness/builds.js';
import { bun, node } from '../harness/programs.js';
import { GET_USER, POST_JSON } from '../harness/requests.js';
import { comparing, perRequest, script } from '../harness/servers.js';
import { CPU_ROW } from '../harness/usage.js';

/** @param {string} way */
const serversOf = (way) => ({
  ...eachBuild((build) => script(node, 'server-hono', build)(way)),
  '@hono/node-server': script(node, 'server-hono')('adapter'),
});

export default async function* comparisons() {
  const all = { ...serversOf('light'), Bun: script(bun, 'server-hono')('bun') };
  yield* comparing({ ...CPU_ROW, title: 'Hono' }, all, perRequest(GET_USER));
  yield* comparing(
    { ...CPU_ROW, title: 'Hono, 1 KiB POST', rounds: 7, targets: { Bun: { aim: 1.1 } } },
    all,
    perRequest(POST_JSON),
  );
  yield* comparing(
    { ...CPU_ROW, title: 'Hono without replaceGlobals' },
    serversOf('standard'),
    perRequest(GET_USER),
  );
}
