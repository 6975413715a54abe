import fc from 'fast-check';
import { Form } from 'wirelathe/form';
import { MultipartParser } from 'wirelathe/parser';
import { assert, suite } from '../../support/harness.js';
import { parsePieces } from './support.js';

const test = suite('multipart properties');
const SETTINGS = { seed: 7578, numRuns: 400 };

const joined = (...units) => fc.array(fc.oneof(...units)).map((texts) => texts.join(''));
// Browsers do not escape the percent sign, so these three escapes cannot be told from text.
const names = joined(
  fc.string({ unit: 'binary', maxLength: 3 }),
  fc.constantFrom('"', '\\', ';', '\r', '\n', '%', ' ', '=', '; filename=', 'a', 'b.txt'),
).filter((name) => !/%(22|0D|0A)/.test(name));

/** Forms whose data is full of the beginnings of their own delimiter. */
const forms = fc.stringMatching(/^[ab:-]{1,40}$/).chain((boundary) => {
  const delimiter = `\r\n--${boundary}`;
  const data = joined(
    fc.nat(delimiter.length - 1).map((length) => delimiter.slice(0, length)),
    fc.nat(delimiter.length).map((start) => delimiter.slice(start)),
    fc.uint8Array({ size: 'medium' }).map((bytes) => Buffer.from(bytes).toString('latin1')),
    fc.nat(5000).map((length) => 'x'.repeat(length)),
  ).filter((text) => !`\r\n${text}`.includes(delimiter));
  const plain = fc.stringMatching(/^[a-z]{1,20}$/);
  const part = fc.oneof(
    fc.record({ name: fc.oneof(names, plain), filename: fc.oneof(names, plain), data }),
    fc.record({ name: fc.oneof(names, plain), data }),
  );
  return fc.record({ boundary: fc.constant(boundary), parts: fc.array(part) });
});

async function encode({ boundary, parts }) {
  const form = new Form({ boundary });
  const expected = parts.map(({ name, filename, data }) => {
    if (filename === undefined) form.field(name, data);
    else form.data(name, Buffer.from(data, 'latin1'), { filename });
    return [name, filename, filename === undefined ? Buffer.from(data).toString('latin1') : data];
  });
  const body = await form.toBuffer();
  assert.equal(await form.length(), body.length);
  return { body, contentType: form.contentType, expected };
}

function* cut(body, sizes) {
  for (let at = 0, turn = 0; at < body.length; turn++) {
    const size = sizes[turn % sizes.length];
    yield body.subarray(at, at + size);
    at += size;
  }
}

const sizes = fc.array(
  fc.oneof(fc.integer({ min: 1, max: 60 }), fc.integer({ min: 1, max: 20_000 })),
  {
    minLength: 1,
  },
);
const summaryOf = (parts) => parts.map(({ name, filename, data }) => [name, filename, data]);

test('parsing gives back what was encoded, however it is cut', () =>
  fc.assert(
    fc.asyncProperty(forms, sizes, async (form, pieceSizes) => {
      const { body, contentType, expected } = await encode(form);
      const { parts, error } = parsePieces(cut(body, pieceSizes), contentType);
      assert.equal(error, undefined);
      assert.deepEqual(summaryOf(parts), expected);
    }),
    SETTINGS,
  ));

test("one parser may be fed from inside another's handlers", () =>
  fc.assert(
    fc.asyncProperty(forms, sizes, async (form, pieceSizes) => {
      const inner = await encode(form);
      const outer = new Form().field('before', '1').data('nested', inner.body).field('after', '2');
      const parts = [];
      const nested = new MultipartParser(inner.contentType, {
        onPart: (part) => parts.push({ ...part, data: '' }),
        onData(view) {
          parts.at(-1).data += view.toString('latin1');
        },
      });
      const seen = [];
      const parser = new MultipartParser(outer.contentType, {
        onPart: ({ name }) => seen.push(name),
        onData: (view) => (seen.at(-1) === 'nested' ? nested.feed(view) : seen.push(String(view))),
        onPartEnd: () => seen.at(-1) === 'nested' && nested.finish(),
      });
      for (const piece of cut(await outer.toBuffer(), pieceSizes)) parser.feed(piece);
      parser.finish();
      assert.deepEqual(seen, ['before', '1', 'nested', 'after', '2']);
      assert.deepEqual(summaryOf(parts), inner.expected);
    }),
    { ...SETTINGS, numRuns: 150 },
  ));

test.run();
