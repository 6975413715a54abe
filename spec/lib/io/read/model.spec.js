// Every read call, mixed at random over random cuts, against a plain model of the stream.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { assert, suite, tempDir } from '../../../support/harness.js';
import { fedSocket } from '../../../support/transports.js';

const test = suite('reads against a model');
const MIB = 2 ** 20;

const piece = fc.oneof(
  {
    weight: 12,
    arbitrary: fc.constantFrom('a', 'line', '\n', '\r\n', '\r', '\0', '-', '--', 'é', '𝄞'),
  },
  // Long enough to cross the line scanner's window.
  { weight: 1, arbitrary: fc.integer({ min: 3000, max: 9000 }).map((n) => 'x'.repeat(n)) },
);
const size = fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 9000 }));
const count = fc.oneof(fc.constant(0), size);
const limit = fc.oneof(fc.constant(MIB), size);
const crlf = (text) => text.replace(/(?<!\r)\n/g, '\r\n');
const latin1 = (bytes) => bytes?.toString('latin1') ?? null;

/** A call that may give any prefix of up to `most` bytes. */
function some(call, consumes = true) {
  return async (socket, rest, most) => {
    const got = await call(socket, most);
    if (rest === '') assert.equal(got, null);
    else assert.ok(got.length >= 1 && got.length <= most && rest.startsWith(got));
    return consumes ? (got?.length ?? 0) : 0;
  };
}

/** A call with one right result: `model` gives it, or an error's code, and the bytes used. */
function exact(call, model) {
  return async (socket, rest, ...args) => {
    const [expected, used = 0] = model(rest, ...args);
    assert.equal(await call(socket, ...args).catch((error) => error.code), expected);
    return used;
  };
}

function lineOf(rest, maxBytes) {
  if (rest === '') return [null];
  const [raw] = rest.match(/^[^\n]*\n?/);
  const line = raw.replace(/\r?\n?$/, '');
  if (line.length > maxBytes) return ['LIMIT_EXCEEDED'];
  return [`${Buffer.from(line, 'latin1')}`.replace(/[\0\r]/g, ''), raw.length];
}

function runOf(rest, length, convertEol) {
  if (rest.length < length) return ['UNEXPECTED_EOF'];
  return [(convertEol ? crlf : String)(rest.slice(0, length)), length];
}

/** Any text is a run of these frames: the last byte of a `header` gives the size, from 0 up. */
const framing = fc.record({
  header: fc.integer({ min: 1, max: 4 }),
  scale: fc.constantFrom(1, 1, 1, 700),
  maxBytes: limit.map((bytes) => Math.max(bytes, 4)),
});
const sizeFrom = (byte, { header, scale }) => (byte === 0 ? 0 : header + (byte % 7) * scale);
const sizeOf = (framing) => (bytes, at) =>
  bytes.length - at < framing.header
    ? undefined
    : sizeFrom(bytes[at + framing.header - 1], framing);

function frameOf(rest, framing) {
  const { header, maxBytes } = framing;
  if (rest === '') return [null];
  if (rest.length < header) return ['UNEXPECTED_EOF'];
  const length = sizeFrom(rest.charCodeAt(header - 1), framing);
  if (length === 0) return ['INVALID_ARGUMENT'];
  return length > maxBytes ? ['LIMIT_EXCEEDED'] : runOf(rest, length);
}

/** A call that hands over up to `most` frames, and then the code of its error if it has one. */
function several(call) {
  return async (socket, rest, framing, most) => {
    const [got, expected] = [[], []];
    const onFrame = (frame) => got.push(latin1(frame)) < most;
    const { maxBytes } = framing;
    await call(socket, sizeOf(framing), onFrame, { maxBytes }).catch(({ code }) => got.push(code));
    let at = 0;
    while (expected.length < most && at < rest.length) {
      const [frame, used] = frameOf(rest.slice(at), framing);
      expected.push(frame);
      if (!used) break;
      at += used;
    }
    assert.deepEqual(got, expected);
    return at;
  };
}

/** Each takes the socket, the unread text and its arguments, and gives the bytes that it used. */
const calls = (file) => ({
  read: [some(async (socket, most) => latin1(await socket.read(most))), size],
  peek: [some(async (socket, most) => latin1(await socket.peek(most)), false), size],
  readInto: [
    some(async (socket, most) => {
      const target = Buffer.alloc(most);
      return latin1(target.subarray(0, await socket.readInto(target))) || null;
    }),
    size,
  ],
  readExactly: [exact((socket, length) => socket.readExactly(length).then(latin1), runOf), size],
  readStream: [
    exact(
      (socket, length, convertEol) => socket.readStream({ length, convertEol }).then(latin1),
      runOf,
    ),
    size,
    fc.boolean(),
  ],
  peekExactly: [
    exact(
      (socket, length) => socket.peekExactly(length).then(latin1),
      (rest, length) => [runOf(rest, length)[0]],
    ),
    count,
  ],
  'readStream exactly': [
    exact((socket, exactly) => socket.readStream({ exactly }).then(latin1), runOf),
    count,
  ],
  readFrame: [
    exact(
      (socket, framing) =>
        socket.readFrame(sizeOf(framing), { maxBytes: framing.maxBytes }).then(latin1),
      frameOf,
    ),
    framing,
  ],
  tryReadFrame: [
    exact(async (socket, framing) => {
      const args = [sizeOf(framing), { maxBytes: framing.maxBytes }];
      return latin1(socket.tryReadFrame(...args) ?? (await socket.readFrame(...args)));
    }, frameOf),
    framing,
  ],
  frames: [
    several(async (socket, size, onFrame, options) => {
      for await (const frame of socket.frames(size, options)) if (!onFrame(frame)) break;
    }),
    framing,
    size,
  ],
  consumeFrames: [several((socket, ...args) => socket.consumeFrames(...args)), framing, size],
  'a canceled frame': [
    async (socket, _rest, isPush) => {
      const size = () => MIB;
      const reading = isPush ? socket.consumeFrames(size, assert.fail) : socket.readFrame(size);
      const code = reading.then(
        () => 'ended',
        (error) => error.code,
      );
      await new Promise(setImmediate);
      socket.cancel();
      assert.match(await code, /CANCELED|UNEXPECTED_EOF|ended/);
      return 0;
    },
    fc.boolean(),
  ],
  'consume, again and again': [
    async (socket, rest, most) => {
      const length = Math.min(most, rest.length);
      let got = '';
      while (got.length < length) {
        await socket.consume((view) => {
          if (view.length < length) return 0;
          got = view.toString('latin1', 0, length);
          socket.stopConsuming();
          return length;
        });
      }
      assert.equal(got, rest.slice(0, length));
      return length;
    },
    fc.integer({ min: 1, max: 40 }),
  ],
  readLine: [exact((socket, maxBytes) => socket.readLine({ maxBytes }), lineOf), limit],
  tryReadLine: [
    exact(
      async (socket) => socket.tryReadLine() ?? socket.readLine(),
      (rest) => lineOf(rest, MIB),
    ),
  ],
  readUntil: [
    exact(
      (socket, delimiter, maxBytes) => socket.readUntil(delimiter, { maxBytes }).then(latin1),
      (rest, delimiter, maxBytes) => {
        const at = rest.indexOf(delimiter);
        if (at >= 0 && at <= maxBytes) return [rest.slice(0, at), at + delimiter.length];
        return [rest.length >= maxBytes + delimiter.length ? 'LIMIT_EXCEEDED' : 'UNEXPECTED_EOF'];
      },
    ),
    fc.constantFrom('\n', '\r\n', '---', 'a-'),
    limit,
  ],
  consume: [
    exact(
      async (socket, most) => {
        let got = '';
        await socket.consume((view) => {
          const taken = Math.min(view.length, most - got.length);
          got += view.toString('latin1', 0, taken);
          return taken;
        });
        return got;
      },
      (rest, most) => runOf(rest, Math.min(most, rest.length)),
    ),
    size,
  ],
  storeStream: [
    async (socket, rest, length, convertEol, isExactly) => {
      const name = isExactly || length === 0 ? 'exactly' : 'length';
      const stored = Math.min(length, rest.length);
      const result = await socket
        .storeStream(file, { [name]: length, convertEol })
        .catch((e) => e.code);
      assert.equal(result, stored === length ? length : 'UNEXPECTED_EOF');
      assert.equal(readFileSync(file, 'latin1'), runOf(rest, stored, convertEol)[0]);
      return stored;
    },
    count,
    fc.boolean(),
    fc.boolean(),
  ],
  cancel: [
    async (socket) => {
      const reading = socket.readUntil('absent').catch((error) => error.code);
      socket.cancel();
      assert.match(await reading, /CANCELED|UNEXPECTED_EOF/);
      return 0;
    },
  ],
});

/** Pushes `bytes` in pieces of the sizes in `cuts`, a few of them in each turn of the loop. */
async function feed(stream, bytes, cuts) {
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    const end = at + cuts[turn % cuts.length] * (turn > 200 ? 100 : 1);
    stream.push(bytes.subarray(at, end));
    at = end;
    if (end % 3 !== 0) await new Promise(setImmediate);
  }
  stream.push(null);
}

test('any mix of reads gives what the model gives', async () => {
  const table = calls(join(tempDir(), 'stored'));
  const step = fc.oneof(
    ...Object.entries(table).map(([name, [, ...args]]) => ({
      weight: /Line/.test(name) ? 4 : 1,
      arbitrary: fc.tuple(fc.constant(name), ...args),
    })),
  );
  const long = { maxLength: 80, size: 'max' };
  const inputs = [fc.array(piece, long), fc.array(size, { minLength: 1 }), fc.array(step, long)];
  const property = fc.asyncProperty(...inputs, async (pieces, cuts, steps) => {
    const bytes = Buffer.from(pieces.join(''));
    let rest = latin1(bytes);
    const [socket, stream] = fedSocket();
    feed(stream, bytes, cuts);
    for (const [name, ...args] of steps)
      rest = rest.slice(await table[name][0](socket, rest, ...args));
    assert.equal(latin1(await socket.readStream()), rest);
  });
  await fc.assert(property, { seed: 3, numRuns: Number(process.env.RUNS ?? 400) });
});

test.run();
