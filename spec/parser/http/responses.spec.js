// What a response parser takes and what it refuses, strictly and leniently.

import { ResponseParser } from 'wirelathe/parser';
import { Random } from '../../fuzz/random.js';
import { assert, suite } from '../../support/harness.js';
import { bytes, testCases } from './support.js';

const test = suite('responses');
const reply = (status, ...lines) =>
  `HTTP/1.1 ${status} X\r\n${lines.map((line) => `${line}\r\n`).join('')}\r\n`;
const ok = (...lines) => reply(200, ...lines);
const refused = (code) => ({ code, status: 502 });
const CHUNKED = 'Transfer-Encoding: chunked';
const CHUNKS = '2\r\nhi\r\n0\r\n\r\n';
const LENIENT = { lenient: true };

testCases(test, 'response', [
  [
    'a plain response',
    'HTTP/1.1 404 Not  Found\r\nContent-Length: 2\r\n\r\nhi',
    {
      status: 404,
      reason: 'Not  Found',
      version: '1.1',
      keepAlive: true,
      untilClose: false,
      body: 'hi',
      hasKeepAlive: false,
      hasContentEncoding: false,
    },
  ],
  [
    'a line that ends at its code',
    'HTTP/1.0 999\r\n\r\n',
    { status: 999, reason: '', version: '1.0' },
  ],
  ['an empty reason', 'HTTP/1.1 200 \r\n\r\n', { reason: '' }],
  ['a reason is kept as sent', 'HTTP/1.1 200  \tO\xffK \r\n\r\n', { reason: ' \tO\xffK ' }],
  ['two spaces before the code', 'HTTP/1.1 ¦ 200 OK\r\n\r\n', refused('INVALID_STATUS')],
  ...['¦099', '20¦', '200¦0', '2¦x0', '200¦\t'].map((status) => [
    `the status ${status}`,
    reply(status),
    refused('INVALID_STATUS'),
  ]),
  ['a tab after the version', 'HTTP/1.1¦\t200 OK\r\n\r\n', refused('INVALID_VERSION')],
  ['HTTP/2', 'HTTP/¦2 200\r\n\r\n', refused('INVALID_VERSION')],
  ['another protocol fails at once', '¦SSH-2.0', refused('INVALID_VERSION')],
  [
    'Keep-Alive and Content-Encoding are noted',
    ok('keep-alive: timeout=5', 'Content-Encoding: br'),
    { hasKeepAlive: true, hasContentEncoding: true },
  ],
]);

// Where the body ends.
testCases(test, 'response', [
  [
    'no length: until the stream ends',
    ok() + ok(),
    { count: 1, body: ok(), untilClose: true, keepAlive: false, complete: true },
  ],
  ['chunked', ok(CHUNKED) + CHUNKS, { body: 'hi', chunked: true, keepAlive: true }],
  [
    'a tab after chunked, which llhttp takes for another coding',
    ok(`${CHUNKED}\t`) + CHUNKS,
    { body: 'hi' },
  ],
  [
    'chunked that is not last',
    ok(`${CHUNKED}, gzip`) + CHUNKS,
    { body: CHUNKS, chunked: false, otherCodings: true, untilClose: true },
  ],
  [
    'chunked twice is removed once',
    ok(CHUNKED, CHUNKED) + CHUNKS,
    { body: 'hi', otherCodings: true },
  ],
  [
    'an unknown 1xx has no body, though llhttp gives it one',
    reply(104, CHUNKED) + reply(204),
    { count: 2, status: 204 },
  ],
  ...[100, 103, 199, 204, 304].flatMap((status) => [
    [`${status} has no body`, reply(status), { keepAlive: true, untilClose: false }],
    [
      `${status} has no body, whatever it declares`,
      reply(status, 'Content-Length: 5') + reply(status, CHUNKED),
      { count: 2, complete: true },
    ],
  ]),
  [
    'an answer to HEAD has no body',
    ok('Content-Length: 5'),
    { contentLength: 5, complete: true },
    { methods: ['HEAD'] },
  ],
  [
    'a 1xx does not use up the method',
    reply(103) + ok('Content-Length: 5'),
    { count: 2 },
    { methods: ['HEAD'] },
  ],
  ['the method counts once', `${ok()}${ok()}hi`, { count: 2, body: 'hi' }, { methods: ['HEAD'] }],
  [
    '101',
    `${reply(101, 'Content-Length: 2')}raw`,
    { outcome: 'upgrade', upgrade: true, rest: 'raw' },
  ],
  [
    'Upgrade on a 200 is only an offer',
    `${ok('Connection: upgrade', 'Upgrade: h2')}hi`,
    { upgrade: false, body: 'hi' },
  ],
  [
    'a 2xx to CONNECT',
    `${reply(299, 'Content-Length: 2')}raw`,
    { outcome: 'upgrade', rest: 'raw' },
    { methods: ['CONNECT'] },
  ],
  [
    'a refused CONNECT',
    `${reply(300, 'Content-Length: 2')}no`,
    { upgrade: false, body: 'no' },
    { methods: ['CONNECT'] },
  ],
  ['a short body', `${ok('Content-Length: 3')}hi¦`, refused('UNEXPECTED_EOF')],
]);

/** Each is refused with the code, and accepted when lenient. */
const MISTAKES = [
  [
    'bare LF',
    'HTTP/1.1 200 OK¦\nA: 1\nB: 2\r\n\nhi',
    'INVALID_LINE_ENDING',
    {
      reason: 'OK',
      headers: [
        ['A', '1'],
        ['B', '2'],
      ],
      body: 'hi',
    },
  ],
  [
    'bare LF after the code',
    'HTTP/1.0 200¦\n\n',
    'INVALID_LINE_ENDING',
    { status: 200, reason: '', version: '1.0' },
  ],
  [
    'bare LF in chunks',
    `${ok(CHUNKED)}1¦\nh\n1;a=b\ni\n0\nA: 1\n\n`,
    'INVALID_LINE_ENDING',
    { body: 'hi', trailers: [['A', '1']] },
  ],
  [
    'folded lines',
    ok('A: 1 ', '¦ \t2', ' ', '\t3', 'B:', ' 4'),
    'INVALID_FIELD_NAME',
    {
      headers: [
        ['A', '1 2 3'],
        ['B', '4'],
      ],
    },
  ],
  [
    'a folded framing field',
    `${ok('Transfer-Encoding:', '¦ chunked')}${CHUNKS}`,
    'INVALID_FIELD_NAME',
    { body: 'hi' },
  ],
  [
    'blanks before a colon',
    `${ok('Content-Length¦ \t: 2')}hi`,
    'INVALID_FIELD_NAME',
    { headers: [['Content-Length', '2']], contentLength: 2 },
  ],
  [
    'control bytes in a value',
    ok('A: ¦\x01\x0b\x7f'),
    'INVALID_FIELD_VALUE',
    { headers: [['A', '\x01\x0b\x7f']] },
  ],
  [
    'a control byte in the reason',
    'HTTP/1.1 200 ¦\x01\r\n\r\n',
    'INVALID_STATUS',
    { reason: '\x01' },
  ],
  [
    'equal repeated lengths',
    `${ok('Content-Length: 2', '¦Content-Length: 02')}hi`,
    'INVALID_CONTENT_LENGTH',
    { contentLength: 2 },
  ],
  [
    'a list of equal lengths',
    `${ok('¦Content-Length: 2, 2')}hi`,
    'INVALID_CONTENT_LENGTH',
    { contentLength: 2 },
  ],
  [
    'blanks after a chunk size',
    `${ok(CHUNKED)}2¦ \t\r\nhi\r\n0 ;a\r\n\r\n`,
    'INVALID_CHUNK_SIZE',
    { body: 'hi' },
  ],
  [
    'empty lines before the status line',
    `¦\r\n\n${ok('Content-Length: 0')}\r\n`,
    'INVALID_VERSION',
    { count: 1, status: 200 },
  ],
  [
    'both framings',
    ok('Content-Length: 1', `¦${CHUNKED}`) + CHUNKS,
    'INVALID_TRANSFER_ENCODING',
    { body: 'hi', contentLength: undefined, keepAlive: false },
  ],
  [
    'a length beside another coding',
    `${ok('Content-Length: 1', '¦Transfer-Encoding: gzip')}hi`,
    'INVALID_TRANSFER_ENCODING',
    { body: 'hi', untilClose: true },
  ],
  [
    'chunked in HTTP/1.0',
    ok('Connection: keep-alive', `¦${CHUNKED}`).replace('1.1', '1.0') + CHUNKS,
    'INVALID_TRANSFER_ENCODING',
    { body: 'hi', keepAlive: false },
  ],
  [
    'lines that are no fields',
    `${ok('PHP¦ Warning: no Content-Length', ' in a.php', 'A: 1', ': b', '<br>', 'Notice', 'Content-Length: 2')}hi`,
    'INVALID_FIELD_NAME',
    {
      reason: 'X',
      headers: [
        ['A', '1'],
        ['Content-Length', '2'],
      ],
      body: 'hi',
      keepAlive: true,
    },
  ],
  [
    'a trailer that is no field',
    `${ok(CHUNKED)}0\r\nA¦(: 1\r\nB: 2\r\n\r\n`,
    'INVALID_FIELD_NAME',
    { trailers: [['B', '2']] },
  ],
  [
    'a length beside identity',
    `${ok('Content-Length: 2', '¦Transfer-Encoding: Identity')}hi`,
    'INVALID_TRANSFER_ENCODING',
    { body: 'hi', contentLength: 2, untilClose: false, otherCodings: false, keepAlive: false },
  ],
  [
    'an empty Transfer-Encoding',
    ok('¦Transfer-Encoding:', CHUNKED) + CHUNKS,
    'INVALID_TRANSFER_ENCODING',
    { body: 'hi', otherCodings: false },
  ],
];
for (const [name, wire, code, wanted] of MISTAKES) {
  testCases(test, 'response', [
    [`${name}, strictly`, wire, refused(code)],
    [`${name}, leniently`, wire.replace('¦', ''), wanted, LENIENT],
  ]);
}

testCases(
  test,
  'response',
  [
    [
      'a comma after chunked, which llhttp takes for another coding',
      ok(`¦${CHUNKED},`),
      'INVALID_TRANSFER_ENCODING',
    ],
    ['NUL in a value', ok('A: ¦\0'), 'INVALID_FIELD_VALUE'],
    ['a bare CR', ok('A: 1\r¦2'), 'INVALID_LINE_ENDING'],
    ['an indented first field', ok('¦ A: 1'), 'INVALID_FIELD_NAME'],
    ['NUL in a name', ok('A¦\0: 1'), 'INVALID_FIELD_NAME'],
    ['a bare CR in a skipped line', ok('A B\r¦C: 1'), 'INVALID_LINE_ENDING'],
    ...[
      'Content ¦Length: 2',
      'Content-Length ¦2',
      'Content-Encoding ¦gzip',
      'content ¦encoding: br',
      'Content-Range ¦bytes 2-3/4',
      'Content-Type ¦text/plain; charset=latin1',
      'content_length¦\x0b: 2',
      '¦\x0bTransfer-Encoding: chunked',
      '¦:Transfer-Encoding: chunked',
      'Transfer-Encoding¦\r\n : chunked',
    ].map((line) => [`the line ${JSON.stringify(line)}`, ok(line), 'INVALID_FIELD_NAME']),
    [
      'a bad length after a skipped line',
      ok('A B: 1', '¦Content-Length: x'),
      'INVALID_CONTENT_LENGTH',
    ],
    [
      'lengths that differ',
      ok('A : 1\n 2', 'Content-Length: 1', '¦Content-Length: 2'),
      'INVALID_CONTENT_LENGTH',
    ],
    ['a space inside a chunk size', `${ok(CHUNKED)}1 ¦0\r\n`, 'INVALID_CHUNK_SIZE'],
  ].map(([name, wire, code]) => [`${name}, even leniently`, wire, refused(code), LENIENT]),
);

test('expected methods are answered in order, however deep the pipeline gets', () => {
  const random = new Random(1);
  const sent = [];
  let body;
  const parser = new ResponseParser({
    onHead() {},
    onBody(view) {
      body = `${view}`;
    },
  });
  for (let step = 0; step < 2000; step++) {
    if (sent.length === 0 || random.below(9) < 5) {
      sent.push(random.pick(['GET', 'HEAD']));
      parser.expect(sent.at(-1));
      continue;
    }
    const wanted = sent.shift() === 'GET' ? 'x' : '';
    body = '';
    parser.feed(bytes(ok('Content-Length: 1') + wanted));
    assert.deepEqual([body, parser.idle], [wanted, true]);
  }
  assert.ok(sent.length > 64);
});

test.run();
