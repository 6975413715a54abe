import { MultipartParser } from 'wirelathe/parser';
import { assert, fails, suite } from '../../support/harness.js';
import { run } from '../../support/programs.js';
import { disposition, FORM, parse, parsePieces, partsOf, wireOf } from './support.js';

const test = suite('multipart limits');
const FIELD = disposition('name="a"');
const FILE = disposition('name="a"; filename="b"');
const ignore = { onPart() {}, onData() {} };

/** For each limit: its default, and a body that just reaches a given value of it. */
const limits = {
  maxParts: [10_000, (count) => wireOf(...Array(count).fill([FIELD, 'x']))],
  maxPartHeadBytes: [16 * 1024, (size) => wireOf([`${FIELD}\r\nX: `.padEnd(size - 4, 'x'), ''])],
  maxFieldBytes: [16 * 2 ** 20, (size) => wireOf([FIELD, 'x'], [FIELD, 'x'.repeat(size)])],
};

function assertExceeds({ error }, option, limit) {
  assert.deepEqual([error?.code, error?.status], ['LIMIT_EXCEEDED', 413]);
  assert.ok(error.message.includes(`${option} (${limit})`), error.message);
}

for (const [option, [fallback, bodyOf]] of Object.entries(limits)) {
  test(`${option} allows its value and refuses one more`, () => {
    partsOf(bodyOf(60), FORM, { [option]: 60 });
    assertExceeds(parse(bodyOf(61), FORM, { [option]: 60 }), option, 60);
  });

  test(`${option} is ${fallback} by default, and Infinity lifts it`, () => {
    assert.equal(parsePieces([bodyOf(fallback)]).error, undefined);
    const over = bodyOf(fallback + 1);
    assertExceeds(parsePieces([over]), option, fallback);
    assert.equal(parsePieces([over], FORM, { [option]: Infinity }).error, undefined);
  });
}

test('maxPartHeadBytes also holds for heads as browsers write them', () => {
  for (const head of [FIELD, `${FILE}\r\nContent-Type: a/b`]) {
    const size = head.length + 4;
    partsOf(wireOf([head, 'x']), FORM, { maxPartHeadBytes: size });
    const result = parse(wireOf([head, 'x']), FORM, { maxPartHeadBytes: size - 1 });
    assertExceeds(result, 'maxPartHeadBytes', size - 1);
  }
});

test('a sender cannot escape maxFieldBytes by naming another multipart type', () => {
  const result = parse(wireOf([FIELD, 'abc']), 'multipart/x; boundary=frontier', {
    maxFieldBytes: 2,
  });
  assertExceeds(result, 'maxFieldBytes', 2);
});

test('maxFileBytes counts each file apart from fields, and nothing past it is delivered', () => {
  const sizes = { maxFileBytes: 5, maxFieldBytes: 2 };
  partsOf(wireOf([FILE, 'a\r\n--'], [FIELD, 'ab'], [FILE, 'abcde']), FORM, sizes);
  const wire = wireOf([FILE, 'ab\r\n--']);
  const result = parse(wire, FORM, sizes);
  assertExceeds(result, 'maxFileBytes', 5);
  assert.equal(result.error.offset, wire.indexOf('ab\r\n--') + 5);
  assert.deepEqual([result.parts[0].data, result.parts[0].ended], ['ab\r\n-', false]);
});

test('maxFileBytes is 16 GiB by default', { timeoutMs: 120_000 }, async () => {
  // A long boundary lets the search take long steps, which keeps this quick.
  const boundary = 'b'.repeat(250);
  const parser = new MultipartParser(`multipart/form-data; boundary=${boundary}`, ignore);
  const head = Buffer.from(`--${boundary}\r\n${FILE}\r\n\r\n`);
  parser.feed(head);
  const mebibyte = Buffer.alloc(2 ** 20);
  for (let count = 0; count < 16 * 1024; count++) parser.feed(mebibyte);
  const error = await fails(() => parser.feed(Buffer.of(0)), 'LIMIT_EXCEEDED', /maxFileBytes/);
  assert.equal(error.offset, head.length + 2 ** 34);
});

test('a limit must be a count', async () => {
  for (const option of [...Object.keys(limits), 'maxFileBytes']) {
    for (const value of [-1, 1.5, Number.NaN, '5']) {
      const create = () => new MultipartParser(FORM, ignore, { [option]: value });
      await fails(create, 'INVALID_ARGUMENT', new RegExp(option));
    }
  }
});

test('preamble, padding and epilogue are not kept', async () => {
  const script = `
    import { MultipartParser } from 'wirelathe/parser';
    const parser = new MultipartParser('${FORM}', { onPart() {}, onData() {} });
    const spaces = Buffer.alloc(2 ** 16, ' ');
    const held = () => (gc(), process.memoryUsage().heapUsed + process.memoryUsage().external);
    const before = held();
    let most = 0;
    for (const text of ['', '\\r\\n--frontier', '\\r\\n${FIELD}\\r\\n\\r\\n--frontier--', '\\r\\n']) {
      parser.feed(Buffer.from(text));
      for (let count = 0; count < 128; count++) parser.feed(spaces);
      most = Math.max(most, held() - before);
    }
    parser.finish();
    console.log(most);`;
  const flags = ['--expose-gc', '--input-type=module', '-e', script];
  const { status, stdout, stderr } = await run(process.execPath, flags);
  assert.equal(status, 0, stderr);
  assert.ok(Number(stdout) < 2 * 2 ** 20, `held ${stdout} bytes of 8 MiB`);
});

test.run();
