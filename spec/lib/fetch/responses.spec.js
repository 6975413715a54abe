// What wirelathe/fetch makes of a response, beside Node's fetch.

import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { inspect } from 'node:util';
import zlib from 'node:zlib';
import { assert, suite } from '../../support/harness.js';
import { reply, scripted } from '../../support/scripted-server.js';
import { allAlike, ours, outcome, seenHead, undiciMajor } from './support.js';

const test = suite('fetch: responses');

const get = (fetch, url) => fetch(url);
const HEAD = 'HTTP/1.1 200 OK\r\n';
const CHUNKED = `${HEAD}Transfer-Encoding: chunked\r\n\r\n`;
const TEXT = 'abcdefghij'.repeat(20_000);
const closing = (wire) => (_request, socket) => void socket.end(wire, 'latin1');
const wires = (all) =>
  allAlike(all.map((wire) => [closing(wire), get, { label: inspect(wire).slice(0, 150) }]));
/** Each use, of a body that comes with its head and of one that comes later. */
const uses = (all, body = '{"a":"é"}', ...fields) =>
  allAlike(
    all.flatMap((use) => {
      const wire = reply(200, body, ...fields);
      const late = (_request, socket) => {
        socket.write(wire.subarray(0, -2));
        setTimeout(() => socket.write(wire.subarray(-2)), 5);
      };
      const work = async (fetch, url) => use(await fetch(url));
      return [() => wire, late].map((script) => [script, work, { label: `${script.name} ${use}` }]);
    }),
  );

test('statuses and reasons', async () => {
  const lines = ['200', '200 ', '200  a  b ', '200 \xc3\xa9', '200 \xe9', '201 a\tb', '999 Odd'];
  lines.push('204 No', '205 Reset', '304 Same', '300 Many', '401 Who', '407 Proxy', '600 Six');
  await wires(lines.map((line) => `HTTP/1.1 ${line}\r\nContent-Length: 0\r\n\r\n`));
  await wires([
    'HTTP/1.0 200 OK\r\n\r\nto the end',
    'HTTP/1.1 205 Reset\r\nContent-Length: 2\r\n\r\nab',
    'HTTP/1.1 304 Same\r\nContent-Length: 2\r\n\r\n',
    `HTTP/1.1 103 Hints\r\nLink: a\r\n\r\nHTTP/1.1 102 Busy\r\n\r\n${reply(200, 'a')}`,
    `HTTP/1.1 100 Continue\r\n\r\n${reply(200, 'a')}`,
    'HTTP/1.1 101 Switch\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n',
  ]);
  const post = (fetch, url) => fetch(url, { method: 'POST', body: 'a' });
  await allAlike([
    [() => reply(421, 'misdirected'), get],
    [() => reply(421, 'misdirected'), post],
    [() => reply(401, 'who', 'WWW-Authenticate: Basic'), post],
    [() => reply(401), (fetch, url) => fetch(url, { credentials: 'include' })],
    [[`${HEAD}Content-Length: 5\r\n\r\n`], (fetch, url) => fetch(url, { method: 'HEAD' })],
  ]);
});

test('fields', async () => {
  const fields = [
    'B: 1',
    'a:2',
    'b: 3',
    'Empty:',
    'Empty:',
    'L: \xc3\xa9\xff',
    'Cookie: a',
    'cookie: b',
  ];
  fields.push('Set-Cookie: a=1, b', 'set-cookie: c=2', '__proto__: x', 'constructor: y', '1: z');
  const names = ['a', 'B', 'empty', 'l', 'cookie', 'Set-Cookie', '__proto__', 'none', 'toString'];
  const change = (method) => (response) => outcome(() => response.headers[method]('a', 'b'));
  await uses(
    [
      (response) => names.map((name) => [response.headers.get(name), response.headers.has(name)]),
      (response) => [response.headers.getSetCookie(), response.headers.get('b')],
      (response) => [...new Headers(response.headers)],
      (response) => [[...response.headers.keys()], Object.is(response.headers, response.headers)],
      (response) => response.headers.get('a b'),
      (response) =>
        new Request('http://127.0.0.1/', { headers: response.headers }).headers.get('b'),
      (response) => inspect(response),
      (response) => outcome(() => response.clone().headers.delete('a')),
      ...['set', 'append', 'delete'].map(change),
    ],
    'body',
    ...fields,
  );
  await allAlike([[() => reply(200, '', 'A: \t a  b'), get]]);
});

test('framing, whole and cut short', async () => {
  await wires([
    `${CHUNKED}1;x=y\r\na\r\n2\r\nbc\r\n0\r\nTrailer: t\r\n\r\n`,
    `${HEAD}\r\nto the end`,
    `${HEAD}Content-Length: 1\r\nConnection: close\r\n\r\na`,
    '',
    'HTTP/1.1 2',
    `${HEAD}A: b\r\n`,
    `${HEAD}Content-Length: 5\r\n\r\nab`,
    `${HEAD}Content-Length: 5\r\nConnection: close\r\n\r\nab`,
    `${CHUNKED}1\r\na\r\n`,
    `${HEAD}Connection: close\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n`,
    `${HEAD}Transfer-Encoding: gzip\r\n\r\nraw`,
    `${HEAD}Transfer-Encoding: gzip, chunked\r\n\r\n1\r\na\r\n0\r\n\r\n`,
  ]);
});

test('responses that break the protocol', async () => {
  await wires([
    'junk\r\n\r\n',
    'HTTP/1.0 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\n',
    'HTTP/1.1 200 O\x7fK\r\n\r\na',
    `\r\n${reply(200, 'a')}`,
    `${HEAD}Content-Length: x\r\n\r\n`,
    `${CHUNKED}x\r\n`,
    `${CHUNKED}1\r\nabc\r\n`,
    `${HEAD}A: ${'a'.repeat(16_300)}\r\n\r\n`,
    `${HEAD}A: ${'a'.repeat(17_000)}\r\n\r\n`,
    `${HEAD}A: ${'a'.repeat(100_000)}\r\n\r\n`,
    `${HEAD}${'A: b\r\n'.repeat(2000)}\r\n`,
  ]);
  // The versions of Node differ in which of these they take, and in their words.
  const isTaken = (fetch, url) =>
    fetch(url).then(
      ({ status }) => status,
      ({ message }) => message,
    );
  const doubtful = [
    'HTTP/1.1 20 OK\r\n\r\n',
    `${HEAD}A b: c\r\n\r\n`,
    `${HEAD}A : c\r\n\r\n`,
    `${HEAD}A: b\r\n c\r\n\r\n`,
    `${HEAD}Content-Length: 1\r\nContent-Length: 1\r\n\r\na`,
    `${HEAD}Content-Length: 1\r\nContent-Length: 2\r\n\r\na`,
    `${HEAD}Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n`,
  ];
  await allAlike(doubtful.map((wire) => [closing(wire), isTaken, { label: inspect(wire) }]));
  for (const wire of ['HTTP/1.1 200 OK\nA: b\n\n', `${HEAD}A: b\x01\r\n\r\n`]) {
    const { url } = await scripted(closing(wire));
    assert.equal(await isTaken(ours, url), undiciMajor > 6 ? 'fetch failed' : 200);
  }
});

test('content codings', async () => {
  const gzip = zlib.gzipSync(TEXT);
  const rows = [
    ['gzip', gzip],
    ['X-GZIP', gzip],
    ['gzip', zlib.gzipSync('small')],
    ['gzip', zlib.gzipSync('')],
    ['gzip', ''],
    ['gzip', zlib.gzipSync(TEXT + TEXT)],
    ['gzip', Buffer.concat([gzip, Buffer.from('junk')])],
    ['br', zlib.brotliCompressSync('cut short').subarray(0, -2)],
    ['gzip', gzip.subarray(0, 200)],
    ['gzip', Buffer.concat([gzip, gzip])],
    ['gzip', Buffer.concat([gzip, Buffer.alloc(9)])],
    ['gzip', 'not gzip at all'],
    ['deflate', zlib.deflateSync(TEXT)],
    ['deflate', zlib.deflateRawSync('raw')],
    ['br', zlib.brotliCompressSync('brotli')],
    ['br', 'not brotli at all'],
    ['zstd', zlib.zstdCompressSync?.('zstd') ?? 'raw'],
    ['gzip, br', zlib.brotliCompressSync(gzip)],
    ['gzip, other', gzip],
    ['identity', 'plain'],
    ['', 'plain'],
    ['gzip,'.repeat(6), gzip],
  ];
  await allAlike(
    rows.map(([coding, body]) => [
      () => reply(200, body, `Content-Encoding: ${coding}`),
      get,
      { label: `${coding}, ${body.length} bytes` },
    ]),
  );
  await uses([(response) => buffer(response.body).then(String)], gzip, 'Content-Encoding: gzip');
});

test('every way to read a body, and to read it twice', async () => {
  const twice = (first, second) => async (response) => [
    await outcome(() => response[first]()),
    response.bodyUsed,
    await outcome(() => response[second]()),
    response.body.locked,
  ];
  await uses([
    twice('text', 'json'),
    twice('json', 'clone'),
    twice('bytes', 'blob'),
    twice('arrayBuffer', 'text'),
    twice('formData', 'text'),
    async (response) => (await response.bytes()).buffer.byteLength,
    async (response) => (await response.blob()).text(),
    (response) => Promise.all([response.text(), outcome(() => response.text())]),
    (response) => [
      Object.is(response.body, response.body),
      response.bodyUsed,
      response.body.locked,
    ],
    (response) => response.body && response.json(),
    (response) => response.body.getReader() && response.text(),
    (response) => response.body.cancel().then(() => outcome(() => response.text())),
    (response) => response.text().then(() => response.body.getReader()),
    (response) => buffer(Readable.fromWeb(response.body)),
    (response) => buffer(response.body.pipeThrough(new TextDecoderStream())),
    (response) => Promise.all(response.body.tee().map(buffer)),
  ]);
  const readers = [(response) => response.text(), (response) => response.json()];
  for (const body of ['\ufeff\ufeff{}', '\ufeff{}', '{"a', Buffer.of(34, 255, 34), '']) {
    await uses(readers, body);
  }
  const type = 'Content-Type: application/x-www-form-urlencoded; charset="A"';
  await uses([(r) => r.formData().then((d) => [...d]), (r) => r.blob()], 'a=b+c', type);
});

test('a byte reader fills the memory that it is given', async () => {
  const byob = (size) => async (response) => {
    const reader = response.body.getReader({ mode: 'byob' });
    let text = '';
    for (;;) {
      const { done, value } = await reader.read(new Uint8Array(size));
      if (done) return text;
      text += Buffer.from(value);
    }
  };
  await uses([byob(3)], 'abcdefgh');
  await uses([byob(50_000)], TEXT);
});

test('clones', async () => {
  await uses([
    (response) => Promise.all([response.clone().clone(), response].map((r) => outcome(() => r))),
    async (response) => [await response.clone().json(), response.bodyUsed, await response.text()],
    async (response) =>
      [response.body, await response.clone().text(), response.body.locked].slice(1),
    (response) => Response.prototype.clone.call(response),
    async (response) => {
      const copy = response.clone();
      new Uint8Array(await copy.arrayBuffer()).fill(0);
      return response;
    },
  ]);
});

test("Node's own functions take the Response", async () => {
  const getter = (name) => (response) => Reflect.get(Response.prototype, name, response);
  const keys = (response) => {
    const found = [];
    for (const key in response) found.push(key);
    return [found.sort(), Object.keys(response), JSON.stringify(response)];
  };
  await uses([
    (response) => new Response(response.body, response),
    (response) => Response.prototype.text.call(response),
    (response) => [response.constructor === Response, `${response}`, seenHead(response)],
    (response) => outcome(() => structuredClone(response)),
    (response) => Object.assign(response, { json: () => 'mine' }).json(),
    (response) => [response.text.name, response.text.length],
    (response) => outcome(() => response.text.call({})),
    ...['url', 'status', 'bodyUsed', 'type'].map(getter),
    keys,
  ]);
  const compile = async (response) =>
    WebAssembly.Module.exports(await WebAssembly.compileStreaming(response));
  await uses([compile], '\0asm\x01\0\0\0', 'Content-Type: application/wasm');
});

test.run();

test('chunks that arrive together are joined, or kept apart, as by Node', async () => {
  const script = () => `${CHUNKED}1\r\na\r\n1\r\nb\r\n1\r\nc\r\n0\r\n\r\n`;
  const chunksOf = async (fetch, url) => {
    const chunks = [];
    for await (const chunk of (await fetch(url)).body) chunks.push(Buffer.from(chunk).toString());
    return chunks;
  };
  await allAlike([[script, chunksOf]]);
});
