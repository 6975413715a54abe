// Frames, `peekExactly` and `exactly`. model.spec.js mixes them with every other read.

import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { HttpClient } from 'wirelathe/client';
import { lengthPrefixed, Reader } from 'wirelathe/socket';
import { assert, defer, fails, sleep, suite, tempDir, until } from '../../../support/harness.js';
import {
  fedSocket,
  MIB,
  nodeServer,
  onEach,
  pattern,
  rawPair,
  sameBytes,
} from '../../../support/transports.js';

const test = suite('frames');
const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const byByte = lengthPrefixed({ bytes: 1 });

function framed(body) {
  const header = Buffer.alloc(4);
  header.writeUInt32BE(body.length);
  return Buffer.concat([header, body]);
}

/** Each way to hand every frame to `onFrame`. */
const ways = {
  async readFrame(reader, size, onFrame, options) {
    for (;;) {
      const frame = reader.tryReadFrame(size, options) ?? (await reader.readFrame(size, options));
      if (frame === null) return;
      onFrame(frame);
    }
  },
  async frames(reader, size, onFrame, options) {
    for await (const frame of reader.frames(size, options)) onFrame(frame);
  },
  consumeFrames: (reader, ...args) => reader.consumeFrames(...args),
};

function eachWay(name, body) {
  for (const [way, readAll] of Object.entries(ways)) test(`${name} (${way})`, () => body(readAll));
}

/** The frames in hex, then the code of any error, then what is left. */
async function outcome(readAll, pieces, size, options) {
  const [socket, stream] = fedSocket();
  const seen = [];
  const onFrame = (frame) => void seen.push(frame.toString('hex'));
  const reading = readAll(socket, size, onFrame, options).catch(({ code }) => seen.push(code));
  for (const piece of pieces) {
    await new Promise(setImmediate);
    stream.push(piece);
  }
  stream.push(null);
  await reading;
  return [...seen, (await socket.readStream()).toString('hex')].join(' ').trim();
}

const cases = [
  ['four bytes by default', {}, '00000001aa 00000000 00000002bbcc'],
  ['one byte', { bytes: 1 }, '00 01aa 00'],
  ['two bytes, low first', { bytes: 2, littleEndian: true }, '0100aa 0200bbcc'],
  ['three bytes and six more, as in HTTP/2', { bytes: 3, adjust: 6 }, '000001000000000001aa'],
  [
    'three bytes, low first, as in MySQL',
    { bytes: 3, littleEndian: true, adjust: 1 },
    '01000000aa',
  ],
  ['eight bytes', { bytes: 8 }, '0000000000000001aa 0000000000000000'],
  ['eight bytes, low first', { bytes: 8, littleEndian: true }, '0100000000000000aa'],
  ['a length that counts itself', { at: 1, adjust: -4 }, '5a0000000549 3100000004'],
  ['an empty stream', {}, ''],
  ['an end in the header', {}, '00000000 0000', '00000000 UNEXPECTED_EOF 0000'],
  ['an end in the body', { bytes: 1 }, '00 02aa', '00 UNEXPECTED_EOF 02aa'],
  ['the top bit is no sign', {}, 'ffffffff', 'LIMIT_EXCEEDED ffffffff'],
  ['a length past 2^53', { bytes: 8 }, 'ff00000000000001', 'LIMIT_EXCEEDED ff00000000000001'],
  ['a length inside its header', { at: 1, adjust: -4 }, '5a00000003', 'PROTOCOL 5a00000003'],
  ['maxBytes counts the header', { bytes: 1 }, '01aa 02bbcc', '01aa LIMIT_EXCEEDED 02bbcc', 2],
];
for (const [name, prefix, wire, expected = wire, maxBytes] of cases) {
  eachWay(name, async (readAll) => {
    const bytes = hex(wire);
    const cuts = Array.from(bytes, (_, cut) => [bytes.subarray(0, cut), bytes.subarray(cut)]);
    for (const pieces of [...cuts, [...bytes].map((byte) => Uint8Array.of(byte))]) {
      assert.equal(await outcome(readAll, pieces, lengthPrefixed(prefix), { maxBytes }), expected);
    }
  });
}

eachWay('a size that is no positive whole number is an error', async (readAll) => {
  for (const size of [0, -1, 1.5, Number.NaN, Infinity, '1', null, 1n, Promise.resolve(1)]) {
    assert.equal(await outcome(readAll, [hex('aa')], () => size), 'INVALID_ARGUMENT aa');
  }
  const throwing = (bytes, at) => (bytes[at] === 1 ? 1 : bytes.readUInt32BE(at));
  assert.equal(await outcome(readAll, [hex('01aa')], throwing), '01 CALLBACK aa');
});

eachWay('a size that never becomes known stops at maxBytes', async (readAll) => {
  const [socket, stream] = fedSocket();
  stream.push('12345');
  await fails(
    readAll(socket, () => {}, assert.fail, { maxBytes: 4 }),
    'LIMIT_EXCEEDED',
  );
});

eachWay('16 MiB is the default limit, and the header alone is refused', async (readAll) => {
  const [socket, peer] = await rawPair();
  const largest = framed(pattern(16 * MIB - 4));
  peer.write(largest);
  peer.write(hex('00fffffd'));
  let count = 0;
  const reading = readAll(
    socket,
    lengthPrefixed(),
    (frame) => sameBytes(frame, largest) ?? ++count,
  );
  await fails(reading, 'LIMIT_EXCEEDED', /16777217 bytes is larger than 16777216 bytes \(maxBytes/);
  assert.deepEqual([count, socket.buffered], [1, 4]);
});

eachWay('a timeout or cancel between header and body consumes nothing', async (readAll) => {
  const [socket, stream] = fedSocket();
  stream.push(hex('02aa'));
  await fails(readAll(socket, byByte, assert.fail, { timeoutMs: 20 }), 'TIMEOUT');
  await fails(readAll(socket, byByte, assert.fail, { signal: AbortSignal.timeout(5) }), 'CANCELED');
  const reading = readAll(socket, byByte, assert.fail);
  await fails(() => socket.tryReadFrame(byByte), 'BUSY');
  socket.cancel();
  await fails(reading, 'CANCELED');
  stream.push(hex('bb'));
  assert.deepEqual(await socket.readFrame(byByte), hex('02aabb'));
});

eachWay('whole frames come before the error of a broken connection', async (readAll) => {
  const [socket, stream] = fedSocket();
  stream.push(hex('00 01aa 02bb'));
  await until(() => socket.buffered === 5);
  stream.destroy(new Error('cable cut'));
  await socket.closed;
  let count = 0;
  await fails(
    readAll(socket, byByte, () => ++count),
    'NETWORK',
  );
  assert.deepEqual([count, socket.buffered], [2, 2]);
});

eachWay('a streamed response is a Reader of frames', async (readAll) => {
  const server = http.createServer((_request, response) => {
    response.write(hex('01aa02'));
    setTimeout(() => response.end(hex('bbcc')), 10);
  });
  const client = new HttpClient();
  defer(() => client.close());
  const response = await client.stream(`http://127.0.0.1:${(await nodeServer(server)).port}/`);
  assert.ok(response instanceof Reader);
  const seen = [];
  await readAll(response, byByte, (frame) => seen.push(frame.toString('hex')));
  assert.deepEqual(seen, ['01aa', '02bbcc']);
});

onEach(test)('frames of many sizes arrive whole, and stay so', async (client, server) => {
  const sent = Array.from({ length: 300 }, (_, n) => framed(pattern((n * n * 7) % 100_000, n)));
  for (const frame of sent) client.write(frame);
  client.end();
  const size = lengthPrefixed();
  const got = [];
  while (!server.ended) {
    await server.consumeFrames(size, (view) => got.push(Buffer.from(view)) % 10 !== 0);
    const frame = await server.readFrame(size);
    if (frame) got.push(frame);
  }
  assert.equal(got.length, sent.length);
  for (const [n, frame] of got.entries()) sameBytes(frame, sent[n]);
});

test('readFrame has the timeout of its socket, and the others have none', async () => {
  const [socket, stream] = fedSocket({ timeoutMs: 10 });
  await fails(socket.readFrame(byByte), 'TIMEOUT');
  for (const read of [
    () => socket.frames(byByte).next(),
    () => socket.consumeFrames(byByte, () => false),
  ]) {
    sleep(40).then(() => stream.push(hex('00')));
    await read();
  }
});

test('the size is asked for until it is known, and then no more', async () => {
  const [socket, stream] = fedSocket();
  await once(stream, 'resume');
  const seen = [];
  const reading = socket.readFrame((bytes, at) =>
    seen.push(bytes.length - at) < 2 ? undefined : 5,
  );
  for (const byte of 'hello') stream.push(byte);
  assert.deepEqual([`${await reading}`, seen], ['hello', [1, 2]]);
});

for (const isBuffered of [true, false]) {
  /** Three frames and a line, which are there before the read or arrive after it. */
  const withFrames = (name, body) =>
    test(`${name} (${isBuffered ? 'buffered' : 'arriving'})`, async () => {
      const [socket, stream] = fedSocket();
      await once(stream, 'resume');
      const push = () => stream.push('\x01a\x01b\x01cline\n');
      if (isBuffered) push();
      else setImmediate(push);
      await body(socket);
    });

  withFrames('an onFrame that throws leaves its frame, and not those before', async (socket) => {
    const cause = new Error('oops');
    const reading = socket.consumeFrames(byByte, (view) => {
      if (view.includes('b')) throw cause;
    });
    assert.equal((await fails(reading, 'CALLBACK', /onFrame threw: oops/)).cause, cause);
    assert.equal(await socket.readLine(), '\x01b\x01cline');
  });

  withFrames('onFrame may stop and start a read, which gets what follows', async (socket) => {
    let next;
    await socket.consumeFrames(byByte, () => {
      socket.stopConsuming();
      assert.equal(socket.tryReadFrame(byByte), undefined);
      next = socket.consumeFrames(byByte, (view) => !view.includes('c'));
      return false;
    });
    await next;
    assert.equal(await socket.readLine(), 'line');
  });

  withFrames('onFrame may cancel or destroy, and gets no more', async (socket) => {
    await fails(
      socket.consumeFrames(byByte, () => socket.cancel()),
      'CANCELED',
    );
    assert.equal(`${await socket.peekExactly(2)}`, '\x01b');
    let count = 0;
    await fails(
      socket.consumeFrames(byByte, () => socket.destroy() ?? ++count),
      'CLOSED',
    );
    assert.equal(count, 1);
  });
}

test('a size function that cancels its read loses nothing', async () => {
  const [socket, stream] = fedSocket();
  setImmediate(() => stream.push('kept'));
  await fails(
    socket.readFrame(() => socket.cancel() ?? 2),
    'CANCELED',
  );
  assert.equal(socket.buffered, 4);
});

test('peekExactly waits for all of its bytes, and gives a copy', async () => {
  const [socket, stream] = fedSocket();
  stream.push('he');
  await fails(socket.peekExactly(5, { timeoutMs: 10 }), 'TIMEOUT');
  stream.push('llo!');
  stream.push(null);
  (await socket.peekExactly(5)).fill(0);
  await fails(socket.peekExactly(7), 'UNEXPECTED_EOF');
  assert.equal(`${await socket.peekExactly(6)}`, 'hello!');
});

test('exactly: 0 reads nothing, and length: 0 reads to the end', async () => {
  const file = join(tempDir(), 'file');
  writeFileSync(file, 'old');
  const [socket, stream] = fedSocket();
  assert.equal((await socket.readStream({ exactly: 0 })).length, 0);
  assert.deepEqual(
    [await socket.storeStream(file, { exactly: 0 }), readFileSync(file, 'utf8')],
    [0, ''],
  );
  stream.push('all');
  stream.push(null);
  assert.equal(`${await socket.readStream({ length: 0 })}`, 'all');
});

test('bad arguments are refused by name, and read nothing', async () => {
  const [socket, stream] = fedSocket();
  stream.push('kept');
  for (const [call, message] of [
    [() => socket.readFrame(4), /size must be a function/],
    [() => socket.tryReadFrame(), /size must be a function/],
    [() => socket.frames({}).next(), /size must be a function/],
    [() => socket.consumeFrames(byByte), /onFrame/],
    [() => socket.readFrame(byByte, { maxBytes: -1 }), /maxBytes/],
    [() => socket.peekExactly('4'), /length.*string/],
    [() => socket.readStream({ exactly: Number.NaN }), /exactly/],
    [() => socket.readStream({ exactly: Infinity }), /exactly/],
    [() => socket.readStream({ exactly: 1, length: 1 }), /not both/],
    [() => lengthPrefixed(2), /an object/],
    [() => lengthPrefixed({ bytes: 5 }), /bytes/],
    [() => lengthPrefixed({ at: -1 }), /at must/],
    [() => lengthPrefixed({ adjust: '4' }), /adjust.*string/],
  ]) {
    await fails(call, 'INVALID_ARGUMENT', message);
  }
  assert.equal(`${await socket.read()}`, 'kept');
});

for (const [name, wrap] of [
  ['is async', (handle) => handle],
  ['returns the promise of another', (handle) => (frame) => handle(frame)],
]) {
  test(`an onFrame that ${name} keeps its frame while it waits`, async () => {
    const [socket, peer] = await rawPair();
    const seen = [];
    const handle = async (frame) => {
      await socket.peerEnded;
      seen.push(frame.toString('latin1', 1));
    };
    const reading = socket.consumeFrames(byByte, wrap(handle));
    for (const [index, letter] of [...'abc'].entries()) {
      peer.write(`\x01${letter}`);
      await until(() => socket.bytesRead === 2 * (index + 1));
    }
    peer.end();
    await reading;
    await until(() => seen.length === 3);
    assert.deepEqual(seen, ['a', 'b', 'c']);
  });
}

test('an onFrame that only later returns a promise is refused, and not misled', async () => {
  const [socket, peer] = await rawPair();
  peer.write('\x01a\x01b');
  const onFrame = (frame) => frame.includes('a') || Promise.resolve();
  await fails(socket.consumeFrames(byByte, onFrame), 'INVALID_ARGUMENT', /make it async/);
});

test.run();
