import { MultipartParser } from 'wirelathe/parser';
import { assert, suite } from '../../support/harness.js';
import { disposition, parse, parsePieces, partsOf, wireOf } from './support.js';

const test = suite('multipart part heads');
const A = disposition('name="a"');
const headOf = (lines) => partsOf(wireOf([lines, 'x']))[0];
const utf8 = (text) => Buffer.from(text).toString('latin1');

const names = [
  ['name=bare; filename=a b.txt', 'bare', 'a b.txt'],
  ['FILENAME="f" ;Name = "n";', 'n', 'f'],
  ['name=""; filename=""', '', ''],
  ['name=" a "; size=3; flag', ' a ', undefined],
  ['name="a; filename=b"', 'a; filename=b', undefined],
  ['name="f"; filename="a;b.txt"', 'f', 'a;b.txt'],
  ['name="f"; filename="a\\"b.txt"', 'f', 'a"b.txt'],
  ['name="f"; filename="a\\"; name=\\"b\\\\"', 'f', 'a"; name="b\\'],
  ['name="f"; filename="C:\\docs\\a.txt"', 'f', 'C:\\docs\\a.txt'],
  ['name="a\\"; filename="\\\\host\\b\\"', 'a\\', '\\\\host\\b\\'],
  ['name="a%22b%0D%0A"', 'a"b\r\n', undefined],
  ['name="f"; filename="a%22b%20%2522%2F%0a%.txt"', 'f', 'a"b%20%2522%2F%0a%.txt'],
  ['name="a\0\x1b\x7f"', 'a\0\x1b\x7f', undefined],
  [utf8('name="né"'), 'né', undefined],
  [utf8('name=à; filename="\ufeff雪😀.txt"'), 'à', '\ufeff雪😀.txt'],
  ['name="n\xe9"; filename="caf\xe9"', 'né', 'café'],
  [`name=f; filename="e.txt"; filename*=UTF-8''%e2%82%AC.txt`, 'f', '€.txt'],
  [`name=f; filename*=iso-8859-1'en'%C3%A9%; filename="e"`, 'f', 'Ã©%'],
  [`name*=utf-8''%C3%A9; filename*="utf-8''a%20b"`, 'é', 'a b'],
  [`name=f; filename*=klingon''%C1; filename=a`, 'f', 'a'],
];
for (const [parameters, name, filename] of names) {
  test(`reads ${JSON.stringify(parameters)}`, () => {
    const part = headOf(disposition(parameters));
    assert.deepEqual([part.name, part.filename], [name, filename]);
    assert.equal(part.basename === undefined, filename === undefined);
  });
}

const basenames = {
  'a..b.txt': 'a..b.txt',
  '.profile': '.profile',
  'C:\\docs\\a.txt': 'a.txt',
  'C:a.txt': 'a.txt',
  '../../docs/a.txt': 'a.txt',
  'a\\b/c\\d': 'd',
  'a\0%0D%0A.txt': 'a.txt',
  'folder/': '',
  '.': '',
  '..': '',
  'a/.. ': '',
  '.\0.': '',
  'C:D:..': '',
};
test('basename holds no path', () => {
  for (const [filename, basename] of Object.entries(basenames)) {
    assert.equal(
      headOf(disposition(`name=f; filename="${filename}"`)).basename,
      basename,
      filename,
    );
  }
  assert.equal(headOf(disposition(`name=f; filename*=utf-8''..%2F..%5Ca`)).basename, 'a');
});

test('takes fields in any order and case, and keeps them as sent', () => {
  const part = headOf(
    'content-TYPE:Text/Plain; a=b \r\nX-A: 1\r\nCONTENT-disposition: Form-Data;name=a',
  );
  assert.equal(part.name, 'a');
  assert.equal(part.contentType, 'Text/Plain; a=b');
  assert.deepEqual(part.headers, [
    ['content-TYPE', 'Text/Plain; a=b'],
    ['X-A', '1'],
    ['CONTENT-disposition', 'Form-Data;name=a'],
  ]);
});

test('heads as browsers write them read like any other, for every byte in a name or type', () => {
  const heads = [
    (text) => disposition(`name="a${text}22"`),
    (text) => `${disposition(`name="a"; filename="b${text}22"`)}\r\nContent-Type: c/d`,
    (text) => `${disposition('name="a"; filename="b"')}\r\nContent-Type: ${text}c/d${text}`,
  ];
  for (let byte = 0; byte < 256; byte++) {
    for (const head of heads) {
      const lines = head(String.fromCharCode(byte));
      const [usual, other] = [lines, lines.replace('C', 'c')].map((text) =>
        JSON.stringify(parsePieces([wireOf([text, 'x'])])),
      );
      assert.equal(usual, other.replace('"content-Disposition"', '"Content-Disposition"'));
    }
  }
});

test('an absent or empty Content-Type is undefined', () => {
  assert.equal(headOf(A).contentType, undefined);
  assert.equal(headOf(`${A}\r\nContent-Type: `).contentType, undefined);
});

test('unfolds a folded line', () => {
  const part = headOf('Content-Disposition: form-data;\r\n\t name="a"\r\nContent-Type:\r\n a/b');
  assert.deepEqual([part.name, part.contentType], ['a', 'a/b']);
});

const refused = [
  ['Content-Type: text/plain', /must be form-data, with a name/],
  ['Content-Disposition: attachment; name=a', /must be form-data/],
  [disposition('filename=a'), /with a name/],
  [disposition('name=a; NAME=b'), /repeated or badly quoted/],
  [disposition('name=a; filename=a.txt; filename=a.exe'), /repeated or badly quoted/],
  [disposition('name="a'), /badly quoted/],
  [disposition('name="a"b"'), /badly quoted/],
  [disposition('name=a"b'), /badly quoted/],
  [disposition('name=a; "b"'), /badly quoted/],
  [disposition('name=a; file name=b'), /badly quoted/],
  [disposition(`name=a; filename*=klingon''%C1`), /filename\* is not UTF-8/],
  [`${A}\r\n${A}`, /Content-Disposition is repeated/],
  [`${A}\r\nContent-Type: a/b\r\ncontent-type: c/d`, /Content-Type is repeated/],
  [`${A}\r\nContent-Type: a\0b`, /control character/],
  [`${A}\r\nnocolon`, /Name: value/],
  [`nocolon\r\n${A}`, /Name: value/],
  [`${A}\r\n: nameless`, /Name: value/],
  [`${A}\r\nX-A : 1`, /Name: value/],
  [` ${A}`, /Name: value/],
  [`${A}\r\n--frontier:1`, /Name: value/],
  [`${A}\nX-A: 1`, /must end in CRLF/],
  [`${A}\rX-A: 1`, /must end in CRLF/],
  [`${A}\r\r\nX-A: 1`, /must end in CRLF/],
  [`${A}\r\n\nX-A: 1`, /must end in CRLF/],
];
for (const [lines, message] of refused) {
  test(`refuses ${JSON.stringify(lines)}`, () => {
    const wire = wireOf([A, 'first'], [lines, 'x']);
    const { parts, error } = parse(wire);
    assert.deepEqual([error.code, error.status, parts.length], ['INVALID_PART', 400, 1]);
    assert.match(error.message, message);
    const start = wire.lastIndexOf(lines);
    assert.ok(error.offset >= start && error.offset < start + lines.length);
  });
}

test('encoded words are decoded in names and filenames, if they are all of the value', () => {
  const cases = [
    ['=?utf-8?B?w6QudHh0?=', 'ä.txt'],
    ['=?UTF-8?q?=C3=A4_b.txt?=', 'ä b.txt'],
    ['=?utf-8?B?ww==?= =?utf-8?B?pC50eHQ=?=', 'ä.txt'],
    ['=?iso-8859-1?Q?=E4?=', 'ä'],
    ['=?ISO-2022-JP?B?GyRCQGMbKEI=?=', '雪'],
    ['=?utf-8?B?Li4vYQ==?=', '../a', 'a'],
    ['=?utf-8?B?w6Q=?=.txt'],
    ['=?klingon?B?w6Q=?='],
    ['=?utf-8?B?5A==?='],
    ['=?utf-8?Q?a?= =?koi8-r?Q?b?='],
  ];
  for (const [sent, text = sent, base = text] of cases) {
    const heads = [];
    const disposition = `Content-Disposition: form-data; name="${sent}"; filename="${sent}"`;
    const handlers = { onPart: (part) => heads.push(part), onData() {} };
    new MultipartParser('multipart/form-data; boundary=B', handlers).feed(
      Buffer.from(`--B\r\n${disposition}\r\nContent-Type: a/b\r\n\r\n`),
    );
    assert.deepEqual([heads[0].name, heads[0].filename, heads[0].basename], [text, text, base]);
  }
});

test('a filename in numbered pieces is joined', () => {
  const names = [];
  const handlers = { onPart: (part) => names.push(part.filename), onData() {} };
  const parser = new MultipartParser('multipart/form-data; boundary=B', handlers);
  for (const pieces of [
    "filename*0*=utf-8''%C3;\r\n filename*1*=%A4; filename*2=%41",
    'filename*1=".txt"; filename*0="a b"',
  ]) {
    parser.feed(
      Buffer.from(`\r\n--B\r\nContent-Disposition: form-data; name=a; ${pieces}\r\n\r\n`),
    );
  }
  assert.deepEqual(names, ['ä%41', 'a b.txt']);
});

test.run();
