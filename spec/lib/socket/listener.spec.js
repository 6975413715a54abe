// Accepting, rejecting and closing.

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { listen } from 'wirelathe/socket';
import { assert, fails, suite, tempDir } from '../../support/harness.js';
import { dial, listening, owned, withPublicApi } from '../../support/transports.js';

const test = suite('Listener');

/** Null if the connection is turned away, whether that shows in `connect` or in the read. */
async function greeting(listener) {
  try {
    return await (await dial(listener)).readLine();
  } catch (error) {
    assert.equal(error.code, 'CONNECTION_RESET');
    return null;
  }
}

for (const [path, open] of [
  ['fast path', listening],
  ['public API', (options) => withPublicApi(() => listening(options))],
]) {
  test(`hands out connections in order, with their early bytes (${path})`, async () => {
    const listener = await open({ encoding: 'latin1', timeoutMs: 9000 });
    assert.equal(listener.local.address, '127.0.0.1');
    const waiting = [listener.accept(), listener.accept()];
    for (const name of 'abcd') await (await dial(listener)).writeLine(name);
    let names = '';
    for (const socket of await Promise.all(waiting)) names += await owned(socket).readLine();
    for await (const socket of listener) {
      assert.deepEqual([socket.encoding, socket.timeoutMs], ['latin1', 9000]);
      names += await owned(socket).readLine();
      if (names.length === 4) await listener[Symbol.asyncDispose]();
    }
    assert.equal(names, 'abcd');
  });

  test(`reject turns only the next connection away (${path})`, async () => {
    const listener = await open();
    assert.deepEqual(await Promise.all([greeting(listener), listener.reject()]), [null, undefined]);
    const welcome = greeting(listener);
    await owned(await listener.accept()).writeLine('welcome');
    assert.equal(await welcome, 'welcome');
  });

  test(`close drops those who wait, and not those accepted (${path})`, async () => {
    const listener = await open();
    const [kept, accepted] = [await dial(listener), owned(await listener.accept())];
    const waiting = await dial(listener);
    await Promise.all([listener.close(), listener.close()]);
    assert.equal(await waiting.read().catch(() => null), null);
    await fails(listener.accept(), 'CLOSED');
    await fails(dial(listener), 'CONNECTION_REFUSED');
    await kept.writeLine('alive');
    assert.equal(await accepted.readLine(), 'alive');
  });
}

test('holds backlog connections, and turns the next away', async () => {
  const listener = await listening({ backlog: 2 });
  const held = [await dial(listener), await dial(listener)];
  assert.equal(await greeting(listener), null);
  for (const socket of held) assert.deepEqual(owned(await listener.accept()).remote, socket.local);
});

test('an accept that times out or is canceled loses no connection', async () => {
  const listener = await listening({ timeoutMs: 1 });
  const patient = listener.accept({});
  await fails(listener.accept({ timeoutMs: 10 }), 'TIMEOUT', /accepting on 127.0.0.1:\d+/);
  await fails(listener.reject({ signal: AbortSignal.timeout(5) }), 'CANCELED');
  const sockets = [await dial(listener), await dial(listener)];
  assert.deepEqual(owned(await patient).remote, sockets[0].local);
  assert.deepEqual(owned(await listener.accept()).remote, sockets[1].local);
  await Promise.all([fails(listener.accept({ timeoutMs: 9000 }), 'CLOSED'), listener.close()]);
});

test('a Unix socket has no address, and its file goes with it', async () => {
  const path = join(tempDir(), 'socket');
  const listener = await listening({ path });
  await fails(listen({ path }), 'ADDRESS_IN_USE', /listening on .*socket$/);
  const [socket] = await Promise.all([dial(listener, { path }), listener.reject()]);
  assert.deepEqual([listener.port, socket.remote], [0, { address: '', port: 0 }]);
  assert.equal(await socket.read(), null);
  await listener.close();
  assert.equal(existsSync(path), false);
});

test('says why it cannot listen', async () => {
  const { port } = await listening();
  await fails(listen({ port }), 'ADDRESS_IN_USE', new RegExp(`listening on 127.0.0.1:${port}`));
  for (const options of [
    { port: -1 },
    { backlog: 0.5 },
    { path: join(tempDir(), 'x'.repeat(120)) },
  ]) {
    await fails(listen(options), 'INVALID_ARGUMENT');
  }
});

test.run();
