// Text, JSON and forms that are not in plain UTF-8, and parts that are not text.

import { readFileSync } from 'node:fs';
import iconv from 'iconv-lite';
import { assert, suite, tempDir } from '../../../support/harness.js';
import { rawClient, requestText } from '../../../support/raw-client.js';
import { connected, MULTIPART, multipart, namesIn, utf8 } from '../support.js';

const test = suite('server: charsets');
const URL_ENCODED = 'application/x-www-form-urlencoded';
const FORM = MULTIPART['Content-Type'];

const as = (charset, text) => iconv.encode(text, charset).toString('latin1');
const typed = (type) => `Content-Type: ${type}\r\n`;

/** `read(call, type, body)` gives what the call gave, or the status and the explanation. */
async function reader(options) {
  const directory = tempDir();
  const { server } = await connected(async (request, response) => {
    const call = request.path.slice(1);
    if (call !== 'form') return response.sendJson(await request[call]());
    const { fields, files } = await request.form({ directory, ...options });
    const stored = files.map((f) => [
      f.name,
      f.filename,
      f.basename,
      readFileSync(f.path, 'latin1'),
    ]);
    response.sendJson([...fields, ...stored]);
  });
  const read = async (call, types, body) => {
    const lines = [types].flat().map(typed).join('');
    const wire = requestText('POST', `/${call}`, {}, body).replace('\r\n', `\r\n${lines}`);
    const reply = await (await rawClient(server)).send(wire).reply();
    if (reply.status !== 200) return `${reply.status} ${reply.body}`;
    return JSON.parse(Buffer.from(reply.body, 'latin1'));
  };
  return Object.assign(read, { directory });
}

test('JSON is UTF-8 whatever its label, which decides only if it is not', async () => {
  const read = await reader();
  const json = '"Zoë"';
  for (const [charset, body] of [
    ['ISO-8859-1', utf8(json)],
    ['ISO-8859-1', as('latin1', json)],
    ['utf-16', utf8(json)],
    ['nonesuch', utf8(json)],
    ...['utf16le', 'utf16be', 'utf32le', 'utf32be'].flatMap((wide) => [
      ['utf-8', as(wide, json)],
      ['', as(wide, `\ufeff${json}`)],
    ]),
  ]) {
    assert.equal(await read('json', `text/plain; charset=${charset}`, body), 'Zoë', charset);
    assert.equal(await read('text', `application/ld+json; charset=${charset}`, body), json);
  }
  assert.equal(await read('json', 'a/b; charset=iso-2022-jp', '"\x1b$B@c\x1b(B"'), '雪');
  assert.equal(await read('json', [], utf8('"\ufffd"')), '\ufffd');
  assert.match(await read('json', [], as('latin1', json)), /^400.*not valid utf-8/s);
  assert.match(await read('json', [], '{"a" 1}'), /^400.*not JSON at position 5/s);
  assert.doesNotMatch(await read('json', [], 'x at position 7'), /7/);
});

test('bytes that break their label are refused, and U+FFFD itself is not', async () => {
  const read = await reader();
  for (const [charset, body] of [
    ['utf-8', 'Jos\xe9'],
    ['shift_jis', '\x90'],
    ['utf-16le', '\0\xd8a\0'],
    ['gbk', '\xff'],
  ]) {
    assert.match(await read('text', `text/plain; charset=${charset}`, body), /^400.*not valid/s);
  }
  for (const charset of ['utf-8', 'utf-16be', 'gb18030']) {
    assert.equal(await read('text', `a/b; charset=${charset}`, as(charset, 'a\ufffd')), 'a\ufffd');
  }
  assert.match(await read('form', `${URL_ENCODED}; charset=UTF-8`, 'n=%E9'), /^400.*utf-8/s);
  assert.match(await read('form', `${URL_ENCODED}; charset=zork`, 'n=%E9'), /^415.*"zork"/s);
  const body = multipart(['f', 'x', 'f'], ['_charset_', 'UTF-8'], ['n', '\xe9']);
  assert.match(await read('form', FORM, body), /^400.*utf-8/s);
  assert.deepEqual(namesIn(read.directory), []);
});

test('a Content-Type may be sent twice', async () => {
  const read = await reader();
  assert.equal(await read('text', ['a/b; charset=latin1', 'a/b'], '\xe9'), 'é');
  assert.deepEqual(await read('form', [URL_ENCODED, URL_ENCODED], 'a=b'), [['a', 'b']]);
  const body = multipart(['a', 'b']);
  assert.deepEqual(await read('form', ['application/json', FORM], body), [['a', 'b']]);
  assert.deepEqual(await read('form', `${FORM},C`, body.replaceAll('--B', '--B,C')), [['a', 'b']]);
});

test('a URL-encoded form is read by its charset, or else by _charset_', async () => {
  const read = await reader();
  for (const [parameter, body, want] of [
    ['; charset=ISO-8859-1', 'n=Jos%E9&&%e9+\xe9=%%4%2B=&x', { n: 'José', 'é é': '%%4+=', x: '' }],
    ['; charset=euc-kr', '=%8Cc', { '': '똠' }],
    ['; charset=utf-16', 'n=%C3%A9', { n: 'é' }],
    ['; charset=zork', 'n=%C3%A9', { n: 'é' }],
    ['; charset=utf-8', 'n=%EF%BF%BD', { n: '\ufffd' }],
    ['', 'n=%95%5C&_charset_=Shift_JIS', { n: '表', _charset_: 'Shift_JIS' }],
    ['', '_charset_=&n=%C3%A9', { _charset_: '', n: 'é' }],
    ['; charset=UTF-8', '_charset_=gbk&n=%C3%A9', { _charset_: 'gbk', n: 'é' }],
  ]) {
    assert.deepEqual(await read('form', URL_ENCODED + parameter, body), Object.entries(want), body);
  }
});

test('_charset_ decides for the text and the names of a multipart form, wherever it is', async () => {
  const read = await reader();
  // The second byte of this one is a backslash.
  const table = as('sjis', '表');
  const body = multipart(
    [table, table],
    ['file', table, `${table}/${table}.txt`],
    ['_charset_', 'Shift_JIS'],
    ['typed', table, undefined, typed('text/plain')],
    ['own', '\xe9', undefined, typed('text/plain; charset=latin1')],
    ['json', utf8('"é"'), undefined, typed('application/json')],
    ['word', '', '=?euc-kr?B?jGM=?='],
  );
  assert.deepEqual(await read('form', FORM, body), [
    ['表', '表'],
    ['_charset_', 'Shift_JIS'],
    ['typed', '表'],
    ['own', 'é'],
    ['json', '"é"'],
    ['file', '表/表.txt', '表.txt', table],
    ['word', '똠', '똠', ''],
  ]);
});

test('the charset of a multipart Content-Type decides for what is not UTF-8', async () => {
  const read = await reader();
  const body = multipart([as('koi8-r', 'я'), as('koi8-r', 'да')], [utf8('é'), utf8('é')]);
  const want = [
    ['я', 'да'],
    ['é', 'é'],
  ];
  assert.deepEqual(await read('form', `${FORM}; charset=koi8-r`, body), want);
});

test('a part without a filename is a file unless its type is text, JSON or XML', async () => {
  const read = await reader({ maxFieldBytes: 4, maxFileBytes: 8 });
  const post = (type, content) =>
    read('form', FORM, multipart(['a', content, undefined, typed(type)]));
  const png = '\x89PNG\r\n\x1a\n';
  for (const type of ['application/octet-stream', 'image/png', 'application/pdf; charset=utf-8']) {
    assert.deepEqual(await post(type, png), [['a', '', '', png]], type);
  }
  assert.deepEqual(await post('image/png', ''), [['a', '', '', '']]);
  assert.match(await post('image/png', `${png}!`), /^413.*maxFileBytes/s);
  const texts = ['Text/CSV', 'application/json', 'application/atom+xml', 'application/xml'];
  for (const type of [...texts, 'multipart/form-data', 'String']) {
    assert.deepEqual(await post(type, 'b'), [['a', 'b']], type);
  }
});

test.run();
