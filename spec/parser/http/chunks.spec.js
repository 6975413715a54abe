// Chunked bodies: sizes, extensions and trailers.

import { suite } from '../../support/harness.js';
import { testCases } from './support.js';

const test = suite('chunks');
const HEAD = 'PUT / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n';
const END = '0\r\n\r\n';
const SIZE = { code: 'INVALID_CHUNK_SIZE', status: 400 };
const CHUNK = { code: 'INVALID_CHUNK', status: 400 };
const LINE_ENDING = { code: 'INVALID_LINE_ENDING' };
const CUT = { code: 'UNEXPECTED_EOF', message: /inside a chunked body/, complete: false };
const quoted = JSON.stringify;

const cases = [
  ['no data', END, { complete: true, trailers: [] }],
  ['sizes in either case', `a\r\n0123456789\r\nB\r\n0123456789\n\r\n${END}`, { complete: true }],
  ['leading zeros', `${'0'.repeat(20)}2\r\nhi\r\n000\r\n\r\n`, { complete: true }],
  ['data that looks like the end', `5\r\n${END}\r\n${END}`, { count: 1, complete: true }],
  [
    'trailers',
    '0\r\nA: 1\r\nb:\t2 \r\n\r\n',
    {
      trailers: [
        ['A', '1'],
        ['b', '2'],
      ],
      headers: [['Transfer-Encoding', 'chunked']],
    },
  ],
  [
    'trailers do not frame, and do not linger',
    `0\r\nContent-Length: 5\r\n\r\n${HEAD}${END}`,
    { count: 2, trailers: [] },
  ],
  ['a bad trailer', '0\r\nA¦ : 1\r\n\r\n', { code: 'INVALID_FIELD_NAME' }],
  ['a bare LF for trailers', '0\r\n¦\n', LINE_ENDING],
  ['a bare CR for trailers', '0\r\n\r¦x', LINE_ENDING],
  ...['¦', '¦+1', '¦-1', '¦ 1', '1¦ ', '1¦ ;a', '0¦x1', '¦g', '¦;a', '2000000000000¦0'].map(
    (size) => [`the size ${quoted(size)}`, `${size}\r\nx\r\n${END}`, SIZE],
  ),
  ...['80000000', '100000001', '1fffffffffffff'].map((size) => [
    `the size ${size} does not wrap`,
    `${size}\r\nx\r\n${END}`,
    CUT,
  ]),
  ['a bare LF after a size', `1¦\nx\r\n${END}`, LINE_ENDING],
  ['a bare CR after a size', `1\r¦xx\r\n${END}`, LINE_ENDING],
  ['a bare LF after data', `1\r\nx¦\n${END}`, LINE_ENDING],
  ['a bare CR after data', `1\r\nx\r¦0${END}`, LINE_ENDING],
  ['more data than the size', `1\r\nx¦y\n${END}`, CHUNK],
  ...[';a', ';ab=cd;e', '; a = b ; c ', ';a=""', ';a="\t;\\"\\\\\xff" ;b'].map((text) => [
    `the extension ${quoted(text)}`,
    `1${text}\r\nx\r\n0${text}\r\n\r\n`,
    { complete: true },
  ]),
  ...[
    ';¦',
    ';¦=b',
    ';a=¦',
    ';a=¦;b',
    ';a ¦b',
    ';a=b ¦c',
    ';a=b¦=c',
    ';a="b"¦c',
    ';a¦"b"',
    ';a="b¦',
    ';a="¦\n"',
    ';a="\\¦\0"',
    ';a="¦\x7f"',
    ';a¦\0',
  ].map((text) => [`the extension ${quoted(text)}`, `1${text}\r\nx\r\n${END}`, CHUNK]),
  ['a bare LF after an extension', `1;a¦\nx\r\n${END}`, LINE_ENDING],
  ...['', '2\r\nh', '2\r\nhi', '0\r\n', '0\r\nA: 1\r\n'].map((text) => [
    `a stream that ends after ${quoted(text)}`,
    `${text}¦`,
    CUT,
  ]),
];

// The line of a later chunk takes a faster path than that of the first.
for (const [place, before] of [
  ['first', ''],
  ['later', '1\r\n>\r\n'],
]) {
  const placed = cases.map(([name, body, wanted]) => [
    `${name} (${place})`,
    HEAD + before + body,
    wanted,
  ]);
  testCases(test, 'request', placed);
}
testCases(test, 'request', [
  [
    'chunks are joined',
    `${HEAD}2\r\nhi\r\n10\r\n${'x'.repeat(16)}\r\n1;a\r\n!\r\n${END}`,
    { body: `hi${'x'.repeat(16)}!` },
  ],
]);

test.run();
