// What every read call promises, on every transport.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { assert, fails, sleep, suite, tempDir, until } from '../../support/harness.js';
import { FLOOD_BYTES, KIB, MIB, onEach, pattern, sameBytes } from '../../support/transports.js';

const test = suite('socket contract: reading');
const each = onEach(test);

each('all reads share one buffer, which keeps what came before the first', async (a, b) => {
  const file = join(tempDir(), 'stored');
  await b.write('line\r\nfourA--Bintostoredstreamsinkrest');
  await b.end();
  await until(() => a.isReadable);
  assert.equal(await a.readLine(), 'line');
  assert.equal(`${await a.peek(2)}`, 'fo');
  assert.equal(`${await a.readExactly(4)}`, 'four');
  assert.equal(`${await a.readUntil('--')}`, 'A');
  assert.equal(`${await a.read(1)}`, 'B');
  const target = new Uint8Array(4);
  assert.equal(await a.readInto(target), 4);
  assert.equal(`${Buffer.from(target)}`, 'into');
  assert.equal(await a.storeStream(file, { length: 6 }), 6);
  assert.equal(readFileSync(file, 'utf8'), 'stored');
  assert.equal(`${await a.readStream({ length: 6 })}`, 'stream');
  await a.consume(() => 4);
  assert.equal(`${await a.readStream()}`, 'rest');
  assert.deepEqual([await a.read(), await a.peek(), await a.readLine()], [null, null, null]);
  assert.equal(await a.readInto(target), 0);
  assert.deepEqual([a.ended, a.buffered, a.bytesRead, b.bytesWritten], [true, 0, 38, 38]);
});

const waitingReads = {
  readExactly: (socket, wait) => socket.readExactly(99, wait),
  readUntil: (socket, wait) => socket.readUntil('\n', wait),
  readLine: (socket, wait) => socket.readLine(wait),
  lines: (socket, wait) => socket.lines(wait).next(),
  readStream: (socket, wait) => socket.readStream(wait),
};

each('a timeout, a signal or a cancel loses nothing', async (a, b) => {
  await b.write('part');
  await until(() => a.buffered === 4);
  for (const read of Object.values(waitingReads)) {
    await fails(read(a, { timeoutMs: 5 }), 'TIMEOUT', /5 ms \(timeoutMs\) while reading from /);
    await fails(read(a, { signal: AbortSignal.abort() }), 'CANCELED');
    const controller = new AbortController();
    const aborted = read(a, { signal: controller.signal });
    controller.abort('why');
    assert.equal((await fails(aborted, 'CANCELED')).cause, 'why');
    const canceled = read(a);
    a.cancel();
    await fails(canceled, 'CANCELED');
  }
  await b.writeLine('ial');
  assert.equal(await a.readLine(), 'partial');
});

each('a second read while one waits is BUSY, and harms nothing', async (a, b) => {
  const first = a.readLine();
  for (const read of Object.values(waitingReads)) await fails(read(a), 'BUSY');
  await fails(a.read(), 'BUSY');
  await fails(a.consume(Number), 'BUSY');
  await fails(a.storeStream(join(tempDir(), 'file')), 'BUSY');
  await fails(() => a.tryReadLine(), 'BUSY');
  await b.writeLine('mine');
  assert.equal(await first, 'mine');
});

each('an early end leaves the partial bytes readable, and writing still works', async (a, b) => {
  await b.write('abc');
  await b.end();
  await fails(a.readExactly(4), 'UNEXPECTED_EOF', /after 3 bytes, short of 4/);
  await fails(a.readUntil('!'), 'UNEXPECTED_EOF');
  await fails(a.readStream({ length: 4 }), 'UNEXPECTED_EOF');
  assert.equal(`${await a.read()}`, 'abc');
  await a.writeLine('still here');
  assert.equal(await b.readLine(), 'still here');
});

each('a timeout measures silence, so a slow and steady sender lives', async (a, b) => {
  const reading = a.readExactly(25, { timeoutMs: 200 });
  for (let count = 0; count < 25; count++) {
    await b.write('.');
    await sleep(10);
  }
  assert.equal((await reading).length, 25);
});

each('iterators and push mode outwait the timeout of the socket', async (a, b) => {
  a.timeoutMs = 1;
  await fails(a.read(), 'TIMEOUT');
  const reads = [() => a.lines().next(), () => a[Symbol.asyncIterator]().next()];
  for (const read of [...reads, () => a.consume(() => 0)]) {
    const reading = read();
    await sleep(15);
    await b.write('\n');
    assert.notEqual((await reading)?.done, true);
  }
});

each('a peer that is not read is held back, and then every byte arrives', async (a, b) => {
  let isSent = false;
  const sent = b.write(pattern(FLOOD_BYTES)).then(() => {
    isSent = true;
    return b.end();
  });
  await until(() => a.buffered >= 64 * KIB);
  await sleep(50);
  assert.ok(a.buffered < MIB, `${a.buffered} bytes are buffered`);
  assert.deepEqual([isSent, b.isWritable], [false, false]);
  const chunks = [];
  for await (const chunk of a) chunks.push(chunk);
  sameBytes(Buffer.concat(chunks), pattern(FLOOD_BYTES));
  await sent;
});

each('draining the buffer without waiting lets more arrive', async (a, b) => {
  const line = 'x'.repeat(1023);
  b.write(`${line}\n`.repeat(600));
  for (let count = 0; count < 600; count++) {
    if (a.buffered < 1024) await until(() => a.buffered >= 1024);
    assert.equal(count < 300 ? a.tryReadLine() : `${await a.readExactly(1024)}`.trim(), line);
  }
});

each('push mode stops where the sink does', async (a, b) => {
  const bytes = pattern(MIB);
  b.write(bytes);
  b.end();
  const taken = [];
  let left = 700_001;
  await a.consume((view) => {
    taken.push(Buffer.from(view.subarray(0, left)));
    left -= taken.at(-1).length;
    return taken.at(-1).length;
  });
  sameBytes(Buffer.concat(taken), bytes.subarray(0, 700_001));
  sameBytes(await a.readStream(), bytes.subarray(700_001));
});

test.run();
