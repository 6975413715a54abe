// What the request and response targets share: their inputs, and what must hold for each.

import assert from 'node:assert/strict';
import { validStream } from '../parser/http/generate.js';
import { llhttpMessages } from '../parser/http/llhttp.js';
import { parse, withoutKernel } from '../parser/http/support.js';

export const WORDS = [
  ...[
    '\r\n',
    '\n',
    '\r\n\r\n',
    '\r\n ',
    '0\r\n\r\n',
    ', ',
    ';a="',
    'chunked',
    'ffffffff',
    '9999999999',
  ],
  ...[
    'Content-Length: 3',
    'Content-Length: 0',
    'Transfer-Encoding: chunked',
    'Transfer-Encoding: gzip',
  ].map((line) => `${line}\r\n`),
  ...['Connection: upgrade\r\nUpgrade: x', 'Connection: close', 'Host: a'].map(
    (line) => `${line}\r\n`,
  ),
  ...['CONNECT a:1 HTTP/1.1\r\n', 'HTTP/1.1 101 \r\n', 'HTTP/1.0 200\r\n'],
];

export function generateStream(random, kind) {
  let { wire } = validStream(random, kind);
  if (!random.oneIn(8)) wire = random.mutate(wire, WORDS);
  const options = {};
  if (random.oneIn(10)) options.maxHeadBytes = random.below(200);
  if (random.oneIn(20)) options.maxFields = random.below(6);
  if (random.oneIn(20)) options.maxChunkLineBytes = random.below(12);
  if (kind === 'response') {
    options.lenient = random.oneIn(2);
    if (random.oneIn(8))
      options.methods = random.list(1, 3, () => random.pick(['GET', 'HEAD', 'CONNECT']));
  }
  return { pieces: random.cut(wire), options };
}

/** As `deepEqual`, which is too slow to run on every input. */
function same(actual, expected, what) {
  if (JSON.stringify(actual) === JSON.stringify(expected)) return;
  assert.fail(`${what}:\n${JSON.stringify(actual)}\n${JSON.stringify(expected)}`);
}

function compareWithLlhttp(kind, wire, messages) {
  // llhttp takes a tab after `chunked` as part of the coding, against RFC 9110 §5.5.
  if (kind === 'response' && /chunked *\t/i.test(wire)) return;
  for (const [index, theirs] of llhttpMessages(kind, wire).entries()) {
    const ours = messages[index];
    if (!ours?.complete) return;
    // llhttp lets a 1xx that it does not know have a body, against RFC 9112 §6.3.
    if (ours.status > 103 && ours.status < 200) return;
    // Where two parsers agree on each field and each byte of the body, they agree on the boundary.
    const parts = ({ target, status, headers, body, trailers }) => [
      target,
      status,
      headers,
      body,
      trailers,
    ];
    same(parts(ours), parts(theirs), `llhttp reads message ${index} differently`);
  }
}

/** `parse` lets nothing but a ParseError pass. */
export function checkStream(kind, { pieces, options }) {
  const wire = pieces.join('');
  const whole = parse(kind, [wire], options);
  same(parse(kind, pieces, options), whole, 'the cuts change the result');
  same(
    withoutKernel(() => parse(kind, [wire], options)),
    whole,
    'the scanners disagree',
  );
  assert.ok(!whole.error || whole.error.offset <= wire.length, 'an offset past the input');
  if (!options.methods) compareWithLlhttp(kind, wire, whole.messages);
  return whole.error?.code ?? whole.outcome;
}
