// UDP, against node:dgram and against itself.

import dgram from 'node:dgram';
import { once } from 'node:events';
import { openDatagram } from 'wirelathe/socket';
import { linux } from '../../support/faults.js';
import { assert, defer, fails, suite, until } from '../../support/harness.js';
import { pattern, sameBytes } from '../../support/transports.js';

const test = suite('DatagramSocket');

async function open(options) {
  const socket = await openDatagram({ localAddress: '127.0.0.1', ...options });
  defer(() => socket[Symbol.asyncDispose]());
  return socket;
}

for (const [type, host] of Object.entries({ udp4: '127.0.0.1', udp6: '::1' })) {
  test(`datagrams keep their edges and their sender (${type})`, async () => {
    const echo = dgram.createSocket(type, (data, from) => echo.send(data, from.port, from.address));
    defer(() => echo.close());
    await once(echo.bind(0, host), 'listening');
    const { port } = echo.address();
    const socket = await open({ host, port, localAddress: host });
    const sent = ['é', '', Uint8Array.of(0, 255), 'last'];
    await Promise.all(sent.map((data) => socket.write(data)));
    for await (const datagram of socket) {
      assert.deepEqual(datagram, {
        data: Buffer.from(sent.shift()),
        remote: { address: host, port },
      });
      if (sent.length === 0) socket.close();
    }
    assert.equal(sent.length, 0);
  });
}

test('sends the largest datagram, and refuses one byte more', { needs: [linux] }, async () => {
  const [a, b] = [await open(), await open()];
  await fails(a.write(pattern(65_508), b.local), 'LIMIT_EXCEEDED', /one datagram/);
  await a.write(pattern(65_507), b.local);
  const { data, remote } = await b.read();
  sameBytes(data, pattern(65_507));
  assert.deepEqual(remote, a.local);
});

test('the queue holds maxQueued, and counts what it drops', async () => {
  const [a, b] = [await open(), await open({ maxQueued: 3 })];
  for (const text of 'abcde') await a.write(text, b.local);
  await until(() => b.dropped === 2);
  for (const text of 'abc') assert.equal(`${(await b.read()).data}`, text);
  await a.write('f', b.local);
  assert.deepEqual([`${(await b.read()).data}`, b.dropped], ['f', 2]);
});

test('a read can time out, be canceled or be BUSY, and loses nothing', async () => {
  const socket = await open();
  await fails(socket.read({ timeoutMs: 5 }), 'TIMEOUT', /UDP 127.0.0.1:\d+/);
  await fails(socket.read({ signal: AbortSignal.timeout(5) }), 'CANCELED');
  const reading = socket.read();
  await fails(socket.read(), 'BUSY');
  await socket.write('self', socket.local);
  assert.equal(`${(await reading).data}`, 'self');
});

test('close sends what was written, and fails the rest', async () => {
  const [a, b] = [await open(), await open()];
  const reading = fails(a.read(), 'CLOSED');
  a.write('parting', b.local);
  await Promise.all([a.close(), a.close(), reading]);
  await fails(a.write('late', b.local), 'CLOSED');
  await fails(a.read(), 'CLOSED');
  assert.equal(`${(await b.read()).data}`, 'parting');
});

test('a peer that is not there harms nothing', async () => {
  const [a, gone] = [await open(), await open()];
  await gone.close();
  await a.write('anyone?', gone.local);
  await a.write('self', a.local);
  assert.equal(`${(await a.read()).data}`, 'self');
});

test('broadcasts only when allowed, to all who share the port', { needs: [linux] }, async () => {
  const shared = { localAddress: '127.255.255.255', reuseAddress: true };
  const first = await open(shared);
  const localPort = first.local.port;
  const second = await open({ ...shared, localPort });
  await fails(open({ ...shared, localPort, reuseAddress: false }), 'ADDRESS_IN_USE');
  await fails((await open()).write('all', first.local), 'NETWORK', /Permission denied/);
  await (await open({ broadcast: true })).write('all', first.local);
  for (const socket of [first, second]) assert.equal(`${(await socket.read()).data}`, 'all');
});

test('refuses bad arguments', async () => {
  const socket = await open();
  await fails(socket.write('x'), 'INVALID_ARGUMENT', /No peer/);
  await fails(socket.write('x', { address: '127.0.0.1', port: 0 }), 'INVALID_ARGUMENT');
  await fails(socket.write('x', { port: socket.local.port }), 'INVALID_ARGUMENT');
  await fails(socket.write('x', { ...socket.local, address: '::1' }), 'INVALID_ARGUMENT', /IPv4/);
  await fails(socket.write(5, socket.local), 'INVALID_ARGUMENT');
  for (const options of [
    { host: '127.0.0.1' },
    { localPort: 1e6 },
    { maxQueued: -1 },
    { localAddress: 'here' },
  ]) {
    await fails(open(options), 'INVALID_ARGUMENT');
  }
});

test.run();
