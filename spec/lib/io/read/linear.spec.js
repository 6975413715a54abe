// Work grows in step with the input. Bytes searched and copied are counted, so nothing is timed.

import { once } from 'node:events';
import { assert, suite } from '../../../support/harness.js';
import { fedSocket } from '../../../support/transports.js';

const test = suite('linear time');

/** How many bytes Buffer's own methods pass over while `action` runs. */
async function bytesTouched(action) {
  const { indexOf, copy, toString: decode } = Buffer.prototype;
  let touched = 0;
  Object.assign(Buffer.prototype, {
    indexOf(needle, from = 0) {
      const at = indexOf.call(this, needle, from);
      touched += (at < 0 ? this.length : at) - from;
      return at;
    },
    copy(...args) {
      const count = copy.apply(this, args);
      touched += count;
      return count;
    },
    toString(...args) {
      const text = decode.apply(this, args);
      touched += text.length;
      return text;
    },
  });
  try {
    await action();
  } finally {
    Object.assign(Buffer.prototype, { indexOf, copy, toString: decode });
  }
  return touched;
}

async function drain(socket, read) {
  while (!socket.ended) await read();
}

const cases = {
  'a line, byte by byte': [1, 'x', (socket) => socket.readLine()],
  'a delimiter that nearly matches, byte by byte': [1, '-', (socket) => socket.readUntil('---\n')],
  'readExactly, byte by byte': [1, 'x', (socket, size) => socket.readExactly(size)],
  'readStream, byte by byte': [1, 'x', (socket) => socket.readStream()],
  'readFrame, byte by byte': [1, 'x', (socket, size) => socket.readFrame(() => size)],
  'consumeFrames, byte by byte': [
    1,
    'x',
    (socket, size) =>
      socket.consumeFrames(
        () => size,
        () => false,
      ),
  ],
  'a frame whose size is known only at its end, byte by byte': [
    1,
    'x',
    (socket) =>
      socket.consumeFrames(
        (bytes, at) => (bytes.at(-1) === 0x0a ? bytes.length - at : undefined),
        () => {},
      ),
  ],
  'empty lines, all at once': [Infinity, '\n', (socket) => drain(socket, () => socket.readLine())],
  'a long line in small pieces': [
    Infinity,
    'x',
    (socket) => drain(socket, () => socket.readLine({ maxBytes: 8, overflow: 'split' })),
  ],
};
for (const [name, [step, filler, read]] of Object.entries(cases)) {
  test(name, async () => {
    const size = 40_000;
    const bytes = Buffer.from(`${filler.repeat(size)}\n`);
    const [socket, stream] = fedSocket();
    await once(stream, 'resume');
    const touched = await bytesTouched(() => {
      const reading = read(socket, size);
      for (let at = 0; at < bytes.length; at += step) stream.push(bytes.subarray(at, at + step));
      stream.push(null);
      return reading;
    });
    assert.ok(touched > size / 2 && touched < 10 * size, `${touched} bytes were touched`);
  });
}

test.run();
