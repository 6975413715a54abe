// Small reads wait for the end of the loop's turn. Nothing may overtake them there.

import { AsyncLocalStorage } from 'node:async_hooks';
import { connect } from 'wirelathe/socket';
import { outgoingSocket } from '../../../../dist/bundle/internals.js';
import { certificates } from '../../../support/certificates.js';
import { assert, defer, fails, suite, until } from '../../../support/harness.js';
import { listening, pattern, sameBytes } from '../../../support/transports.js';

const test = suite('batched reads');

async function pair(listener) {
  const client = await connect({ host: '127.0.0.1', port: listener.port });
  const server = await listener.accept();
  defer(() => [client, server].map((socket) => socket.destroy()));
  return [client, server];
}

/** Runs `send` before the next poll, and `next` after it but before the reads are delivered. */
function around(send, next) {
  return new Promise((resolve) => {
    setTimeout(() => {
      setImmediate(() => resolve(next()));
      send();
    });
  });
}

test('bytes come before the reset that arrives with them', async () => {
  const [client, server] = await pair(await listening());
  client.enqueue('last words');
  client.flush();
  client.destroy({ reset: true });
  assert.equal(String(await server.read()), 'last words');
  await fails(server.read(), 'CONNECTION_RESET');
});

test('bytes come before the end of stream that arrives with them', async () => {
  const [client, server] = await pair(await listening());
  await server.end(); // with both sides ended, libuv reports the two in one turn
  const reading = server.read();
  client.enqueue('last words');
  client.flush();
  client.destroy();
  assert.equal(String(await reading), 'last words');
});

// libuv reads a socket twice in one turn only when over a thousand are ready at once.
test('a large read does not overtake a small one', async () => {
  const [stream, makeTransport] = outgoingSocket();
  const transport = makeTransport();
  const lengths = [];
  transport.receiver = { onBytes: (view) => lengths.push(view.length) };
  for (const length of [10, 5000]) transport.onRead(length);
  stream.destroy();
  await until(() => lengths.length === 2);
  assert.deepEqual(lengths, [10, 5000]);
});

test('bytes that are waiting when startTls begins feed its handshake', async () => {
  const { ca, server: identity } = await certificates();
  const [client, server] = await pair(await listening());
  let greeting;
  const send = () => {
    greeting = client.startTls({ ca: ca.cert });
  };
  await around(send, () => server.startTls({ ...identity, isServer: true, timeoutMs: 5000 }));
  await greeting;
  await client.writeLine('secret');
  assert.equal(await server.readLine(), 'secret');
});

test('more small reads in one turn than there is room for all arrive whole', async () => {
  const listener = await listening();
  const pairs = [];
  for (let n = 0; n < 150; n++) pairs.push(await pair(listener));
  const bytes = pattern(4000 + pairs.length);
  for (const [n, [client]] of pairs.entries()) client.enqueue(bytes.subarray(n, n + 4000));
  for (const [n, [, server]] of pairs.entries()) {
    sameBytes(await server.readExactly(4000), bytes.subarray(n, n + 4000));
  }
});

test('promises run between the steps of a busy turn, which still delivers every read', async () => {
  const seen = [];
  const transports = Array.from({ length: 70 }, () => {
    const [stream, makeTransport] = outgoingSocket();
    defer(() => stream.destroy());
    const onBytes = () => seen.push('r') && queueMicrotask(() => seen.push('p'));
    return Object.assign(makeTransport(), { receiver: { onBytes } });
  });
  await new Promise((resolve) => {
    setTimeout(() => {
      for (const transport of transports) transport.onRead(1);
      setImmediate(resolve);
    });
  });
  assert.match(seen.join(''), /^r{32}p{32}r{32}p{32}r{6}p{6}$/);
});

test("a sink does not run under another connection's AsyncLocalStorage context", async () => {
  const storage = new AsyncLocalStorage();
  const listener = await listening();
  const [first, firstPeer] = await storage.run('first', () => pair(listener));
  const [second, secondPeer] = await storage.run('second', () => pair(listener));
  const seen = [];
  for (const socket of [first, second]) {
    socket.consume((view) => seen.push(storage.getStore()) && view.length).catch(() => {});
  }
  for (const peer of [firstPeer, secondPeer]) peer.enqueue('x');
  await until(() => seen.length === 2);
  assert.deepEqual(seen, [undefined, undefined]);
});

test.run();
