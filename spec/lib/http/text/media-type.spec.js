import iconv from 'iconv-lite';
import { decodeText, typeOfContent, typeOfName } from '../../../../dist/bundle/internals.js';
import { assert, fails, suite } from '../../../support/harness.js';

const test = suite('media types');
const JSON_TYPE = 'application/json';
const XML = 'application/xml';
const TEXT = 'text/plain; charset=utf-8';
const BINARY = 'application/octet-stream';

test('typeOfName goes by the extension alone', async () => {
  const types = {
    'a.HTML': 'text/html',
    'dir/a.tar.gz': 'application/gzip',
    html: undefined,
    '.html': undefined,
    'dir/.html': undefined,
    'a.html/b': undefined,
    'a.constructor': undefined,
  };
  for (const [name, type] of Object.entries(types))
    assert.equal(await typeOfName(name), type, name);
});

const record = { a: [1, -2.5e-30, true, false, null, {}, []], 'é"\\': '雪😀\n' };
const records = Array(100).fill(record);
const contents = {
  [JSON_TYPE]: [
    '{}',
    ' [1]\n',
    '\ufeff{"a":1}',
    JSON.stringify(records),
    JSON.stringify(records, null, 2),
  ],
  [XML]: [
    '<?xml version="1.0"?><a/>',
    '<a b="c"/>',
    '\n<s:a>b</s:a>\n',
    `<a>${'é'.repeat(9000)}</a>`,
  ],
  [TEXT]: [
    '',
    '42',
    'a=1&b=2',
    'tab\t, escape\x1b, form feed\f',
    '雪'.repeat(2000),
    '{a: 1}',
    '{"a": 1',
    '[2026-01-01] started [ok]\n'.repeat(100),
    '{"a":1}\n'.repeat(500),
    JSON.stringify(records).slice(0, -2),
    '<3',
    '<ada@example.com> wrote',
    '<b>bold</b> and <i>not</i>',
    '<!DOCTYPE html><title>a</title>',
    '<html><script>1</script></html>',
    '<?xml version="1.0"?><html xmlns="http://www.w3.org/1999/xhtml"></html>',
  ],
  [BINARY]: ['a\0b', '{"a":"\x01"}'],
};
for (const [type, samples] of Object.entries(contents)) {
  test(`typeOfContent finds ${type} in strings and in bytes`, () => {
    for (const sample of samples) {
      assert.equal(typeOfContent(sample), type, sample.slice(0, 60));
      assert.equal(typeOfContent(new TextEncoder().encode(sample)), type, sample.slice(0, 60));
    }
  });
}

test('bytes that are not UTF-8 are binary, unless a prefix merely ends inside a character', () => {
  assert.equal(typeOfContent(Buffer.from('caf\xe9 au lait', 'latin1'), true), BINARY);
  assert.equal(typeOfContent(Buffer.of(0x61, 0xff), true), BINARY);
  for (let length = 1; length < 4; length++) {
    const cut = Buffer.from('😀').subarray(0, length);
    assert.equal(typeOfContent(cut), BINARY);
    assert.equal(typeOfContent(cut, true), TEXT);
  }
});

test('a prefix of JSON is JSON wherever it ends, and one of XML needs its declaration', () => {
  const json = Buffer.from(JSON.stringify([record, record], null, 1));
  for (let length = 1; length <= json.length; length++) {
    assert.equal(typeOfContent(json.subarray(0, length), true), JSON_TYPE, `${length} bytes`);
  }
  assert.equal(typeOfContent('[section]\nkey', true), TEXT);
  assert.equal(typeOfContent('<?xml version="1.0"?><a>', true), XML);
  assert.equal(typeOfContent('<a>b</a>', true), TEXT);
});

test('only the ends of a large body are examined', () => {
  const body = Buffer.from(JSON.stringify(records));
  assert.equal(typeOfContent(body.fill(0, 1024, body.length - 128)), JSON_TYPE);
});

test('decodeText goes by the byte-order mark, then the charset, then UTF-8', () => {
  const cases = [
    ['c3a9', undefined, 'é'],
    ['c3a9ff', 'text/plain; charset=', 'é\ufffd'],
    ['c3a9', 'text/plain; a="; charset=koi8-r"', 'é'],
    ['efbbbfc3a9', 'text/plain; charset=latin1', 'é'],
    ['fffee900', 'text/plain; charset=nonsense', 'é'],
    ['feff00e9', 'text/plain; charset=utf-8', 'é'],
    ['e980', 'text/plain;CHARSET="ISO-8859-1"', 'é€'],
    ['90e1', 'text/plain; charset=Shift_JIS', '雪'],
  ];
  for (const [hex, type, text] of cases) {
    assert.equal(decodeText(new Uint8Array(Buffer.from(hex, 'hex')), type), text, hex);
  }
});

test('windows-1252 agrees with iconv-lite on every byte that it assigns', () => {
  for (let byte = 0; byte < 256; byte++) {
    const expected = iconv
      .decode(Buffer.of(byte), '1252')
      .replace('\ufffd', String.fromCharCode(byte));
    assert.equal(decodeText(Buffer.of(byte), 'text/plain; charset=windows-1252'), expected);
  }
});

test('labels mean what they mean in browsers, however they are spelt', () => {
  const cases = [
    ['8c63', 'euc-kr', '똠'],
    ['8c63', 'ks_c_5601-1987', '똠'],
    ['a2e39439fc36', 'gb2312', '€😀'],
    ['8862', 'big5', 'Ê̄'],
    ['87401a', 'x-sjis', '①\x1a'],
    ['ada1', 'euc-jp', '①'],
    ['1b244240631b2842', 'iso-2022-jp', '雪'],
    ['80', 'us-ascii', '€'],
    ['80', 'x-user-defined', '\uf780'],
    ['a4', 'iso-8859-16', '€'],
    ['c3a9', 'utf8mb4', 'é'],
    ['c3a9', 'binary', 'é'],
    ['2b4144772d', 'utf-7', '+ADw-'],
    ['e9', `"'ISO-8859-1'"`, 'é'],
    ['e9', '\\"latin1\\"', 'é'],
    ['80', 'ISO8859_1', '€'],
    ['80', 'latin-1', '€'],
    ['90e1', 'MS932', '雪'],
    ['82', 'IBM437', 'é'],
    ['fffe0000e9000000', 'utf-8', 'é'],
  ];
  for (const [hex, label, text] of cases) {
    assert.equal(decodeText(Buffer.from(hex, 'hex'), `text/plain; charset=${label}`), text, label);
  }
});

test('of repeated types the last valid one counts, as in the Fetch Standard', () => {
  const cases = [
    ['text/html; charset=koi8-r, text/html; charset=koi8-r', 'И'],
    ['text/html; charset=koi8-r, text/html', 'И'],
    ['text/html; charset=latin1, text/html; charset=koi8-r', 'И'],
    ['text/html; charset=koi8-r, */*, nonsense, ', 'И'],
    ['text/html; a="b, c/d"; charset=koi8-r', 'И'],
    ['text; charset=koi8-r, html', 'И'],
    ['text/html; charset=koi8-r, text/plain', '\ufffd'],
    [',', '\ufffd'],
  ];
  for (const [type, text] of cases) assert.equal(decodeText(Buffer.of(0xe9), type), text, type);
});

test('an unknown charset is read as UTF-8, and is DECODE if it is not that', async () => {
  assert.equal(decodeText(Buffer.from('é'), 'a/b; charset=klingon'), 'é');
  await fails(() => decodeText(Buffer.of(0xe9), 'a/b; charset=klingon'), 'DECODE', /"klingon"/);
});

test.run();
