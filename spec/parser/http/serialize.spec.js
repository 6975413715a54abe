// Writing heads and chunks.

import {
  chunkHeader,
  lastChunk,
  serializeRequestHead,
  serializeResponseHead,
} from 'wirelathe/parser';
import { fieldLine } from '../../../dist/bundle/internals.js';
import { Random } from '../../fuzz/random.js';
import { assert, suite } from '../../support/harness.js';
import { validStream } from './generate.js';
import { parse, thrownBy } from './support.js';

const test = suite('serialisers');
const request = (head) => serializeRequestHead({ method: 'GET', target: '/', ...head });
const response = (head) => serializeResponseHead({ status: 200, ...head });
const refused = (work) => thrownBy(work, 'INVALID_ARGUMENT').message;

test('start lines, with their defaults', () => {
  assert.equal(request(), 'GET / HTTP/1.1\r\n\r\n');
  assert.equal(request({ method: 'get', target: '*', version: '1.0' }), 'get * HTTP/1.0\r\n\r\n');
  assert.equal(response({ status: 404 }), 'HTTP/1.1 404 Not Found\r\n\r\n');
  assert.equal(response({ status: 999, version: '1.0' }), 'HTTP/1.0 999 \r\n\r\n');
  assert.equal(response({ status: 100, reason: 'Go\ton' }), 'HTTP/1.1 100 Go\ton\r\n\r\n');
});

test('every form of headers keeps order and case', () => {
  const pairs = [
    ['b', '1'],
    ['b', '2:3'],
    ['A', '4'],
  ];
  for (const headers of [
    { b: ['1', '2:3'], none: [], A: 4 },
    pairs,
    pairs.values(),
    'b: 1\r\nb:2:3 \nA:\t4\r\n\r\n',
  ]) {
    assert.equal(request({ headers }), 'GET / HTTP/1.1\r\nb: 1\r\nb: 2:3\r\nA: 4\r\n\r\n');
  }
  assert.equal(lastChunk(new Headers({ a: '1' })), '0\r\na: 1\r\n\r\n');
  assert.equal(fieldLine('A', '1'), 'A: 1\r\n');
});

test('chunks', () => {
  assert.deepEqual([1, 255, 2 ** 40].map(chunkHeader), ['1\r\n', 'ff\r\n', '10000000000\r\n']);
  assert.equal(lastChunk(), '0\r\n\r\n');
  for (const length of [0, -1, 1.5, Number.NaN, 2 ** 53, '5']) refused(() => chunkHeader(length));
});

const PLACES = [
  [
    'method',
    'request',
    (text) => request({ method: text }),
    (text) => `${text} / HTTP/1.1\r\n\r\n`,
  ],
  [
    'target',
    'request',
    (text) => request({ target: text }),
    (text) => `GET ${text} HTTP/1.1\r\n\r\n`,
  ],
  [
    'reason',
    'response',
    (text) => response({ reason: text }),
    (text) => `HTTP/1.1 200 ${text}\r\n\r\n`,
  ],
  [
    'name',
    'request',
    (text) => request({ headers: [[text, '1']] }),
    (text) => `GET / HTTP/1.1\r\n${text}: 1\r\n\r\n`,
  ],
  [
    'value',
    'request',
    (text) => request({ headers: { A: text } }),
    (text) => `GET / HTTP/1.1\r\nA: ${text}\r\n\r\n`,
  ],
];
for (const [place, kind, write, wireOf] of PLACES) {
  test(`a ${place} may hold just what the parser reads back`, () => {
    for (let code = 0; code < 256; code++) {
      const text = `secret${String.fromCharCode(code)}z`;
      const [message] = parse(kind, [wireOf(text)]).messages;
      const [name, value] = message?.headers[0] ?? [];
      if ({ ...message, name, value }[place] === text) assert.equal(write(text), wireOf(text));
      else
        assert.doesNotMatch(
          refused(() => write(text)),
          /secret/,
        );
    }
  });

  test(`a ${place} must be a latin1 string, without a line end`, () => {
    // As latin1, U+010D and U+010A would become CR and LF.
    assert.match(
      refused(() => write('a\u010d\u010a')),
      /U\+010D \(at index 1\).*latin1/,
    );
    for (const wrong of ['a\n', null, {}, Symbol()]) refused(() => write(wrong));
  });
}

test('what is missing or malformed is refused', () => {
  for (const head of [{ method: '' }, { target: '' }, { target: undefined }, { version: '2' }])
    refused(() => request(head));
  for (const status of [99, 1000, 200.5, '200', undefined]) refused(() => response({ status }));
  const wrong = [
    null,
    5,
    'no colon',
    'A : 1',
    'A: 1\rB: 2',
    ['ab'],
    [['A']],
    { '': '1' },
    { A: Symbol() },
    { A: ['1', '\n'] },
    { A: Number.NaN },
  ];
  for (const headers of wrong) {
    refused(() => request({ headers }));
    refused(() => lastChunk(headers));
  }
  refused(() => fieldLine('A', '1\r\nB: 2'));
});

for (const [kind, write] of [
  ['request', request],
  ['response', response],
]) {
  test(`${kind}s that are written parse back the same`, () => {
    for (let seed = 0; seed < 500; seed++) {
      const random = new Random(seed);
      const { messages } = parse(kind, [validStream(random, kind).wire]);
      const wires = messages.map((message) => {
        if (!message.chunked) return write(message) + message.body;
        const chunks = random
          .cut(message.body)
          .map((data) => `${chunkHeader(data.length)}${data}\r\n`);
        return write(message) + chunks.join('') + lastChunk(message.trailers);
      });
      assert.deepEqual(parse(kind, wires), { outcome: 'ok', messages }, `seed ${seed}`);
    }
  });
}

test.run();
