// readStream and storeStream.

import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { linux, withoutLeaks } from '../../../support/faults.js';
import { assert, fails, sleep, suite, tempDir, until } from '../../../support/harness.js';
import { fedSocket, MIB, pattern, sameBytes, socketPair } from '../../../support/transports.js';

const test = suite('streams');

function oldFile() {
  const file = join(tempDir(), 'file');
  writeFileSync(file, 'OLD-CONTENT');
  return file;
}

async function trickle(stream, pieces) {
  for (const piece of [...pieces, null]) {
    await sleep(2);
    stream.push(piece);
  }
}

const cases = [
  ['overwrites, until the end', ['ab', 'c'], {}, 3, 'abc', ''],
  ['takes a length of 0 as no length', ['abc'], { length: 0 }, 3, 'abc', ''],
  ['stores an empty stream', [], {}, 0, '', ''],
  ['stops at length', ['ab', 'cde'], { length: 3 }, 3, 'abc', 'de'],
  ['keeps what came before an early end', ['ab'], { length: 3 }, 'UNEXPECTED_EOF', 'ab', ''],
  ['keeps the bytes before offset', ['a', 'b'], { offset: 4 }, 2, 'OLD-ab', ''],
  ['appends at an offset that is the size', ['a'], { offset: 11 }, 1, 'OLD-CONTENTa', ''],
  ['refuses an offset past the end', ['a'], { offset: 12 }, 'FILE', 'OLD-CONTENT', 'a'],
  [
    'converts bare LF across edges',
    ['\na\r', '\nb', '\n\n'],
    { convertEol: true },
    7,
    '\r\na\r\nb\r\n\r\n',
    '',
  ],
];
for (const [name, pieces, options, result, content, rest] of cases) {
  test(`storeStream ${name}`, async () => {
    const [socket, stream] = fedSocket();
    const file = oldFile();
    trickle(stream, pieces);
    assert.equal(await socket.storeStream(file, options).catch((error) => error.code), result);
    assert.deepEqual([readFileSync(file, 'utf8'), `${await socket.readStream()}`], [content, rest]);
  });
}

test('a file that cannot be opened consumes nothing', async () => {
  const [socket, stream] = fedSocket();
  stream.push('kept');
  await fails(socket.storeStream(join(tempDir(), 'no/file')), 'FILE', /no.file: no such file/);
  await fails(socket.storeStream(tempDir()), 'FILE', /directory/);
  assert.equal(`${await socket.read()}`, 'kept');
});

test('a closed socket, or a signal that has fired, leaves the file alone', async () => {
  const [socket] = fedSocket();
  const file = oldFile();
  await fails(socket.storeStream(file, { signal: AbortSignal.abort() }), 'CANCELED');
  socket.destroy();
  await fails(socket.storeStream(file), 'CLOSED');
  assert.equal(readFileSync(file, 'utf8'), 'OLD-CONTENT');
});

test('a full device fails the call though the peer is silent', { needs: [linux] }, async () => {
  const [socket, stream] = fedSocket({ timeoutMs: Infinity });
  stream.push('x');
  await fails(socket.storeStream('/dev/full'), 'FILE', /no space left/);
});

test('a store that is stopped in any phase can be resumed', { needs: [linux] }, async () => {
  const bytes = pattern(32 * MIB);
  const file = oldFile();
  const [a, b] = await socketPair();
  b.write(bytes);
  let offset = 0;
  await withoutLeaks(async () => {
    for (let turns = 0; turns < 12; turns++) {
      const controller = new AbortController();
      const storing = a.storeStream(file, { offset, signal: controller.signal });
      for (let turn = 0; turn < turns * turns; turn++) await new Promise(setImmediate);
      if (turns % 2 === 0) a.cancel();
      else controller.abort();
      await fails(storing, 'CANCELED');
      offset = a.bytesRead - a.buffered;
    }
    await fails(a.storeStream(file, { offset, timeoutMs: 150 }), 'TIMEOUT');
    b.end();
    await a.storeStream(file, { offset: a.bytesRead - a.buffered });
  });
  sameBytes(readFileSync(file), bytes);
});

const transfers = {
  readStream: (socket, options) => socket.readStream(options),
  storeStream: (socket, options) => socket.storeStream(oldFile(), options),
};
for (const [name, transfer] of Object.entries(transfers)) {
  test(`${name} reports wire bytes, throttled, and ends with the full count`, async () => {
    const [socket, stream] = fedSocket();
    const reports = [];
    trickle(stream, Array(80).fill('a\n'));
    const onProgress = (progress) => reports.push(progress);
    await transfer(socket, { length: 160, convertEol: true, onProgress });
    const { direction, transferred, total, bytesPerSecond, elapsedMs } = reports.at(-1);
    assert.deepEqual([direction, transferred, total], ['receive', 160, 160]);
    assert.equal(bytesPerSecond, 160_000 / elapsedMs);
    assert.ok(reports.length >= 2 && reports.length <= 2 + elapsedMs / 100);
    assert.ok(
      reports.every((one, at) => at === 0 || one.transferred > reports[at - 1].transferred),
    );
  });

  test(`an onProgress that throws fails ${name} alone`, async () => {
    const [socket, stream] = fedSocket();
    stream.push('abc');
    await fails(transfer(socket, { onProgress: () => assert.fail('oops') }), 'CALLBACK', /oops/);
    stream.push('d');
    stream.push(null);
    assert.equal(`${await socket.readStream()}`, name === 'readStream' ? 'abcd' : 'd');
  });
}

test('an onProgress may cancel readStream and start another read', async () => {
  const [socket, stream] = fedSocket();
  let next;
  const onProgress = () => {
    socket.cancel();
    next = socket.readExactly(4);
  };
  const reading = socket.readStream({ length: 3, onProgress });
  stream.push('abc');
  await fails(reading, 'CANCELED');
  stream.push('d');
  assert.equal(`${await next}`, 'abcd');
});

test('readStream allows maxBytes and no more, and keeps the bytes', async () => {
  const [socket, stream] = fedSocket();
  await fails(socket.readStream({ length: 256 * MIB + 1 }), 'LIMIT_EXCEEDED', /maxBytes/);
  await fails(socket.readStream({ length: 256 * MIB, timeoutMs: 1 }), 'TIMEOUT');
  trickle(stream, ['abc', 'de']);
  await fails(socket.readStream({ maxBytes: 4 }), 'LIMIT_EXCEEDED', /4 bytes \(maxBytes\)/);
  assert.equal(`${await socket.readStream({ maxBytes: 5 })}`, 'abcde');
});

test('a length that the peer claims reserves no memory', async () => {
  const [socket, stream] = fedSocket();
  const before = process.memoryUsage().arrayBuffers;
  const reading = socket.readExactly(1024 * MIB);
  for (const piece of ['a', 'b', 'c']) stream.push(piece);
  await until(() => socket.buffered === 3);
  assert.ok(process.memoryUsage().arrayBuffers - before < MIB);
  socket.cancel();
  await fails(reading, 'CANCELED');
});

test.run();
