// Socket.from on streams in every state, and toDuplex.

import { once } from 'node:events';
import net from 'node:net';
import { Duplex, PassThrough } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setImmediate } from 'node:timers/promises';
import tls from 'node:tls';
import { Socket } from 'wirelathe/socket';
import { certificates } from '../../../support/certificates.js';
import { assert, fails, suite, until } from '../../../support/harness.js';
import { freePort } from '../../../support/programs.js';
import {
  FLOOD_BYTES,
  fedSocket,
  listening,
  MIB,
  onEach,
  owned,
  pattern,
  sameBytes,
  socketPair,
} from '../../../support/transports.js';

const test = suite('Duplex');
const each = onEach(test);

for (const isSecure of [false, true]) {
  test(`takes over a ${isSecure ? 'TLS' : 'plain'} socket that is still connecting`, async () => {
    const { ca, server } = await certificates();
    const listener = await listening({ tls: isSecure ? server : undefined });
    const where = { host: '127.0.0.1', port: listener.port };
    const stream = isSecure ? tls.connect({ ...where, ca: ca.cert }) : net.connect(where);
    const socket = owned(Socket.from(stream));
    assert.equal(socket.remote.port, 0);
    socket.writeLine('early');
    const flushed = socket.flush();
    const peer = owned(await listener.accept());
    await Promise.all([flushed, peer.end()]);
    assert.deepEqual([await peer.readLine(), await socket.read()], ['early', null]);
    assert.deepEqual([socket.remote, socket.local], [peer.local, peer.remote]);
    await socket.writeLine('after its end');
    assert.equal(await peer.readLine(), 'after its end');
    socket.destroy({ reset: true });
    await socket.closed;
  });
}

test('a connection that is then refused fails reads and writes', async () => {
  const socket = Socket.from(net.connect(await freePort(), '127.0.0.1'));
  await Promise.all([
    fails(socket.read(), 'CONNECTION_REFUSED'),
    fails(socket.writeStream('x'), 'CONNECTION_REFUSED'),
    socket.closed,
  ]);
});

test('a stream that was destroyed gives what it held, and then its error', async () => {
  for (const [error, code] of [
    [undefined, 'CONNECTION_RESET'],
    [new Error('broken'), 'NETWORK'],
  ]) {
    const stream = new PassThrough().on('error', () => {});
    stream.write('held');
    stream.destroy(error);
    await new Promise((resolve) => stream.on('close', resolve));
    const socket = Socket.from(stream);
    assert.equal(`${await socket.read()}`, 'held');
    await fails(socket.read(), code);
    await fails(socket.write('x'), code);
    await Promise.all([socket.closed, socket.close()]);
  }
});

test('a stream that has ended, or was paused, reads as it should', async () => {
  const ended = new PassThrough().end().resume();
  await once(ended, 'close');
  assert.equal(await Socket.from(ended).read(), null);
  const socket = owned(Socket.from(new PassThrough().pause()));
  socket.write(pattern(MIB));
  sameBytes(await socket.readExactly(MIB), pattern(MIB));
});

test('refuses what is not a stream of bytes, or is already taken', async () => {
  for (const stream of [undefined, {}, new PassThrough({ encoding: 'utf8' }), fedSocket()[1]]) {
    await fails(() => Socket.from(stream), 'INVALID_ARGUMENT');
  }
  const objects = new Duplex({ readableObjectMode: true, read() {} });
  const socket = Socket.from(objects);
  objects.push(Uint8Array.of(0x61));
  objects.push({});
  assert.equal(`${await socket.read()}`, 'a');
  await fails(socket.read(), 'INVALID_ARGUMENT', /must give bytes/);
});

each('toDuplex starts with the buffered bytes, and pipes both ways', async (a, b) => {
  a.writeLine('ECHO');
  a.write(pattern(4 * MIB));
  a.end();
  await b.readLine();
  const duplex = b.toDuplex();
  const [echoed] = await Promise.all([a.readStream(), pipeline(duplex, duplex), b.closed]);
  sameBytes(echoed, pattern(4 * MIB));
});

test('toDuplex writes after a stream that is under way, and loses nothing it confirmed', async () => {
  const [a, b] = await socketPair();
  a.writeStream('first ');
  const duplex = a.toDuplex();
  duplex.write('second', () => duplex.destroy());
  assert.equal(`${await b.readStream()}`, 'first second');
});

test('toDuplex gives a slow reader the bytes before a reset', async () => {
  const [a, b] = await socketPair();
  const duplex = a.toDuplex();
  await b.writeStream('last words');
  await once(duplex, 'readable');
  b.destroy({ reset: true });
  await a.closed;
  await setImmediate();
  const failing = once(duplex, 'error');
  assert.equal(`${duplex.read()}`, 'last words');
  assert.equal((await failing)[0].code, 'CONNECTION_RESET');
});

for (const isReading of [true, false]) {
  test(`toDuplex reports a failed write ${isReading ? 'after the answer' : 'unread'}`, async () => {
    const [a, b] = await socketPair();
    const duplex = a.toDuplex();
    const chunks = [];
    if (isReading) duplex.on('data', (chunk) => chunks.push(chunk));
    await until(() => !isReading || duplex.readableFlowing);
    await b.writeStream('no');
    b.destroy({ reset: true });
    duplex.write(pattern(FLOOD_BYTES));
    assert.equal((await once(duplex, 'error'))[0].code, 'CONNECTION_RESET');
    assert.equal(chunks.join(''), isReading ? 'no' : '');
  });
}

test.run();
