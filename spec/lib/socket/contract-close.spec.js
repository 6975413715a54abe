// Every order of end, close, destroy and reset, on every transport.

import { PassThrough } from 'node:stream';
import { assert, fails, sleep, socketPath, suite, until } from '../../support/harness.js';
import {
  FLOOD_BYTES,
  KIB,
  MIB,
  onEach,
  pattern,
  sameBytes,
  socketPair,
  withPublicApi,
} from '../../support/transports.js';

const test = suite('socket contract: closing');
const each = onEach(test);
const eachTcp = onEach(test, ({ resets }) => resets);
const eachFast = onEach(test, ({ isFast }) => isFast);
const outcome = (promise) =>
  Promise.resolve(promise).then(
    () => 'ok',
    (error) => error.code,
  );

for (const first of ['end', 'close']) {
  for (const second of ['end', 'close']) {
    each(`${first}, then the peer's ${second}`, async (a, b) => {
      a.write('hello');
      await a[first]();
      assert.equal(`${await b.readStream()}`, 'hello');
      if (first === 'end') b.write('bye');
      await b[second]();
      if (first === 'end') assert.equal(`${await a.readStream()}`, 'bye');
      await Promise.all([a.closed, b.closed]);
      await Promise.all([a.close(), b.close(), a.close()]);
    });

    each(`${first} and the peer's ${second} at once`, async (a, b) => {
      await Promise.all([b[second](), a[first](), a.closed, b.closed]);
      assert.deepEqual([a.isWritable, b.isWritable], [false, false]);
    });
  }
}

each('after end, writes are CLOSED and another end is harmless', async (a, b) => {
  await a.end();
  await fails(a.write('late'), 'CLOSED');
  await fails(a.writeStream('late'), 'CLOSED');
  assert.equal(a.enqueue('late'), false);
  await Promise.all([a.end(), b.end(), a.closed]);
  await a.end();
  assert.equal(await b.read(), null);
});

each('an end that was canceled or timed out can be tried again', async (a, b) => {
  a.write(pattern(FLOOD_BYTES));
  a.timeoutMs = 10;
  await fails(a.end(), 'TIMEOUT');
  a.timeoutMs = 20_000;
  const ending = a.end();
  a.cancel();
  await fails(ending, 'CANCELED');
  const [received] = await Promise.all([b.readStream(), a.end(), a.close()]);
  sameBytes(received, pattern(FLOOD_BYTES));
});

each('bytes stay readable after the connection is gone', async (a, b) => {
  await a.end();
  // Reading pauses with the last few bytes and the end still in the layers below.
  const bytes = pattern(65 * KIB);
  b.write(bytes.subarray(0, 64 * KIB));
  await until(() => a.buffered === 64 * KIB);
  b.write(bytes.subarray(64 * KIB));
  await b.end();
  await sleep(30);
  sameBytes(await a.readStream(), bytes);
});

for (const call of ['end', 'destroy']) {
  each(`peerEnded tells of the peer's ${call} while bytes are unread`, async (a, b) => {
    b.write('unread');
    await until(() => a.buffered > 0);
    assert.equal(await Promise.race([a.peerEnded, sleep(5, 'open')]), 'open');
    b[call]();
    await a.peerEnded;
    assert.equal(a.buffered, 6);
    await Promise.all([b.peerEnded, b.close()]);
  });
}

for (const call of ['close', 'destroy']) {
  each(`${call} fails the pending read and all later calls`, async (a, b) => {
    await b.write('unread');
    await until(() => a.isReadable);
    const pending = fails(a.readLine(), 'CLOSED');
    await Promise.all([a[call](), pending, a.closed]);
    for (const late of [a.read(), a.write('x'), a.flush(), a.writeStream('x')]) {
      await fails(late, 'CLOSED');
    }
    assert.deepEqual([a.buffered, a.isReadable, a.isWritable, a.ended], [0, true, false, false]);
  });
}

each('destroy fails the writes that wait, and a close that waits for them', async (a) => {
  const calls = [a.write(pattern(FLOOD_BYTES)), a.writeStream('x'), a.write('y'), a.close()];
  a.destroy();
  assert.deepEqual(await Promise.all(calls.map(outcome)), Array(4).fill('CLOSED'));
});

each('close after a large write loses nothing, though the peer keeps sending', async (a, b) => {
  const bytes = pattern(6 * MIB);
  a.write(bytes);
  const closing = a.close();
  const chunks = [];
  for await (const chunk of b) {
    chunks.push(chunk);
    b.write('chatter');
    if (chunks.length % 16 === 0 || chunk.length > 64 * KIB) await sleep(1);
  }
  sameBytes(Buffer.concat(chunks), bytes);
  await Promise.all([closing, b.close(), a.closed]);
});

each('close says so when the peer never takes what was queued', async (a) => {
  a.write(pattern(FLOOD_BYTES));
  a.timeoutMs = 20;
  await fails(a.close(), 'TIMEOUT', /while writing/);
  await a.closed;
});

each('writing to a peer that has gone fails, and nobody need await it', async (a, b) => {
  b.destroy();
  await until(() => {
    a.write('anyone?');
    return !a.isWritable;
  });
  await a.closed;
  await fails(a.write('x'), 'CONNECTION_RESET');
  await a.close();
});

eachTcp('a close that gave up does not look like a clean end', async (a, b) => {
  a.write(pattern(FLOOD_BYTES));
  a.timeoutMs = 20;
  await fails(a.close(), 'TIMEOUT');
  await fails(b.readStream(), 'CONNECTION_RESET');
});

for (const call of ['end', 'close']) {
  each(`${call} takes a timeoutMs of its own`, async (a) => {
    a.timeoutMs = Infinity;
    a.write(pattern(FLOOD_BYTES));
    await fails(a[call]({ timeoutMs: 0 }), 'INVALID_ARGUMENT', /timeoutMs/);
    await fails(a[call]({ timeoutMs: 20 }), 'TIMEOUT', /after 20 ms/);
    if (call === 'close') await a.closed;
  });
}

each('an end that is canceled still follows the bytes, also behind a stream', async (a, b) => {
  const bytes = pattern(FLOOD_BYTES);
  a.write(bytes);
  b.writeStream(bytes);
  for (const socket of [a, b]) await fails(socket.end({ signal: AbortSignal.abort() }), 'CANCELED');
  for (const received of await Promise.all([a.readStream(), b.readStream()])) {
    sameBytes(received, bytes);
  }
});

eachTcp('a close that is canceled behind a stream resets the connection', async (a, b) => {
  const stalled = new PassThrough();
  stalled.write('half');
  a.writeStream(stalled);
  await b.readExactly(4);
  const controller = new AbortController();
  const closing = a.close(controller);
  controller.abort();
  await fails(closing, 'CANCELED');
  await fails(b.read(), 'CONNECTION_RESET');
});

each('a close whose signal has fired closes all the same', async (a) => {
  await a.close({ signal: AbortSignal.abort() });
  await a.closed;
  await fails(a.read(), 'CLOSED');
});

each('closeReason is undefined after an orderly end, or our own destroy', async (a, b) => {
  await b.writeLine('bye');
  await a.readLine();
  await a.close();
  await b.readStream();
  b.destroy();
  await Promise.all([a.closed, b.closed]);
  assert.deepEqual([a.closeReason, b.closeReason], [undefined, undefined]);
});

test('closeReason is undefined when a local peer closes, on the public path too', async () => {
  const path = socketPath();
  const [a, b] = await withPublicApi(() => socketPair({ path }, { path }));
  await a.close();
  await b.readStream();
  await b.close();
  assert.equal(b.closeReason, undefined);
});

eachTcp('closeReason names a reset, though no call was waiting', async (a, b) => {
  await a.writeLine('hello');
  await b.readLine();
  b.destroy({ reset: true });
  await Promise.all([a.closed, b.closed]);
  await fails(Promise.reject(a.closeReason), 'CONNECTION_RESET', /127\.0\.0\.1:\d+/);
  assert.equal(b.closeReason, undefined);
});

each('closeReason names a close that gave up', async (a) => {
  a.write(pattern(FLOOD_BYTES));
  assert.equal(await fails(a.close({ timeoutMs: 20 }), 'TIMEOUT'), a.closeReason);
});

for (const size of [5, 100 * KIB]) {
  eachTcp(`${size} bytes that came before a reset are read before the error`, async (a, b) => {
    b.write(pattern(size));
    await b.flush();
    // A reset drops what the peer's kernel has not yet sent.
    if (size > 64 * KIB) await until(() => a.buffered >= 64 * KIB).then(() => sleep(50));
    b.destroy({ reset: true });
    await sleep(20);
    await fails(a.readStream(), 'CONNECTION_RESET', /127\.0\.0\.1:\d+/);
    sameBytes(await a.readExactly(size), pattern(size));
    await fails(a.read(), 'CONNECTION_RESET');
    assert.equal(a.ended, false);
  });
}

eachTcp('an accepted socket still knows its peer after a reset', async (a, b) => {
  const { port } = a.local;
  await Promise.all([b.write('!'), a.read()]);
  a.destroy({ reset: true });
  await fails(b.read(), 'CONNECTION_RESET', new RegExp(`reading from 127.0.0.1:${port}$`));
  assert.deepEqual(b.remote, { address: '127.0.0.1', port });
});

eachTcp('a reset that a write meets first is no clean end for a read', async (a, b) => {
  b.destroy({ reset: true });
  a.write(pattern(20 * KIB));
  await fails(a.read(), 'CONNECTION_RESET');
});

const uploads = {
  'one large write': (socket) => socket.write(pattern(FLOOD_BYTES)),
  'a stream': (socket) => socket.writeStream(pattern(FLOOD_BYTES)),
};
for (const [name, upload] of Object.entries(uploads)) {
  eachFast(`an answer sent during ${name} outlives the failure to write`, async (a, b) => {
    const failing = fails(upload(a), 'CONNECTION_RESET');
    await b.readExactly(MIB);
    b.writeLine('too large');
    await b.flush();
    b.destroy();
    await failing;
    assert.equal(await a.readLine(), 'too large');
  });
}

eachFast('an answer outlives a write made before it was noticed', async (a, b) => {
  b.writeLine('too large');
  await b.flush();
  b.destroy({ reset: true });
  await fails(a.write(pattern(FLOOD_BYTES)), 'CONNECTION_RESET');
  assert.equal(await a.readLine(), 'too large');
});

test.run();
