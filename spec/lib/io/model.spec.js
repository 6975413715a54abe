// Every read call, mixed at random over random cuts, against a plain model of the stream.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { assert, suite, tempDir } from '../../support/harness.js';
import { fedSocket } from '../../support/transports.js';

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
    async (socket, rest, length, convertEol) => {
      const stored = Math.min(length, rest.length);
      const result = await socket.storeStream(file, { length, convertEol }).catch((e) => e.code);
      assert.equal(result, stored === length ? length : 'UNEXPECTED_EOF');
      assert.equal(readFileSync(file, 'latin1'), runOf(rest, stored, convertEol)[0]);
      return stored;
    },
    size,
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
