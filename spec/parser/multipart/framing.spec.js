import { assert, suite } from '../../support/harness.js';
import { disposition, parse, partsOf, wireOf } from './support.js';

const test = suite('multipart framing');
const A = disposition('name="a"');
const B = disposition('name="b"');
const OPEN = `--frontier\r\n${A}\r\n\r\n`;
const dataOf = (wire, contentType) => partsOf(wire, contentType).map((part) => part.data);

const accepted = {
  'parts in order': [wireOf([A, '1'], [B, '2'], [A, '3']), ['1', '2', '3']],
  'no final CRLF': [`${OPEN}1\r\n--frontier--`, ['1']],
  'a final LF alone': [`${OPEN}1\r\n--frontier--\n`, ['1']],
  'a preamble': [`some\r\n--front\r\ntext --frontier\r\n${wireOf([A, '1'])}`, ['1']],
  'a preamble that ends in a bare LF': [`text\n${wireOf([A, '1'], [B, '2'])}`, ['1', '2']],
  'an epilogue, whatever it holds': [wireOf([A, '1']) + wireOf([B, '2']), ['1']],
  'padding after each boundary': [`--frontier \t\r\n${A}\r\n\r\n1\r\n--frontier-- \t\r\n`, ['1']],
  'an empty form': ['--frontier--\r\n', []],
  'an empty form after a line break': ['\r\n--frontier--', []],
  'empty parts': [wireOf([A, ''], [B, '']), ['', '']],
  'a head with no body after it': [`${OPEN}--frontier\r\n${B}\r\n\r\n--frontier--`, ['', '']],
};
for (const [name, [wire, data]] of Object.entries(accepted)) {
  test(`accepts ${name}`, () => assert.deepEqual(dataOf(wire), data));
}

test('keeps data that is nearly a delimiter, at the start, middle and end of a part', () => {
  const delimiter = '\r\n--frontier';
  const nearly = ['\n--frontier', '\r--frontier', 'x--frontier--', '\r\r\n\r', '\r\n--Frontier'];
  for (let length = 1; length < delimiter.length; length++) {
    nearly.push(delimiter.slice(0, length), delimiter.slice(2, length));
  }
  for (const text of nearly) {
    const data = `${text}.${text}${text.startsWith('\r') ? text : ''}`;
    assert.deepEqual(dataOf(wireOf([A, data])), [data]);
  }
});

test('keeps a line that differs from the delimiter in any one byte', () => {
  const delimiter = '\r\n--frontier';
  for (let at = 0; at < delimiter.length; at++) {
    const data = `.${delimiter.slice(0, at)}?${delimiter.slice(at + 1)}\r\n.`;
    assert.deepEqual(dataOf(wireOf([A, data])), [data]);
  }
});

test('passes every byte value untouched', () => {
  const data = String.fromCharCode(...Array(256).keys());
  assert.deepEqual(dataOf(wireOf([A, data])), [data]);
});

test('leaves a transfer encoding and a Content-Length to the caller', () => {
  const head = `${A}\r\nContent-Transfer-Encoding: base64\r\nContent-Length: 1`;
  assert.deepEqual(dataOf(wireOf([head, 'aGk='])), ['aGk=']);
});

const badBoundaries = {
  'text after a boundary': [`${OPEN}1\r\n--frontier`, 'x\r\n--frontier--'],
  'a bare LF after a boundary': ['--frontier', `\n${A}\n\n1\n--frontier--`],
  'a bare CR after a boundary': [`${OPEN}1\r\n--frontier\r`, 'x\r\n--frontier--'],
  'one hyphen after a boundary': [`${OPEN}1\r\n--frontier-`, '\r\n'],
  'hyphens after padding': [`${OPEN}1\r\n--frontier `, '--'],
  'a longer boundary in the preamble': ['--frontier', `s\r\n${wireOf([A, '1'])}`],
  'a mistyped opening boundary': [`--frontjer\r\n${A}\r\n\r\n1\r\n--frontier-`, '-'],
};
for (const [name, [good, bad]] of Object.entries(badBoundaries)) {
  test(`refuses ${name}, without ending the part`, () => {
    const { parts, error } = parse(good + bad);
    assert.deepEqual(
      [error.code, error.status, error.offset],
      ['INVALID_BOUNDARY', 400, good.length],
    );
    assert.ok(parts.every((part) => !part.ended));
  });
}

test('refuses text on the line of the closing boundary, which would hide later parts', () => {
  for (const text of ['x', ' x']) {
    const { error } = parse(`${OPEN}1\r\n--frontier--${text}\r\n${wireOf([B, '2'])}`);
    assert.equal(error.code, 'INVALID_BOUNDARY');
  }
});

test('a body cut anywhere before its closing boundary fails, and ends no part early', () => {
  const wire = wireOf([A, 'one'], [B, 'two']).trimEnd();
  for (let length = 0; length < wire.length; length++) {
    const { parts, error } = parse(wire.slice(0, length));
    assert.deepEqual([error.code, error.status, error.offset], ['UNEXPECTED_EOF', 400, length]);
    for (const part of parts) assert.ok(!part.ended || part.data === 'one');
  }
});

const long = 'x'.repeat(250);
const contentTypes = {
  'Multipart/Form-Data;BOUNDARY=aB': 'aB',
  'multipart/form-data; charset=utf-8; boundary="a; b=c:d" ; x': 'a; b=c:d',
  'multipart/form-data; boundary = ----=_Part_1/2;': '----=_Part_1/2',
  'multipart/form-data; note="boundary=no"; boundary=-': '-',
  [`multipart/form-data; boundary=${long}`]: long,
};
for (const [contentType, boundary] of Object.entries(contentTypes)) {
  test(`finds the boundary in ${contentType.slice(0, 70)}`, () => {
    const data = 'y'.repeat(300);
    assert.deepEqual(dataOf(wireOf([A, data]).replaceAll('frontier', boundary), contentType), [
      data,
    ]);
  });
}

test('answers 415 for a type that is not multipart', () => {
  for (const type of [
    'application/json; boundary=frontier',
    'multipart',
    'multipart/a/b; boundary=frontier',
    '',
    null,
  ]) {
    const { error } = parse('', type);
    assert.deepEqual([error.code, error.status], ['INVALID_CONTENT_TYPE', 415]);
  }
});

test('answers 400 for a boundary that is missing, doubtful or unusable', () => {
  const endings = ['', '=', '=""', '=a; boundary=b', '="a', '=é', '="a\rb"', `=${long}x`];
  for (const ending of endings) {
    const { error } = parse('', `multipart/form-data; boundary${ending}`);
    assert.deepEqual([error.code, error.status], ['INVALID_BOUNDARY', 400], ending);
  }
});

test('reads other multipart types, whose parts need no name or head', () => {
  const named = 'Content-Disposition: attachment; filename=a.txt';
  const wire = `--frontier\r\n\r\n0\r\n${wireOf(['Content-Range: bytes 0-0/9', '1'], [named, '2'])}`;
  const parts = partsOf(wire, 'multipart/mixed; boundary=frontier');
  assert.deepEqual(
    parts.map(({ name, filename, data, headers }) => [name, filename, data, headers.length]),
    [
      ['', undefined, '0', 0],
      ['', undefined, '1', 1],
      ['', 'a.txt', '2', 1],
    ],
  );
});

test.run();
