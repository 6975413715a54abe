// Accepting, rejecting and closing.

import { once } from 'node:events';
import { existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { listen, openDatagram } from 'wirelathe/socket';
import { certificates } from '../../support/certificates.js';
import { assert, fails, posix, sleep, suite, tempDir, until } from '../../support/harness.js';
import { start } from '../../support/programs.js';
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
  const [socket] = await Promise.all([dial(listener, { path }), listener.reject()]);
  assert.deepEqual([listener.port, socket.remote], [0, { address: '', port: 0 }]);
  assert.equal(await socket.read(), null);
  await listener.close();
  assert.equal(existsSync(path), false);
});

test('replaces the socket file of a killed server, and nothing else', async () => {
  const [path, file, link] = ['socket', 'file', 'link'].map((name) => join(tempDir(), name));
  const code = `net.createServer().listen(process.argv[1], () => console.log('up'))`;
  const child = await start(process.execPath, ['-e', code, path]);
  await once(child.stdout, 'data');
  await fails(listen({ path }), 'ADDRESS_IN_USE', /listening on .*socket$/);
  child.kill('SIGKILL');
  await once(child, 'exit');
  writeFileSync(file, 'kept');
  symlinkSync(path, link);
  for (const other of [file, link]) await fails(listen({ path: other }), 'ADDRESS_IN_USE');
  assert.equal(readFileSync(file, 'utf8'), 'kept');
  const rivals = await Promise.allSettled([listening({ path }), listening({ path })]);
  const winners = rivals.filter(({ value }) => value).map(({ value }) => value);
  assert.equal(winners.length, 1);
  await (await dial(winners[0], { path })).writeLine('hello');
  assert.equal(await owned(await winners[0].accept()).readLine(), 'hello');
});

test('takes a port in digits, and shows the type of a wrong one', async () => {
  const first = await listening({ port: '0' });
  await first.close();
  const listener = await listening({ port: String(first.port) });
  assert.equal(listener.port, first.port);
  assert.equal((await dial({ port: String(first.port) })).remote.port, first.port);
  const datagrams = await openDatagram({ host: '127.0.0.1', port: '9', localPort: '0' });
  await datagrams.close();
  for (const [port, shown] of [
    ['', 'the string ""'],
    ['0x50', 'the string "0x50"'],
    ['80 ', 'the string "80 "'],
    ['65536', 'the string "65536"'],
    [80n, 'a bigint'],
    [[80], 'an Array'],
  ]) {
    const { message } = await fails(listen({ port }), 'INVALID_ARGUMENT');
    assert.ok(message.endsWith(`, not ${shown}`), message);
  }
});

test('warns of an option that it does not know', async () => {
  const [[warning]] = await Promise.all([once(process, 'warning'), listening({ hostname: '::' })]);
  assert.match(warning.message, /^listen ignores .*"hostname".*"host"/);
});

test('setTls gives new connections other certificates, or changes nothing', async () => {
  const { ca, server, client } = await certificates();
  const listener = await listening({ tls: { ...server, sni: { 'old.test': client } } });
  const secure = (servername) => dial(listener, { tls: { servername, insecure: true } });
  const isClients = async (name) =>
    /client/.test((await secure(name)).security.certificate.subject);
  const early = await secure();
  const accepted = owned(await listener.accept());
  for (const bad of [
    undefined,
    {},
    { ...client, key: ca.key },
    { ...client, sni: { a: { cert: 'x' } } },
  ]) {
    await fails(() => listener.setTls(bad), 'INVALID_ARGUMENT');
  }
  const names = ['localhost', 'old.test', 'new.test'];
  assert.deepEqual(await Promise.all(names.map(isClients)), [false, true, false]);
  listener.setTls({ ...server, sni: { 'new.test': client } });
  assert.deepEqual(await Promise.all(names.map(isClients)), [false, false, true]);
  listener.setTls(client);
  assert.deepEqual(await Promise.all(names.map(isClients)), [true, true, true]);
  await early.writeLine('still here');
  assert.equal(await accepted.readLine(), 'still here');
  const plain = await listening();
  await fails(() => plain.setTls(server), 'INVALID_STATE');
});

test('says why it cannot listen', async () => {
  const { port } = await listening();
  await fails(listen({ port }), 'ADDRESS_IN_USE', new RegExp(`listening on 127.0.0.1:${port}`));
  for (const options of [{ port: -1 }, { backlog: 0.5 }]) {
    await fails(listen(options), 'INVALID_ARGUMENT');
  }
});

test('refuses a path that is too long for a Unix socket', { needs: [posix] }, async () => {
  await fails(listen({ path: join(tempDir(), 'x'.repeat(120)) }), 'INVALID_ARGUMENT');
});

test("TLS bytes that were held back arrive when another socket's read asks for them", async () => {
  const listener = await listening({ tls: (await certificates()).server });
  const pair = async () => [
    await dial(listener, { tls: { insecure: true } }),
    owned(await listener.accept()),
  ];
  const [sender, full] = await pair();
  const [waker, woken] = await pair();
  await sender.write(Buffer.alloc(64 * 1024));
  await until(() => full.buffered === 64 * 1024);
  await sender.write('last');
  await sleep(50);
  const reading = woken.read().then(() => full.readExactly(64 * 1024 + 4, { timeoutMs: 2000 }));
  await waker.write('now');
  assert.equal(`${(await reading).subarray(-4)}`, 'last');
});

test('a live server keeps its path, and sees one empty connection', {
  needs: [posix],
}, async () => {
  const path = join(tempDir(), 'socket');
  const live = await listening({ path });
  await fails(listen({ path }), 'ADDRESS_IN_USE');
  assert.equal(await owned(await live.accept()).read(), null);
  await (await dial(live, { path })).writeLine('hello');
  assert.equal(await owned(await live.accept()).readLine(), 'hello');
});

test.run();
