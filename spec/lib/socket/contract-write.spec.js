// What every write call promises, on every transport.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { assert, fails, sleep, suite, tempDir, until } from '../../support/harness.js';
import { FLOOD_BYTES, KIB, MIB, onEach, pattern, sameBytes } from '../../support/transports.js';

const test = suite('socket contract: writing');
const each = onEach(test);

each('writes of every kind and size keep their order, awaited or not', async (a, b) => {
  const file = join(tempDir(), 'file');
  writeFileSync(file, pattern(700 * KIB));
  const expected = [];
  for (const size of [0, 1, 16 * KIB, 16 * KIB + 1, 64 * KIB + 1, MIB + 1]) {
    const text = 'x'.repeat(size);
    a.write(new Uint8Array(pattern(size + 3)).subarray(3));
    a.write(text);
    a.enqueue('\xff', 'latin1');
    a.writeLine('é');
    a.writeStream(pattern(size));
    a.enqueue('\xfe', 'latin1');
    a.writeFile(file, { offset: 1, length: size });
    expected.push(pattern(size + 3).subarray(3), Buffer.from(text), Buffer.of(0xff));
    expected.push(Buffer.from('é\r\n'), pattern(size), Buffer.of(0xfe));
    expected.push(pattern(700 * KIB).subarray(1, size + 1));
    if (size % 2 === 0) await a.flush();
  }
  const ended = a.end();
  sameBytes(await b.readStream(), Buffer.concat(expected));
  await ended;
  assert.equal(a.bytesWritten, b.bytesRead);
});

each('data may be reused once the write has resolved', async (a, b) => {
  const reading = sleep(20).then(() => b.readStream());
  const expected = [];
  for (const size of [10, 20 * KIB, 900 * KIB, 7 * MIB, 20 * KIB, 10]) {
    const data = Buffer.from(pattern(size));
    await a.write(data);
    data.fill(0);
    expected.push(pattern(size));
  }
  await a.end();
  sameBytes(await reading, Buffer.concat(expected));
});

const interruptions = {
  'times out': (socket, data) => fails(socket.write(data, { timeoutMs: 20 }), 'TIMEOUT', /writing/),
  'is canceled': (socket, data) => {
    const writing = socket.write(data);
    socket.cancel();
    return fails(writing, 'CANCELED');
  },
};
for (const [name, interrupt] of Object.entries(interruptions)) {
  each(`a write that ${name} still leaves whole, and frees its data`, async (a, b) => {
    const data = Buffer.from(pattern(FLOOD_BYTES));
    await interrupt(a, data);
    data.fill(0);
    a.write('next');
    sameBytes(await b.readExactly(FLOOD_BYTES), pattern(FLOOD_BYTES));
    assert.equal(`${await b.readExactly(4)}`, 'next');
  });
}

each('both sides can send a lot at once', async (a, b) => {
  const bytes = pattern(8 * MIB);
  const exchange = async (socket) => {
    const [received] = await Promise.all([socket.readStream(), socket.write(bytes), socket.end()]);
    sameBytes(received, bytes);
  };
  await Promise.all([exchange(a), exchange(b), a.closed, b.closed]);
});

each('a sink may echo the views that it borrows', async (a, b) => {
  const bytes = pattern(8 * MIB);
  const echo = b.consume((view) => {
    b.enqueue(view);
    return view.length;
  });
  await a.write(bytes);
  await Promise.all([a.end(), echo]);
  b.end();
  sameBytes(await a.readStream(), bytes);
});

each('a stream to a stalled peer stops pulling from its source, and times out', async (a) => {
  let pulled = 0;
  let isReleased = false;
  async function* endless() {
    try {
      for (; ; pulled += 256 * KIB) yield pattern(256 * KIB);
    } finally {
      isReleased = true;
    }
  }
  await fails(a.writeStream(endless, { timeoutMs: 50 }), 'TIMEOUT', /while writing to/);
  assert.ok(pulled < FLOOD_BYTES);
  await until(() => isReleased);
});

test.run();
