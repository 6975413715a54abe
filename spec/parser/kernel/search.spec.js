// The search that takes over in data that is full of near boundaries.

import { assert, suite } from '../../support/harness.js';
import { runModule } from '../http/support.js';

const test = suite('kernel search');

/** Runs in another process. Prints how many files it parsed, and how many came out wrong. */
async function parseNearMisses() {
  const { MultipartParser } = await import('wirelathe/parser');
  const errors = [];
  for (const boundary of ['B', 'twelve-bytes', 'ab'.repeat(125)]) {
    const delimiter = `\r\n--${boundary}`;
    const miss = (_, at) => `${delimiter.slice(0, at)}!${delimiter.slice(at + 1)}`;
    const filler = Buffer.alloc(21_000, Array.from(delimiter, miss).join(''));
    const [opening, closing] = [`${delimiter}\r\n\r\n`, `${delimiter}--`].map((t) =>
      Buffer.from(t),
    );
    // 16 KiB is searched at a time, so the delimiter falls on every side of that edge.
    for (let size = 16_000; size < filler.length; size++) {
      let count = 0;
      const handlers = { onPart() {}, onData: (view) => (count += view.length) };
      const parser = new MultipartParser(`multipart/mixed; boundary=${boundary}`, handlers);
      const wire = Buffer.concat([opening, filler.subarray(0, size), closing]);
      const cut = wire.length - (size % 2) * 4;
      parser.feed(wire.subarray(0, cut));
      parser.feed(wire.subarray(cut));
      parser.finish();
      errors.push(count - size);
    }
  }
  console.log(errors.length, errors.filter(Boolean).length);
}

for (const [name, start] of [
  ['with the kernel', ''],
  ['without it', 'delete globalThis.WebAssembly;'],
]) {
  test(`a delimiter is found at every place among near misses, ${name}`, async () => {
    const output = await runModule([], `${start} await (${parseNearMisses})();`);
    assert.equal(output, '15000 0\n');
  });
}

test.run();
