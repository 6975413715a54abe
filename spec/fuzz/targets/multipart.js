// Multipart bodies, valid and damaged, with data that is full of near boundaries.

import { posix, win32 } from 'node:path';
import { parsePieces } from '../../parser/multipart/support.js';
import { assert } from '../../support/harness.js';

const LIMITS = ['maxParts', 'maxPartHeadBytes', 'maxFieldBytes', 'maxFileBytes'];
const NAME_PIECES = ['a', 'b.txt', '..', '/', '\\', 'C:', ' ', ';', '=', '%', '"', '\n', '\0', 'é'];
const WORDS = ['\r\n', '\r\n\r\n', '--', '\r\n ', '\\"', '; name=x', "; filename*=utf-8''..%2f"];

const utf8 = (text) => Buffer.from(text).toString('latin1');

function nameOf(random) {
  if (random.oneIn(2)) return random.text(1, 20, 'abcdef[]._');
  return random.list(0, 5, () => random.pick(NAME_PIECES)).join('');
}

/** A parameter in one of the ways that senders write it. */
function parameterOf(random, key, value) {
  if (random.oneIn(8)) return `${key}*=UTF-8''${encodeURIComponent(value)}`;
  if (/^\w+$/.test(value) && random.oneIn(4)) return `${random.anyCase(key)}=${value}`;
  return `${key}="${utf8(value).replace(/["\n]/g, encodeURIComponent)}"`;
}

function partOf(random, delimiter) {
  const name = nameOf(random);
  const filename = random.oneIn(2) ? nameOf(random) : null;
  const parameters = [parameterOf(random, 'name', name)];
  if (filename !== null) parameters.push(parameterOf(random, 'filename', filename));
  const lines = [
    `Content-Disposition: ${['form-data', ...parameters].join(random.oneIn(8) ? ';\r\n\t' : '; ')}`,
  ];
  if (random.oneIn(2)) lines.push(`Content-Type: ${random.pick(['a/b', 'a/b; c=d', ''])}`);
  if (random.oneIn(8))
    lines.unshift(`X-${random.text(1, 4, 'aB-')}: ${random.text(0, 300, 'a :"')}`);
  const piece = () => {
    if (random.oneIn(60)) return 'x'.repeat(3500 + random.below(700)); // to the end of a window
    if (random.oneIn(3)) return random.text(0, 12);
    const cut = random.below(delimiter.length);
    return random.oneIn(2) ? delimiter.slice(0, cut) : delimiter.slice(cut);
  };
  const text = random.list(0, 4, piece).join('');
  const data = `\r\n${text}`.includes(delimiter) ? '' : text;
  return { head: lines.join('\r\n'), expected: [name, filename, data] };
}

export function generate(random) {
  const boundary = random.text(1, random.oneIn(2) ? 4 : 70, random.pick(['a', 'ab-', 'aB9-_:=']));
  const delimiter = `\r\n--${boundary}`;
  const padding = () => (random.oneIn(8) ? random.text(1, 3, ' \t') : '');
  const parts = random.list(1, 4, () => partOf(random, delimiter));
  let wire = parts
    .map(({ head, expected }) => `${delimiter}${padding()}\r\n${head}\r\n\r\n${expected[2]}`)
    .join('');
  wire = random.oneIn(4) ? random.text(0, 20, 'xy \r\n') + wire : wire.slice(2);
  wire += `${delimiter}--${padding()}${random.pick(['', '\r\n', `\r\nbye${delimiter}\r\n`])}`;
  let contentType = `multipart/form-data; boundary="${boundary}"`;
  const limits = random.oneIn(8)
    ? { [random.pick(LIMITS)]: random.below(random.pick([4, 90])) }
    : {};
  const damaged = !random.oneIn(3);
  if (damaged && random.oneIn(20)) contentType = random.mutate(contentType, WORDS);
  else if (damaged) wire = random.mutate(wire, [...WORDS, delimiter, `${delimiter}--`]);
  const expected = damaged ? null : parts.map((part) => part.expected);
  return { contentType, boundary, limits, pieces: random.cut(wire), expected };
}

/** The data of each part of an accepted body, found with nothing but `split`. */
function dataBySplitting(wire, boundary) {
  const start = `\n${wire}`.indexOf(`\n--${boundary}`);
  const sections = `\r\n${wire.slice(start)}`.split(`\r\n--${boundary}`).slice(1);
  const closing = sections.findIndex((section) => section.startsWith('--'));
  assert.ok(closing >= 0, 'accepted without a closing boundary');
  return sections.slice(0, closing).map((section) => {
    const headEnd = section.indexOf('\r\n\r\n');
    return headEnd < 0 ? '' : section.slice(headEnd + 4);
  });
}

export function check({ contentType, boundary, limits, pieces, expected }) {
  const wire = pieces.join('');
  const whole = parsePieces([wire], contentType, limits);
  assert.deepEqual(parsePieces(pieces, contentType, limits), whole, 'the cuts changed the result');
  const { parts, error } = whole;
  assert.ok(parts.length <= (limits.maxParts ?? Infinity));
  for (const { filename, basename = '', data } of parts) {
    const limit = filename === undefined ? limits.maxFieldBytes : limits.maxFileBytes;
    assert.ok(data.length <= (limit ?? Infinity));
    assert.ok(basename !== '..' && !basename.includes('\0'));
    for (const path of [posix, win32]) assert.equal(path.basename(basename), basename);
  }
  if (error) {
    assert.ok(error.offset >= 0 && error.offset <= wire.length);
    if (expected) assert.ok(error.message.includes(Object.keys(limits)[0]), error.message);
    return error.code;
  }
  assert.ok(parts.every((part) => part.ended));
  if (contentType.endsWith(`; boundary="${boundary}"`)) {
    assert.deepEqual(
      parts.map((part) => part.data),
      dataBySplitting(wire, boundary),
    );
  }
  if (expected) {
    assert.deepEqual(
      parts.map(({ name, filename = null, data }) => [name, filename, data]),
      expected,
    );
  }
  return 'ok';
}
