// Clients on one core, with 32 requests in flight to nginx on the other, a new path each time.

import {
  CLIENT_CORE,
  needing,
  nginx,
  node24,
  output,
  peer,
  rival,
  startNginx,
} from '../harness/programs.js';

const DURATION_MS = 1200;
const node = { path: process.execPath };

export default async function* client() {
  const server = nginx.path && (await startNginx('location / { return 200 $uri; }'));
  /**
   * @param {string} name
   * @param {string} kind
   * @param {import('../harness/programs.js').Program} [runtime]
   */
  const contender = (name, kind, runtime = node) =>
    needing([nginx, runtime], async () => {
      const args = [name, `http://127.0.0.1:${server.port}`, kind, `${DURATION_MS}`];
      return JSON.parse(await output(CLIENT_CORE, [runtime.path, peer('client-load'), ...args]));
    });
  // Each round is a new process, which warms itself up.
  const common = { unit: 'requests/s', better: 'higher', rounds: 3, warmUp: false };
  yield {
    ...common,
    title: 'Client, 32 in flight',
    rounds: 7,
    contenders: {
      Wirelathe: contender('wirelathe', 'get'),
      'undici Pool.request': contender('undici-request', 'get'),
      'undici Pool.dispatch': contender('undici-dispatch', 'get'),
      'node:http': contender('node:http', 'get'),
      'Bun fetch': contender('fetch', 'get', rival('bun')),
    },
    targets: { 'undici Pool.request': { must: 1.5, aim: 2.1 }, 'node:http': { must: 2.2, aim: 3 } },
  };
  yield {
    ...common,
    title: 'Client, 32 in flight, on Node 24',
    contenders: {
      Wirelathe: contender('wirelathe', 'get', node24),
      'undici 8 Pool.request': contender('undici-request', 'get', node24),
      'node:http': contender('node:http', 'get', node24),
    },
  };
  yield {
    ...common,
    title: 'Client, POST of 1 KiB with two fields',
    contenders: {
      Wirelathe: contender('wirelathe', 'json'),
      'undici Pool.request': contender('undici-request', 'json'),
      'node:http': contender('node:http', 'json'),
    },
  };
  yield {
    ...common,
    title: 'client.fetch',
    contenders: {
      Wirelathe: contender('wirelathe-fetch', 'get'),
      "Node's fetch": contender('fetch', 'get'),
    },
  };
  await server?.stop();
}
