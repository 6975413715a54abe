// What shows only with the server in another process: our own blocked loop, and resets mid-write.

import { setImmediate as nextTurn } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { certificates } from '../../../support/certificates.js';
import { assert, fails, suite, until } from '../../../support/harness.js';
import { start } from '../../../support/programs.js';
import { withPublicApi } from '../../../support/transports.js';
import { newClient } from '../support.js';

const test = suite('client, with the server in another process');
const PEER = fileURLToPath(new URL('peer.js', import.meta.url));

function block(ms) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

/** Starts a server, and gives the options of a client for it. */
async function peer(kind) {
  const { ca, server } = await certificates();
  const child = await start(process.execPath, [PEER, kind, server.cert, server.key]);
  await until(() => child.output.endsWith('\n'));
  const scheme = kind === 'https' || kind === 'http2' ? 'https' : 'http';
  return {
    baseUrl: `${scheme}://127.0.0.1:${child.output.trim()}`,
    tls: { ca: ca.cert },
    version: '2',
  };
}

const post = async (client, options) => (await client.postData('/', 'x', options)).text();

for (const [path, on] of [
  ['', (work) => work()],
  [', public API', withPublicApi],
]) {
  test(`a blocked loop is not silence, in any phase${path}`, () =>
    on(async () => {
      const all = await Promise.all(['http', 'https', 'http2'].map(peer));
      const warm = all.map((options) => newClient(options));
      await Promise.all(warm.map((client) => post(client)));
      const limit = { timeoutMs: 800 };
      const posts = [];
      // Each is a turn behind the last, so the block finds them dialling, shaking hands and queued.
      for (let turn = 0; turn < 6; turn++) {
        await nextTurn();
        for (const options of all) {
          const client = newClient({ ...options, maxConnections: 1 });
          posts.push(post(client, limit), post(client, limit));
        }
      }
      for (const client of warm) posts.push(post(client, limit), client.getText('/', limit));
      block(1200);
      assert.deepEqual(new Set(await Promise.all(posts)), new Set(['ok']));
    }));

  for (const kind of ['http', 'https', 'http2']) {
    test(`a POST avoids a connection that closed while we were blocked (${kind}${path})`, () =>
      on(async () => {
        const options = await peer(kind);
        const [closed, reset, early, unread] = [1, 2, 3, 4].map(() => newClient(options));
        await post(unread);
        await Promise.all([
          closed.getText('/close'),
          reset.getText('/reset'),
          early.postData('/close', ''),
        ]);
        const answer = unread.getText('/close');
        const posts = [answer.then(() => post(unread))];
        for (let turn = 0; turn < 3; turn++) await nextTurn();
        posts.push(post(early));
        block(500);
        posts.push(post(closed), post(reset));
        assert.deepEqual(await Promise.all(posts), ['ok', 'ok', 'ok', 'ok']);
      }));
  }

  test(`half of a body that runs until the close never passes for whole${path}`, () =>
    on(async () => {
      const client = newClient(await peer('cut'));
      const body = Buffer.alloc(30_000_000);
      for (let run = 0; run < 200; run++)
        await fails(client.postData('/', body), 'CONNECTION_RESET');
    }));
}

test.run();
