// What goes on the wire for each option and helper.

import { createReadStream } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import busboy from 'busboy';
import { HttpClient, HttpStatusError, submitRequest } from 'wirelathe/client';
import { Form } from 'wirelathe/form';
import {
  assert,
  defer,
  fails,
  socketPath,
  suite,
  tempDir,
  until,
} from '../../../support/harness.js';
import { listening, reply, scripted } from '../../../support/scripted-server.js';
import { basic, loopback, newClient, OK, pair, pieces, tempFile } from '../support.js';

const test = suite('client requests');

/** The one request that `call(client)` makes. */
async function sent(call, options) {
  const { server, client } = await pair(OK, options);
  await call(client);
  assert.equal(server.requests.length, 1);
  return server.requests[0];
}

test('a plain GET sends exactly the defaults', async () => {
  const { server, client } = await pair(reply(200, 'hi', 'X-A: 1'));
  const response = await client.request('/a?b#c');
  assert.equal(
    server.requests[0].head,
    `GET /a?b HTTP/1.1\r\nHost: 127.0.0.1:${server.port}\r\nUser-Agent: wirelathe\r\n` +
      'Accept: */*\r\nAccept-Encoding: gzip, deflate, br\r\n\r\n',
  );
  const { status, reason, version, url, security } = response;
  assert.deepEqual(
    [status, reason, version, url, security],
    [200, 'Reason', '1.1', `${server.url}/a?b`, undefined],
  );
  assert.deepEqual([response.headers.get('x-a'), response.text()], ['1', 'hi']);
});

test('the method follows the body unless it is given', async () => {
  const { server, client } = await pair();
  await client.request('/', { body: 'a' });
  await client.request('/', { method: 'GET', body: 'b' });
  await submitRequest(server.url, { method: 'GET', body: 'c' });
  await submitRequest(new URL(server.url), { body: 'd' });
  await client.request('/', { method: 'PURGE' });
  await client.request('/', { method: 'POST' });
  const seen = server.requests.map((r) => [r.method, `${r.body}`, r.headers['content-length']]);
  assert.deepEqual(seen, [
    ['POST', 'a', '1'],
    ['GET', 'b', '1'],
    ['GET', '', undefined],
    ['POST', 'd', '1'],
    ['PURGE', '', undefined],
    ['POST', '', '0'],
  ]);
});

test('submitRequest takes any status and leaves no connection', async () => {
  const server = await scripted(reply(404, 'none'));
  const into = Buffer.alloc(8);
  const response = await submitRequest(server.url, { into });
  assert.deepEqual([response.status, into.toString('latin1', 0, 4)], [404, 'none']);
  await until(() => server.sockets.size === 0);
});

const TEXT = 'text/plain; charset=utf-8';
const FORM = 'application/x-www-form-urlencoded';
const BINARY = 'application/octet-stream';
for (const [name, options, type, body = options.body] of [
  ['JSON', { body: '{"a":1}' }, 'application/json'],
  ['JSON as bytes', { body: Buffer.from('[1]') }, 'application/json'],
  ['XML', { body: '<?xml version="1.0"?><a/>' }, 'application/xml'],
  ['text', { body: 'grüße' }, TEXT],
  ['empty text', { body: '' }, TEXT],
  ['binary', { body: Uint8Array.of(0, 1, 255) }, BINARY],
  ['large text', { body: 'é'.repeat(400_000) }, TEXT],
  ['a named type', { body: '{}', contentType: 'a/b' }, 'a/b'],
  ['a field', { body: '{}', contentType: 'a/b', headers: { 'content-type': 'c/d' } }, 'c/d'],
  ['a Blob', { body: new Blob(['x'], { type: 'a/b' }) }, 'a/b', 'x'],
  ['a Blob without a type', { body: new Blob(['x']) }, BINARY, 'x'],
  ['URLSearchParams', { body: new URLSearchParams({ a: 'b c' }) }, FORM, 'a=b+c'],
  ['url encoding', { body: 'a=b c&d=é+\n', bodyEncoding: 'url' }, FORM, 'a=b+c&d=%C3%A9%2B%0A'],
  ['xml encoding', { body: 'x=<a b>', bodyEncoding: 'xml' }, FORM, 'x=%3Ca b%3E'],
  ['no encoding', { body: 'a b', bodyEncoding: 'none' }, TEXT],
]) {
  test(`body: ${name}`, async () => {
    const request = await sent((client) => client.request('/', options));
    assert.equal(request.headers['content-type'], type);
    assert.deepEqual(request.body, Buffer.from(body));
    assert.equal(request.headers['content-length'], `${request.body.length}`);
  });
}

test('a body of unknown size goes chunked, unless its length is declared', async () => {
  const { server, client } = await pair();
  await client.postData('/', pieces('ab', '', 'c'));
  await client.postData('/', () => pieces('abc'), { headers: { 'Content-Length': 3 } });
  await client.postData('/', 'abc', { headers: { 'Transfer-Encoding': 'chunked' } });
  await client.postData('/', createReadStream(tempFile('abc').file));
  await client.request('/', { headers: { 'Content-Length': '0' } });
  const framing = ({ headers }) => [headers['transfer-encoding'], headers['content-length']].join();
  assert.deepEqual(server.requests.map(framing), ['chunked,', ',3', 'chunked,', 'chunked,', ',0']);
  assert.equal(server.requests.map(({ body }) => body).join(), 'abc,abc,abc,abc,');
  assert.equal(server.connections, 1);
});

test('a body that differs from its declared length fails, and is never taken for whole', async () => {
  const { server, client } = await pair();
  for (const body of ['ab', 'abcd', pieces('ab'), pieces('abc', 'd'), undefined]) {
    await fails(client.request('/', { body, headers: { 'Content-Length': 3 } }), 'LENGTH_MISMATCH');
  }
  await until(() => server.sockets.size === 0);
  assert.ok(server.requests.every(({ body }) => body === undefined));
  assert.equal(await client.getText('/'), 'ok');
});

test("callers' fields override defaults, and keep their case and order", async () => {
  const headers = [
    ['x-B', '1'],
    ['USER-AGENT', 'mine'],
    ['x-a', '\xe9'],
    ['x-B', '2'],
    ['hOsT', 'other.test'],
  ];
  const { head } = await sent((client) => client.request('/', { headers }), {
    headers: 'X-Client: c\r\nX-A: lost',
    decompress: false,
  });
  const lines = headers.map((pair) => pair.join(': '));
  assert.deepEqual(head.split('\r\n').slice(1, -2), ['Accept: */*', 'X-Client: c', ...lines]);
});

for (const [defaults, options, want] of [
  [{}, { userAgent: 'x/1' }, { 'user-agent': 'x/1' }],
  [{ userAgent: 'x/1' }, { userAgent: false }, { 'user-agent': undefined }],
  [{}, { noCache: true }, { 'cache-control': 'no-cache', pragma: 'no-cache' }],
  [{ noCache: true }, { noCache: false }, { 'cache-control': undefined, pragma: undefined }],
  [{ decompress: false }, { decompress: true }, { 'accept-encoding': 'gzip, deflate, br' }],
  [{ headers: { 'Accept-Encoding': 'br' } }, { decompress: false }, { 'accept-encoding': 'br' }],
  [{ auth: { username: 'é', password: 'a:b' } }, {}, { authorization: basic('é:a:b') }],
  [{ headers: { Authorization: 'x' } }, { auth: { bearer: 't' } }, { authorization: 'Bearer t' }],
  [{ contentType: 'a/b' }, {}, { 'content-type': undefined }],
  [{ contentType: 'a/b', body: 'x' }, {}, { 'content-type': 'a/b', 'content-length': '1' }],
]) {
  test(`fields for ${JSON.stringify([defaults, options])}`, async () => {
    const { headers } = await sent((client) => client.request('/', options), defaults);
    for (const [name, value] of Object.entries(want)) assert.equal(headers[name], value);
  });
}

test("a URL's user and password become Basic credentials, and stay out of the response", async () => {
  const { server, client } = await pair(reply(401));
  const url = `http://a%40b:c%zz@127.0.0.1:${server.port}/p?token=secret`;
  const error = await fails(client.getData(url), 'HTTP_STATUS', /\/p answered 401 Reason$/);
  assert.equal(server.requests[0].headers.authorization, basic('a@b:c%zz'));
  assert.equal(error.response.url, `${server.url}/p?token=secret`);
});

test("with baseUrl, the client's credentials go to that origin alone", async () => {
  const { server, client } = await pair(OK, { auth: { bearer: 't' }, headers: { Cookie: 'a=b' } });
  const other = await scripted(OK);
  await client.request(`${server.url}/x y`);
  await client.request(other.url);
  await client.request(other.url, { auth: { bearer: 'u' } });
  const seen = [...server.requests, ...other.requests].map(({ headers }) =>
    [headers.authorization, headers.cookie].join(),
  );
  assert.deepEqual(seen, ['Bearer t,a=b', ',', 'Bearer u,']);
});

test('unusable arguments are refused before any connection', async () => {
  const { server, client } = await pair();
  const refused = [
    ...['\r', '\n', '\0'].flatMap((bad) => [
      [`/a${bad}b`],
      ['/', { method: `GET${bad}` }],
      ['/', { headers: { a: `secret${bad}` } }],
      ['/', { headers: { [`a${bad}`]: 'b' } }],
      ['/', { userAgent: `a${bad}` }],
      ['/', { auth: { bearer: `secret${bad}` } }],
      ['/', { body: 'a', contentType: `a${bad}` }],
    ]),
    ['ftp://secret@127.0.0.1/'],
    ['http://secret@'],
    [7],
    ['/', null],
    ['/', { body: { a: 1 } }],
    ['/', { body: 'a', bodyEncoding: 'base64' }],
    ['/', { body: 'a', headers: { 'Content-Length': '0x1' } }],
    ['/', { body: 'a', headers: { 'Transfer-Encoding': 'gzip' } }],
    ['/', { body: 'a', headers: { 'Transfer-Encoding': 'chunked', 'Content-Length': 1 } }],
    ['/', { headers: { 'Transfer-Encoding': 'chunked' } }],
    ['/', { auth: { username: 'a:b', password: 'secret' } }],
    ['/', { auth: 'secret' }],
    ['/', { timeoutMs: 0 }],
    ['/', { deadlineMs: -1 }],
    ['/', { maxRedirects: 1.5 }],
    ['/', { maxBodyBytes: '1' }],
    ['/', { signal: {} }],
    ['/', { onProgress: 1 }],
    ['/', { into: [] }],
  ];
  for (const args of refused) {
    assert.doesNotMatch(
      (await fails(client.request(...args), 'INVALID_ARGUMENT')).message,
      /secret/,
    );
  }
  await fails(client.postJson('/', 1n), 'INVALID_ARGUMENT', /JSON/);
  await fails(client.postJson('/', undefined), 'INVALID_ARGUMENT', /JSON/);
  await fails(client.putFile('/', 1), 'INVALID_ARGUMENT');
  await fails(client.postFile('/', 'a', { fields: 'b' }), 'INVALID_ARGUMENT');
  await fails(client.downloadFile('/', 1), 'INVALID_ARGUMENT');
  await fails(client.putFile('/', join(tempDir(), 'none')), 'FILE', /none/);
  await fails(client.postFile('/', tempDir()), 'FILE', /regular file/);
  await fails(newClient().request('/a'), 'INVALID_ARGUMENT', /baseUrl/);
  assert.equal(server.connections, 0);
  for (const options of [
    null,
    { version: '3' },
    { baseUrl: 'nowhere' },
    { maxConnections: 0 },
    { pipelining: 0 },
    { maxHeadBytes: -1 },
    { cookies: true },
    { proxy: 'socks5://127.0.0.1' },
    { proxy: '127.0.0.1:1', socketPath: '/s' },
  ]) {
    await fails(() => new HttpClient(options), 'INVALID_ARGUMENT');
  }
});

test('each helper has its method and type', async () => {
  const { server, client } = await pair(reply(200, '1'), { contentType: 'a/default' });
  const { file } = tempFile('<p>', 'page.html');
  await client.postJson('/', { a: 'é' });
  await client.postJson('/', 1, { method: 'PATCH', contentType: 'a/b+json' });
  await client.postXml('/', '<a/>');
  await client.postXml('/', Buffer.from('<a/>'));
  await client.postData('/', 'a b', { bodyEncoding: 'url' });
  await client.putData('/', 'x');
  await newClient().putFile(server.url, file);
  await client.putFile('/', tempFile('').file, { contentType: 'a/b' });
  assert.deepEqual(
    server.requests.map((r) => `${r.method} ${r.headers['content-type']} ${r.body}`),
    [
      'POST application/json {"a":"é"}',
      'PATCH a/b+json 1',
      'POST application/xml; charset=utf-8 <a/>',
      'POST application/xml <a/>',
      `POST ${FORM} a+b`,
      'PUT a/default x',
      'PUT text/html <p>',
      'PUT a/b ',
    ],
  );
});

test('helpers reject any status but 2xx, unless errorData is set', async () => {
  const { client } = await pair(reply(503, '"busy"'));
  const { file } = tempFile('x');
  const calls = [
    ...['getData', 'getText', 'getJson'].map((name) => [name]),
    ...['postData', 'postJson', 'postXml', 'putData'].map((name) => [name, 'x']),
    ...['postFile', 'putFile', 'downloadFile'].map((name) => [name, file]),
  ];
  for (const [name, ...args] of calls) {
    const error = await fails(client[name]('/', ...args), 'HTTP_STATUS', /503/);
    assert.ok(error instanceof HttpStatusError);
    assert.equal(error.response.json(), 'busy');
    assert.ok(await client[name]('/', ...args, { errorData: true }));
  }
  await fails(client.getData('/', { into: Buffer.alloc(1) }), 'HTTP_STATUS');
});

test('node:http with busboy reads our uploads', async () => {
  const server = await listening(
    http.createServer((request, response) => {
      const parts = [];
      const parser = busboy({ headers: request.headers, defParamCharset: 'utf8' });
      parser.on('field', (name, value) => parts.push([name, value]));
      parser.on('file', (name, stream, { filename, mimeType }) => {
        parts.push(json(stream).then((value) => [name, filename, mimeType, value]));
      });
      parser.on('close', async () => response.end(JSON.stringify(await Promise.all(parts))));
      request.pipe(parser);
    }),
  );
  // A default type must not cost a form its boundary.
  const client = newClient({
    baseUrl: server.url,
    headers: { 'Content-Type': 'application/json' },
  });
  const content = '\r\n--é'.repeat(300_000);
  const { file } = tempFile(JSON.stringify(content), 'übung.json');
  assert.deepEqual((await client.postFile('/', file, { fields: { note: 'hé' } })).json(), [
    ['note', 'hé'],
    ['file', 'übung.json', BINARY, content],
  ]);
  const options = { fieldName: 'doc', contentType: 'a/b', fields: new Map([['k', 'v']]) };
  assert.deepEqual((await client.postFile('/', file, options)).json(), [
    ['k', 'v'],
    ['doc', 'übung.json', 'a/b', content],
  ]);
  const data = new FormData();
  data.append('f', new Blob(['7']), 'n');
  const unsized = new Form().data('f', pieces('7'), { filename: 'n' });
  for (const body of [data, unsized]) {
    const response = await client.postData('/', body, { contentType: 'multipart/form-data' });
    assert.deepEqual(response.json(), [['f', 'n', BINARY, 7]]);
  }
});

test('HTTP/1.0 uses neither chunking nor keep-alive', async () => {
  const { server, client } = await pair(OK, { version: '1.0', expectContinue: true });
  await client.postData('/', 'a');
  await client.postData('/', pieces('b'), { headers: { 'Content-Length': 1 } });
  await fails(client.postData('/', pieces('c')), 'INVALID_ARGUMENT', /Content-Length/);
  const seen = server.requests.map((r) => [r.version, r.connection, r.headers.expect].join());
  assert.deepEqual(seen, ['HTTP/1.0,0,', 'HTTP/1.0,1,']);
});

test('socketPath, localAddress and lookup decide how it connects', async () => {
  const answer = (request, response) =>
    response.end(`${request.headers.host} ${request.socket.remoteAddress}`);
  const path = socketPath();
  const unix = http.createServer(answer).listen(path);
  defer(() => unix.close());
  assert.equal(await newClient({ socketPath: path }).getText('http://a.test/'), 'a.test undefined');

  const { port } = await listening(http.createServer(answer));
  const client = newClient({ lookup: loopback, localAddress: '127.0.0.2' });
  assert.equal(await client.getText(`http://b.test:${port}`), `b.test:${port} 127.0.0.2`);
});

test('onHead sees each hop as it was sent, and may fail the call', async () => {
  const { server, client } = await pair([reply(302, '', 'Location: /b'), OK, OK, OK]);
  const hops = [];
  await client.request('/a', { onHead: (hop) => hops.push(hop) });
  assert.deepEqual(
    hops.map(({ request, status, url }) => [request, status, url]),
    [
      [server.requests[0].head, 302, `${server.url}/a`],
      [server.requests[1].head, 200, `${server.url}/b`],
    ],
  );
  await fails(client.request('/', { onHead: () => assert.fail('no') }), 'CALLBACK', /onHead/);
  assert.equal(await client.getText('/'), 'ok');
});

test.run();
