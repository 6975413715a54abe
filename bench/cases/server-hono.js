// One Hono app on `fromFetch`, on its own adapter for Node, and on Bun.

import { node, nodeNewest, rival } from '../harness/programs.js';
import { GET_USER, POST_JSON } from '../harness/requests.js';
import { comparing, perCpuSecond, script } from '../harness/servers.js';

const ADAPTER = '@hono/node-server';
const ON_BUN = 'Hono on Bun';
const RUNTIMES = [
  [node, ''],
  [nodeNewest, ', on the newest Node'],
];
const WAYS = [
  {
    name: 'Hono with replaceGlobals',
    way: 'light',
    others: () => ({ [ON_BUN]: script(rival('bun'), 'server-hono')('bun') }),
    targets: { [ADAPTER]: { must: 2.5, aim: 3.5 }, [ON_BUN]: { aim: 1 } },
  },
  {
    name: 'Hono',
    way: 'standard',
    others: (app, isGet) => isGet && { 'the same, globals left alone': app('standard-adapter') },
    targets: { [ADAPTER]: { must: 1, aim: 1.5 } },
  },
];

export default async function* serverHono() {
  for (const { name, way, others, targets } of WAYS) {
    for (const [runtime, where] of RUNTIMES) {
      const app = script(runtime, 'server-hono');
      for (const request of [GET_USER, POST_JSON]) {
        const isGet = request === GET_USER;
        yield* comparing(
          {
            title: `${name}, ${isGet ? 'GET' : '1 KiB POST'}${where}`,
            section: runtime === node ? 'Frameworks' : 'Frameworks on the newest Node',
            headline: isGet && way === 'light' && runtime === node,
            unit: 'requests per CPU-second',
            better: 'higher',
            rounds: isGet ? 9 : 5,
            targets: isGet ? targets : undefined,
          },
          { Wirelathe: app(way), [ADAPTER]: app('adapter'), ...others(app, isGet) },
          perCpuSecond(request),
        );
      }
    }
  }
}
