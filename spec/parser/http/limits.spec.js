// Each limit just under and just over, and sizes that must stay cheap.

import { RequestParser, ResponseParser } from 'wirelathe/parser';
import { assert, suite } from '../../support/harness.js';
import { bytes, parse, runModule, testCases, thrownBy, withoutKernel } from './support.js';

const test = suite('parser limits');
const START = { request: 'PUT / HTTP/1.1\r\n', response: 'HTTP/1.1 204 X\r\n' };
const CHUNKED = 'PUT / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n';
const over = (status, option) => ({ code: 'LIMIT_EXCEEDED', status, message: new RegExp(option) });
const fieldOf = (length) => `A: ${'x'.repeat(length - 7)}\r\n\r\n`;
const fields = (count) => `${'a: \r\n'.repeat(count)}\r\n`;

testCases(test, 'request', [
  [
    'a head at the limit, twice',
    (START.request + fieldOf(24)).repeat(2),
    { count: 2 },
    { maxHeadBytes: 40 },
  ],
  [
    'a head over it',
    `${START.request}${fieldOf(25).slice(0, -1)}¦\n`,
    over(431, 'maxHeadBytes \\(40\\)'),
    { maxHeadBytes: 40 },
  ],
  [
    'a target over it',
    'GET /12345¦6 HTTP/1.1\r\n\r\n',
    over(414, 'maxHeadBytes'),
    { maxHeadBytes: 10 },
  ],
  [
    'endless empty lines',
    `${'\r\n'.repeat(10)}¦\r\n`,
    over(431, 'maxHeadBytes'),
    { maxHeadBytes: 20 },
  ],
  [
    'trailers at the limit',
    `${CHUNKED}0\r\n${fieldOf(50)}`,
    { complete: true },
    { maxHeadBytes: 50 },
  ],
  [
    'trailers over it',
    `${CHUNKED}0\r\n${fieldOf(51)}`,
    over(431, 'trailer.*maxHeadBytes'),
    { maxHeadBytes: 50 },
  ],
  ['fields at the limit', START.request + fields(2), { count: 1 }, { maxFields: 2 }],
  [
    'fields over it',
    `${START.request}a: 1\r\nb: 2\r\n¦c: 3\r\n\r\n`,
    over(431, 'maxFields'),
    { maxFields: 2 },
  ],
  [
    'trailer fields at the limit',
    `${CHUNKED}0\r\n${fields(2)}`,
    { complete: true },
    { maxFields: 2 },
  ],
  [
    'trailer fields over it',
    `${CHUNKED}0\r\n${fields(3)}`,
    over(431, 'maxFields'),
    { maxFields: 2 },
  ],
  [
    'chunk lines at the limit',
    `${CHUNKED}1;ab\r\nx\r\n0001\r\nx\r\n0;ab\r\n\r\n`,
    { body: 'xx' },
    { maxChunkLineBytes: 6 },
  ],
  [
    'an extension over it',
    `${CHUNKED}1;abc\r¦\n`,
    over(413, 'maxChunkLineBytes'),
    { maxChunkLineBytes: 6 },
  ],
  [
    'zeros over it',
    `${CHUNKED}1\r\nx\r\n00001\r¦\nx\r\n0\r\n\r\n`,
    over(413, 'maxChunkLineBytes'),
    { maxChunkLineBytes: 6 },
  ],
]);

for (const [name, kind, limit, wireOf] of [
  ['a request head', 'request', 64 * 1024, (size) => START.request + fieldOf(size - 16)],
  ['a response head', 'response', 256 * 1024, (size) => START.response + fieldOf(size - 16)],
  ['request fields', 'request', 256, (count) => START.request + fields(count)],
  ['response fields', 'response', 256, (count) => START.response + fields(count)],
  ['a chunk line', 'request', 16 * 1024, (size) => `${CHUNKED}0;${'a'.repeat(size - 4)}\r\n\r\n`],
]) {
  test(`the default for ${name} is ${limit}`, () => {
    const check = (cut) => {
      assert.equal(parse(kind, cut(wireOf(limit))).outcome, 'ok');
      assert.equal(parse(kind, cut(wireOf(limit + 1))).error.code, 'LIMIT_EXCEEDED');
    };
    check((wire) => [wire]);
    check((wire) => wire.match(/.{1,7}/gs));
    withoutKernel(() => check((wire) => [wire]));
  });
}

test('limits can be lifted', () => {
  const options = { maxHeadBytes: Infinity, maxFields: Infinity };
  const { messages } = parse('request', [START.request + fields(100_000)], options);
  assert.equal(messages[0].headers.length, 100_000);
});

test('a limit that is not a count is refused by name', () => {
  for (const option of ['maxHeadBytes', 'maxFields', 'maxChunkLineBytes']) {
    for (const value of [-1, 1.5, Number.NaN, '5']) {
      const make = () => new ResponseParser({ onHead() {} }, { [option]: value });
      assert.match(thrownBy(make, 'INVALID_ARGUMENT').message, new RegExp(option));
    }
  }
});

const FIVE_GIB = 5 * 2 ** 30;
for (const [name, head, tail] of [
  ['a length', `PUT / HTTP/1.1\r\nContent-Length: ${FIVE_GIB}\r\n\r\n`, ''],
  ['a chunk', `${CHUNKED}${FIVE_GIB.toString(16)}\r\n`, '\r\n0\r\n\r\n'],
]) {
  test(`${name} of 5 GiB is counted exactly, and so are the offsets after it`, () => {
    const seen = { bytes: 0, ends: 0 };
    const parser = new RequestParser({
      onHead() {},
      onBody(view) {
        seen.bytes += view.length;
      },
      onEnd() {
        seen.ends++;
      },
    });
    parser.feed(bytes(head));
    const block = Buffer.alloc(2 ** 20);
    for (let sent = 0; sent < FIVE_GIB; sent += block.length) parser.feed(block);
    const next = `${tail}GET / HTTP/1.1\r\n`;
    parser.feed(bytes(next));
    parser.feed(bytes('A: b\r\n\r\n'));
    assert.deepEqual(seen, { bytes: FIVE_GIB, ends: 2 });
    const { offset } = thrownBy(() => parser.feed(bytes('\0')), 'INVALID_METHOD');
    assert.equal(offset, head.length + FIVE_GIB + next.length + 8);
  });
}

test('idle parsers own no buffer, even after a large head that came in pieces', async () => {
  const program = `
    import { RequestParser } from 'wirelathe/parser';
    const handlers = { onHead() {} };
    const pieces = ['GET / HTTP/1.1\\r\\nA: ' + 'x'.repeat(4000), '\\r\\n\\r\\n\\r\\n'].map((text) => Buffer.from(text));
    const used = () => { gc(); gc(); const { heapUsed, arrayBuffers } = process.memoryUsage(); return heapUsed + arrayBuffers; };
    const before = used();
    const parsers = Array.from({ length: 10000 }, () => new RequestParser(handlers));
    for (const parser of parsers) for (const piece of pieces) parser.feed(piece);
    console.log(Math.round((used() - before) / parsers.length));`;
  const bytesEach = Number(await runModule(['--expose-gc'], program));
  assert.ok(bytesEach > 0 && bytesEach < 1000, `${bytesEach} bytes each`);
});

test('chunks are found in a view that starts past 2 GiB of its memory', () => {
  const wire =
    'PUT / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n2\r\nbc\r\n0\r\n\r\nGET /';
  // Only the page that is written is ever resident.
  const input = Buffer.from(new ArrayBuffer(2 ** 31 + wire.length), 2 ** 31);
  input.write(wire);
  const pieces = [];
  new RequestParser({ onHead() {}, onBody: (view) => pieces.push(`${view}`) }).feed(input);
  assert.deepEqual(pieces, ['a', 'bc']);
});

test.run();
