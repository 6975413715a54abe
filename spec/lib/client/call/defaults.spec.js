// The options `target`, `bare` and `json`.

import { gzipSync } from 'node:zlib';
import { CookieJar, submitRequest } from 'wirelathe/client';
import { assert, fails, suite } from '../../../support/harness.js';
import { reply, scripted } from '../../../support/scripted-server.js';
import { http2Pair, newClient, OK, pair, pieces } from '../support.js';

const test = suite('client: target, bare and json');
const names = ({ headers }) => Object.keys(headers);
const ODD_TARGETS = [
  '/a/../b/./%2e%2E/c',
  '//other.test/x',
  '/{a}|"b"\\c?d=\'#e',
  '/caf\xe9',
  '/?',
];

test('a target is sent exactly as given', async () => {
  const { server, client } = await pair();
  const targets = [...ODD_TARGETS, '*', 'http://other.test/x', '@other.test/'];
  for (const target of targets) await client.request('/unused?too', { target });
  assert.deepEqual(
    server.requests.map(({ target }) => target),
    targets,
  );
  for (const { headers } of server.requests) assert.equal(headers.host, `127.0.0.1:${server.port}`);
});

test('a target is the path of an HTTP/2 request', async () => {
  const { client } = await http2Pair((stream, headers) => stream.end(headers[':path']));
  assert.equal(await client.getText('/', { target: '/a/../%7e' }), '/a/../%7e');
});

test('a target that would break the request line is refused', async () => {
  const { server, client } = await pair();
  for (const target of ['', '/a b', '/a\r\nX: 1', '/\u20ac', 7]) {
    await fails(client.request('/', { target }), 'INVALID_ARGUMENT', /target/);
  }
  assert.equal(server.connections, 0);
});

test('a target lends its host to neither cookies, redirects nor the URL', async () => {
  const cookies = new CookieJar();
  cookies.store('http://other.test/', 'theirs=1');
  const moved = reply(302, '', 'Location: /next', 'Set-Cookie: ours=1');
  const { server, client } = await pair([moved, OK, OK], { cookies });
  const response = await client.request('/', { target: '@other.test/' });
  assert.equal(response.url, `${server.url}/next`);
  assert.deepEqual(
    server.requests.map(({ headers }) => headers.cookie),
    [undefined, 'ours=1'],
  );
  assert.equal((await client.request('/', { target: '.other.test' })).url, `${server.url}/`);
});

test('a forwarding proxy is given no target that names another origin', async () => {
  const proxy = await scripted(OK);
  const client = newClient({ proxy: proxy.url, baseUrl: 'http://origin.test' });
  await client.request('/', { target: '//other.test/../x' });
  await client.request('/', { target: '*', method: 'OPTIONS' });
  for (const target of ['http://other.test/', '@other.test/', '.other.test/', ':81/']) {
    await fails(client.request('/', { target }), 'INVALID_ARGUMENT', /Through a proxy/);
  }
  const targets = proxy.requests.map(({ target }) => target);
  assert.deepEqual(targets, ['http://origin.test//other.test/../x', 'http://origin.test']);
});

test('bare adds only Host and the framing, whatever the client has', async () => {
  const cookies = new CookieJar();
  const options = { cookies, auth: { bearer: 'x' }, headers: { A: '1' }, contentType: 'a/b' };
  const { server, client } = await pair(reply(200, '1', 'Set-Cookie: b=2'), options);
  cookies.store(server.url, 'a=1');
  await client.getJson('/', { bare: true });
  await client.request('/', { bare: true, body: '{}', headers: { B: '2' } });
  await client.request('/', { bare: true, body: pieces('x') });
  await client.request('/', { bare: true, json: 1 });
  assert.deepEqual(server.requests.map(names), [
    ['host'],
    ['host', 'b', 'content-length'],
    ['host', 'transfer-encoding'],
    ['host', 'content-type', 'content-length'],
  ]);
  assert.equal(cookies.headerFor(server.url), 'a=1');
});

test('bare neither follows nor decodes', async () => {
  const packed = gzipSync('text');
  const { client } = await pair(reply(302, packed, 'Location: /', 'Content-Encoding: gzip'));
  const { status, body } = await client.request('/', { bare: true });
  assert.deepEqual([status, body], [302, packed]);
});

test('options given beside bare still count, and a request can turn it off', async () => {
  const { server, client } = await pair(OK, { bare: true, headers: { Via: '1.1 us' } });
  await client.request('/');
  await client.request('/', { bare: true, userAgent: 'mine' });
  await client.request('/', { bare: false });
  assert.deepEqual(server.requests.map(names), [
    ['host', 'via'],
    ['host', 'via', 'user-agent'],
    ['host', 'user-agent', 'accept', 'accept-encoding', 'via'],
  ]);
});

test('json is the body, as application/json', async () => {
  const { server, client } = await pair(OK, { body: 'default' });
  for (const json of [{ a: 'é' }, null, 0, false, '']) await client.request('/', { json });
  await client.stream('/', { method: 'PATCH', json: [], contentType: 'application/x+json' });
  await submitRequest(server.url, { json: 1 });
  await submitRequest(server.url, { json: 1, method: 'GET' });
  const seen = server.requests.map(
    ({ method, headers, body }) => `${method} ${headers['content-type']} ${body}`,
  );
  assert.deepEqual(seen, [
    ...['{"a":"é"}', 'null', '0', 'false', '""'].map((text) => `POST application/json ${text}`),
    'PATCH application/x+json []',
    'POST application/json 1',
    'GET undefined ',
  ]);
  await fails(client.request('/', { json: 1, body: 'x' }), 'INVALID_ARGUMENT', /not both/);
  await fails(client.request('/', { json: 1n }), 'INVALID_ARGUMENT', /JSON/);
});

test.run();
