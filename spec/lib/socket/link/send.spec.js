// Batching, streams and files on the way out, and the linger after a large write.

import fs from 'node:fs';
import { join } from 'node:path';
import { Duplex, Readable } from 'node:stream';
import { Socket } from 'wirelathe/socket';
import { linux, withoutLeaks } from '../../../support/faults.js';
import { assert, defer, fails, sleep, suite, tempDir, until } from '../../../support/harness.js';
import {
  FLOOD_BYTES,
  fedSocket,
  KIB,
  MIB,
  owned,
  pattern,
  rawPair,
  sameBytes,
  socketPair,
} from '../../../support/transports.js';

const test = suite('sending');

function fileOf(content) {
  const file = join(tempDir(), 'file');
  fs.writeFileSync(file, content);
  return file;
}

/** What the peer gets when `send` is followed by the end of stream. */
async function received(send) {
  const [a, b] = await socketPair();
  const [bytes] = await Promise.all([b.readStream(), send(a).finally(() => a.end())]);
  return bytes;
}

async function* stalling() {
  yield Buffer.from('start');
  await new Promise(() => {});
}

test('small writes of one turn leave together, awaited or not', async () => {
  // A pause of the process rightly splits them, so it may take more than one try.
  await until(async () => {
    const writes = [];
    const write = (chunk, _encoding, done) => done(void writes.push(`${chunk}`));
    const socket = owned(Socket.from(new Duplex({ read() {}, write })));
    await socket.write('a');
    await socket.writeLine('b');
    socket.write(Buffer.from('c'));
    await until(() => writes.join('') === 'ab\r\nc');
    return writes.length === 1;
  });
});

test('a writer whose peer keeps up still lets the loop turn', async () => {
  const [socket] = fedSocket();
  const signal = AbortSignal.timeout(5);
  const writeALot = async () => {
    for (let count = 0; count < 100_000; count++) await socket.write(pattern(32 * KIB), { signal });
  };
  await fails(writeALot, 'CANCELED');
});

test('a slow and steady reader keeps a write alive', async () => {
  const [a, b] = await socketPair();
  const bytes = pattern(FLOOD_BYTES);
  const started = performance.now();
  const writing = a.write(bytes, { timeoutMs: 600 });
  for (let at = 0; at < bytes.length; at += 256 * KIB) {
    sameBytes(await b.readExactly(256 * KIB), bytes.subarray(at, at + 256 * KIB));
    await sleep(10);
  }
  await writing;
  assert.ok(performance.now() - started > 600);
});

test('writeStream takes every kind of source, and counts its bytes', async () => {
  const chunks = () => Readable.from(['h', '', Buffer.from('é')]);
  for (const source of ['hé', Buffer.from('hé'), new Blob(['hé']), chunks(), chunks]) {
    const send = async (socket) => assert.equal(await socket.writeStream(source), 3);
    assert.equal(`${await received(send)}`, 'hé');
  }
});

test('a source may reuse its buffer for each chunk', async () => {
  const bytes = pattern(12 * MIB);
  async function* reusing() {
    const buffer = Buffer.alloc(256 * KIB);
    for (let at = 0; at < bytes.length; at += buffer.length) {
      bytes.copy(buffer, 0, at);
      yield buffer;
    }
  }
  sameBytes(await received((socket) => socket.writeStream(reusing)), bytes);
});

test('a source of another length fails, and never looks whole', async () => {
  const source = () => Readable.from(['abc', 'd']);
  for (const [length, sent, message] of [
    [3, 'ab', /has more/],
    [5, 'abcd', /has only 4/],
  ]) {
    const send = (socket) =>
      fails(socket.writeStream(source, { length }), 'LENGTH_MISMATCH', message);
    assert.equal(`${await received(send)}`, sent);
  }
  assert.equal(`${await received((socket) => socket.writeStream(source, { length: 4 }))}`, 'abcd');
});

test('a bad source or callback fails its own call only', async () => {
  const send = async (socket) => {
    await fails(socket.writeStream(5), 'INVALID_ARGUMENT', /source must be/);
    await fails(socket.writeStream(Readable.from([5])), 'INVALID_ARGUMENT', /yield bytes/);
    await fails(
      socket.writeStream(() => assert.fail('oops')),
      'CALLBACK',
      /oops/,
    );
    await fails(socket.writeStream('a', { onProgress: () => assert.fail('oops') }), 'CALLBACK');
    await fails(socket.write(5), 'INVALID_ARGUMENT');
    await fails(socket.flush({ timeoutMs: -1 }), 'INVALID_ARGUMENT');
    await socket.write('b');
  };
  assert.equal(`${await received(send)}`, 'ab');
});

test('a stalled source ends by timeout, signal or cancel, and later writes follow', async () => {
  const send = async (socket) => {
    await fails(socket.writeStream(stalling, { timeoutMs: 10 }), 'TIMEOUT', /waiting for data/);
    await fails(socket.writeStream(stalling, { signal: AbortSignal.timeout(10) }), 'CANCELED');
    const calls = [socket.writeStream(stalling), socket.write('never')];
    await fails(socket.write('never', { signal: AbortSignal.timeout(10) }), 'CANCELED');
    socket.cancel();
    await Promise.all(calls.map((call) => fails(call, 'CANCELED')));
    await socket.write('!');
  };
  assert.equal(`${await received(send)}`, 'startstartstart!');
});

test('a stalled Node stream is destroyed with the call that it failed', async () => {
  const [socket] = fedSocket();
  const source = new Readable({ read() {} });
  await fails(socket.writeStream(source, { timeoutMs: 5 }), 'TIMEOUT');
  await until(() => source.destroyed, 2000);
});

test('a large body in memory reports progress, up to the full count', async () => {
  const reports = [];
  const onProgress = (progress) => reports.push(progress);
  await received((socket) => socket.writeStream(pattern(8 * MIB), { onProgress }));
  assert.ok(reports[0].transferred < 8 * MIB);
  const { direction, transferred, total } = reports.at(-1);
  assert.deepEqual([direction, transferred, total], ['send', 8 * MIB, 8 * MIB]);
});

test('writeFile sends a range, and stops at the end of the file', async () => {
  const file = fileOf('0123456789');
  for (const [range, expected] of [
    [undefined, '0123456789'],
    [{ offset: 2, length: 3 }, '234'],
    [{ offset: 8, length: 5 }, '89'],
    [{ offset: 11 }, ''],
    [{ length: 0 }, ''],
  ]) {
    const send = async (socket) =>
      assert.equal(await socket.writeFile(file, range), expected.length);
    assert.equal(`${await received(send)}`, expected);
  }
});

test('writeFile advances a handle, unless given an offset, and leaves it open', async () => {
  const handle = await fs.promises.open(fileOf('0123456789'));
  defer(() => handle.close());
  const send = async (socket) => {
    for (const range of [{ length: 2 }, { offset: 8 }, {}]) await socket.writeFile(handle, range);
    await handle.close();
    await fails(socket.writeFile(handle), 'FILE');
  };
  assert.equal(`${await received(send)}`, '018923456789');
});

test('writeFile fails clearly, and closes its file', { needs: [linux] }, async () => {
  const [a, b] = await socketPair();
  const file = fileOf(pattern(FLOOD_BYTES));
  await withoutLeaks(async () => {
    await fails(a.writeFile(`${file}.absent`), 'FILE', /absent: no such file/);
    await fails(a.writeFile(tempDir()), 'FILE', /not a regular file/);
    await fails(a.writeFile(5), 'INVALID_ARGUMENT');
    await fails(a.writeFile(file, { offset: -1 }), 'INVALID_ARGUMENT');
    const opening = a.writeFile(file);
    a.cancel();
    await fails(opening, 'CANCELED');
    assert.equal(a.bytesWritten, 0);
    await fails(a.writeFile(file, { onProgress: () => a.cancel() }), 'CANCELED');
    b.consume((view) => view.length).catch(() => {});
    await fails(a.writeFile(file, { onProgress: () => fs.truncateSync(file) }), 'FILE', /shrank/);
  });
});

test('close rejects when even the last write is never confirmed', async () => {
  const socket = Socket.from(new Duplex({ read() {}, write() {} }), { timeoutMs: 10 });
  await socket.write('lost');
  await fails(socket.close(), 'TIMEOUT');
});

test('after a large write, close waits for no peer, and lets go of a quiet one', async () => {
  const [socket, peer] = await rawPair();
  peer.resume();
  await socket.write(pattern(16 * KIB + 1));
  await socket.close();
  assert.equal(await Promise.race([socket.closed, sleep(20, 'lingering')]), 'lingering');
  await socket.closed;
  assert.equal(peer.bytesRead, 16 * KIB + 1);
});

test('a peer that never stops sending is cut off after timeoutMs', async () => {
  const [socket, peer] = await rawPair();
  const chatter = setInterval(() => peer.write('x'), 5);
  defer(() => clearInterval(chatter));
  await socket.write(pattern(20 * KIB));
  socket.timeoutMs = 100;
  await socket[Symbol.asyncDispose]();
  await until(() => peer.destroyed);
});

test.run();
