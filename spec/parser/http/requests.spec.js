// What a request parser takes and what it refuses, including where parsers differ.

import { assert, suite } from '../../support/harness.js';
import { parse, testCases } from './support.js';

const test = suite('requests');
const get = (...lines) => `GET / HTTP/1.1\r\n${lines.map((line) => `${line}\r\n`).join('')}\r\n`;
const old = (...lines) => get(...lines).replace('1.1', '1.0');
const refused = (code, message) => ({ code, status: 400, ...(message && { message }) });
const LINE_ENDING = refused('INVALID_LINE_ENDING');
const NAME = refused('INVALID_FIELD_NAME');
const LENGTH = refused('INVALID_CONTENT_LENGTH');
const CODING = refused('INVALID_TRANSFER_ENCODING');
const UPGRADE = ['Connection: keep-alive, Upgrade', 'Upgrade: websocket'];

// The request line.
testCases(test, 'request', [
  [
    'a plain GET',
    get('Host: a'),
    {
      method: 'GET',
      target: '/',
      version: '1.1',
      headers: [['Host', 'a']],
      keepAlive: true,
      contentLength: undefined,
      chunked: false,
      upgrade: false,
      complete: true,
    },
  ],
  ['an empty stream', '', { count: 0 }],
  ...['POST', 'GETS', 'GE', 'get', 'M-SEARCH', "!#$%&'*+-.^_`|~09AZaz"].map((method) => [
    `the method ${method}`,
    `${method} * HTTP/1.0\r\n\r\n`,
    { method, target: '*', version: '1.0' },
  ]),
  ...['/\xce\xb4\x80\xff', '/a#b', '/\\^{}"<>|', 'http://u:p@h:1/%zz'].map((target) => [
    `the target ${JSON.stringify(target)} passes untouched`,
    `GET ${target} HTTP/1.1\r\n\r\n`,
    { target },
  ]),
  ['empty lines around requests', `\r\n\r\n${get()}\r\n${get()}\r\n`, { count: 2 }],
  ['a bare LF before a request', `¦\n${get()}`, LINE_ENDING],
  ['a bare CR before a request', `\r¦${get()}`, LINE_ENDING],
  ['a space before the method', `¦ ${get()}`, refused('INVALID_METHOD')],
  ['a TLS hello fails at once', '¦\x16\x03\x01', refused('INVALID_METHOD', /speak TLS/)],
  [
    'garbage after a request',
    `${get()}¦{`,
    { ...refused('INVALID_METHOD', /byte 18: unexpected '{'/), count: 1 },
  ],
  ['a tab after the method', 'GET¦\t/ HTTP/1.1\r\n\r\n', refused('INVALID_METHOD', /0x09/)],
  ['an empty target', 'GET ¦ HTTP/1.1\r\n\r\n', refused('INVALID_TARGET')],
  ['DEL in a target', 'GET /¦\x7f HTTP/1.1\r\n\r\n', refused('INVALID_TARGET')],
  ['HTTP/0.9', 'GET /¦\r\n\r\n', refused('INVALID_TARGET')],
  ['two spaces before the version', 'GET / ¦ HTTP/1.1\r\n\r\n', refused('INVALID_VERSION')],
  ['a version in lower case', 'GET / ¦http/1.1\r\n\r\n', refused('INVALID_VERSION')],
  ['a space after the version', 'GET / HTTP/1.1¦ \r\n\r\n', refused('INVALID_VERSION')],
  ['the preface of HTTP/2', 'PRI * HTTP/¦2.0\r\n\r\n', { code: 'INVALID_VERSION', status: 505 }],
  ['HTTP/1.2', 'GET / HTTP/1.¦2\r\n\r\n', { code: 'INVALID_VERSION', status: 505 }],
  ['a bare LF after the version', 'GET / HTTP/1.1¦\n\r\n', LINE_ENDING],
]);

// Field lines.
testCases(test, 'request', [
  [
    'values are trimmed of blanks only',
    get('A:\t 1 \t2\t ', 'b:', 'C: \xa0x\xa0'),
    {
      headers: [
        ['A', '1 \t2'],
        ['b', ''],
        ['C', '\xa0x\xa0'],
      ],
    },
  ],
  ['a bare LF after a value', get('A: 1¦\nB: 2'), LINE_ENDING],
  ['a bare CR in a value', get('A: 1\r¦B: 2'), LINE_ENDING],
  ['a bare LF as the empty line', 'GET / HTTP/1.1\r\n¦\n', LINE_ENDING],
  ['a bare CR as the empty line', 'GET / HTTP/1.1\r\n\r¦x', LINE_ENDING],
  ['a folded line', get('A: 1', '¦ 2'), refused('INVALID_FIELD_NAME', /folded/)],
  ['an indented first field', get('¦\tA: 1'), NAME],
  ['a space before the colon', get('A¦ : 1'), NAME],
  ['an empty name', get('¦: 1'), NAME],
  ['a line without a colon', get('Abc¦'), NAME],
  ...['\0', '\x01', '\x1f', '\x7f'].map((byte) => [
    `${JSON.stringify(byte)} in a value`,
    get(`A: 1¦${byte}`),
    refused('INVALID_FIELD_VALUE'),
  ]),
  ['leniency is not for requests', get('A: 1¦\nB: 2'), LINE_ENDING, { lenient: true }],
  [
    'a stream that ends in a head',
    'GET / HTTP/1.1\r\n\r¦',
    refused('UNEXPECTED_EOF', /inside a head/),
  ],
]);

// Framing.
testCases(test, 'request', [
  ['a body with a length', `${get('content-LENGTH: 003')}abc`, { contentLength: 3, body: 'abc' }],
  ['blanks around a length', `${get('Content-Length:\t 1\t')}a${get()}`, { count: 2 }],
  [
    'a short body',
    `${get('Content-Length: 5')}abc¦`,
    { ...refused('UNEXPECTED_EOF', /with 2 of/), complete: false },
  ],
  ...[999_999_999, 2 ** 32 + 1, 2 ** 53 - 1].map((length) => [
    `a length of ${length}`,
    get(`Content-Length: ${length}`),
    { contentLength: length, outcome: 'incomplete' },
  ]),
  ...['', '+1', '-1', '0x1', '1e3', '1.0', '1 1', '1,1', '1:', '/', '\xa01', 2 ** 53].map(
    (value) => [`Content-Length: ${value}`, get('A: b', `¦Content-Length: ${value}`), LENGTH],
  ),
  ['equal repeated lengths', get('Content-Length: 0', '¦Content-Length: 0'), LENGTH],
  ['a length, then chunked', get('Content-Length: 0', '¦Transfer-Encoding: chunked'), CODING],
  ['chunked, then a length', get('¦Transfer-Encoding: chunked', 'Content-Length: 0'), CODING],
  ['chunked in HTTP/1.0', old('¦Transfer-Encoding: chunked'), CODING],
  [
    'chunked in two fields',
    get('Transfer-Encoding: chunked', '¦Transfer-Encoding: chunked'),
    CODING,
  ],
  ...[
    '',
    'gzip',
    'identity',
    'chunked, gzip',
    'chunked, chunked',
    'chunked,',
    ',chunked',
    'chunked;q=1',
    '"chunked"',
    'xchunked',
    'chunkedx',
    'chunkex',
    'chunked\xa0',
  ].map((value) => [`Transfer-Encoding: ${value}`, get(`¦Transfer-Encoding: ${value}`), CODING]),
  [
    'chunked in any case',
    `${get('TRANSFER-ENCODING: Chunked')}0\r\n\r\n`,
    { chunked: true, otherCodings: false },
  ],
  [
    'a coding before chunked',
    `${get('Transfer-Encoding: gzip', 'Transfer-Encoding: chunked')}0\r\n\r\n`,
    { chunked: true, otherCodings: true },
  ],
  ['the offset of a fault in a later request', `${get()}\r\n${get('¦Content-Length: x')}`, LENGTH],
]);

// The connection, and what a server checks.
testCases(test, 'request', [
  ['HTTP/1.0 closes', old(), { keepAlive: false }],
  ['HTTP/1.0 with keep-alive', old('Connection: Keep-Alive'), { keepAlive: true }],
  ['close', get('Connection: close'), { keepAlive: false }],
  ['close in a list', get('Connection: te ,\tCLOSE'), { keepAlive: false }],
  [
    'close beats keep-alive',
    old('Connection: close', 'Connection: keep-alive'),
    { keepAlive: false },
  ],
  ['a word that starts with close', get('Connection: closed'), { keepAlive: true }],
  ['parsing goes on after close', get('Connection: close') + get(), { count: 2 }],
  ['an upgrade', `${get(...UPGRADE)}\0raw`, { outcome: 'upgrade', upgrade: true, rest: '\0raw' }],
  [
    'an upgrade comes after its body',
    `${get(...UPGRADE, 'Content-Length: 2')}abcd`,
    { outcome: 'upgrade', body: 'ab', rest: 'cd' },
  ],
  ['Upgrade alone', get(UPGRADE[1]), { upgrade: false }],
  ['the upgrade option alone', get(UPGRADE[0]), { upgrade: false }],
  ['an empty Upgrade', get(UPGRADE[0], 'Upgrade:'), { upgrade: false }],
  ['an upgrade in HTTP/1.0', old(...UPGRADE), { upgrade: false }],
  ['CONNECT', 'CONNECT a:1 HTTP/1.0\r\n\r\nraw', { outcome: 'upgrade', rest: 'raw' }],
  [
    'CONNECT with no content',
    'CONNECT a:1 HTTP/1.1\r\nContent-Length: 0\r\n\r\nraw',
    { outcome: 'upgrade', rest: 'raw' },
  ],
  [
    'CONNECT with a length, which llhttp ignores',
    'CONNECT a:1 HTTP/1.1\r\n¦Content-Length: 1\r\n\r\nraw',
    LENGTH,
  ],
  ['CONNECT in chunks', 'CONNECT a:1 HTTP/1.1\r\n¦Transfer-Encoding: chunked\r\n\r\n', CODING],
  ['no Host and no Expect', get('Hosts: a', 'Except: a'), { hostCount: 0, hasExpect: false }],
  ['three Hosts', get('Host: a', 'host: a', 'HOST: b'), { hostCount: 3 }],
  ...['', 'a.b-c_d:80', '[::1]:80', "%41~!$&'()*+,;=", 'a '].map((host) => [
    `Host: ${host}`,
    get(`Host: ${host}`),
    { hostCount: 1, hostIsValid: true },
  ]),
  ...['a b', 'a/b', 'u@h', 'a?', 'a#', 'a\\', '\xe9'].map((host) => [
    `Host: ${host}`,
    get(`Host: ${host}`),
    { hostCount: 1, hostIsValid: false },
  ]),
  ['Expect', get('expect: 100-continue'), { hasExpect: true }],
]);

test('an error never repeats a value, which may be a credential', () => {
  const { error } = parse('request', [get('Authorization: secret\0')]);
  assert.equal(error.message, 'Bad HTTP request at byte 37: unexpected 0x00 in a field value');
});

test.run();
