// client.fetch, by itself and under ky.

import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { gzipSync } from 'node:zlib';
import ky from 'ky';
import { CookieJar } from 'wirelathe/client';
import { assert, sleep, suite, until } from '../../../support/harness.js';
import { reply, scripted, stall } from '../../../support/scripted-server.js';
import { newClient, OK, pair, pieces } from '../support.js';

const test = suite('client.fetch');

const OPEN = 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n';
const failed = (code) => (error) => error instanceof TypeError && error.cause.code === code;

test('it gives a real Response, with repeated Set-Cookie and a decoded body', async () => {
  const fields = ['Set-Cookie: a=1', 'Set-Cookie: b=2', 'Content-Encoding: gzip'];
  const heads = [];
  const { server, client } = await pair(reply(404, gzipSync('{"a":1}'), ...fields), {
    cookies: new CookieJar(),
    onHead: (hop) => heads.push(hop.status),
  });
  const { fetch } = client;
  const response = await fetch('/p#f');
  assert.ok(response instanceof Response);
  const copy = response.clone();
  for (const each of [response, copy]) {
    const { ok, status, statusText, url, redirected } = each;
    assert.deepEqual(
      [ok, status, statusText, url, redirected],
      [false, 404, 'Reason', `${server.url}/p`, false],
    );
    assert.deepEqual([each.headers.getSetCookie(), await each.json()], [['a=1', 'b=2'], { a: 1 }]);
  }
  await fetch(new URL(server.url), { cache: 'no-store' });
  const { cookie, pragma } = server.requests[1].headers;
  assert.deepEqual([cookie, pragma, heads], ['a=1; b=2', 'no-cache', [404, 404]]);
});

test('bodies of a fixed size have a length, also inside a Request, and can be sent again', async () => {
  const script = ({ target, body }) =>
    target === '/' ? reply(307, '', 'Location: /b') : reply(200, body);
  const { server, client } = await pair(script);
  const data = new FormData();
  data.append('k', 'v');
  for (const body of [
    'é',
    new Blob(['b']),
    Uint8Array.of(65).buffer,
    new URLSearchParams('a=b'),
    data,
  ]) {
    const init = { method: 'PUT', body };
    for (const args of [[server.url, init], [new Request(server.url, init)]]) {
      const text = await (await client.fetch(...args)).text();
      const { headers } = server.requests.at(-1);
      assert.equal(headers['content-length'], `${Buffer.byteLength(text)}`);
      const arrived = new Response(text, { headers });
      if (body === data) assert.equal((await arrived.formData()).get('k'), 'v');
      else assert.equal(text, await new Response(body).text());
    }
  }
});

test('a 20 MB body is sent with its length, and again after a 307', async () => {
  const { server, client } = await pair(({ target }) =>
    target === '/' ? reply(307, '', 'Location: /b') : OK,
  );
  const bytes = Buffer.alloc(20e6, 'ab');
  const init = (body) => ({ method: 'PUT', body });
  await client.fetch('/', init(bytes));
  await client.fetch(new Request(server.url, init(bytes)));
  await client.fetch(new Request(server.url, init(new Blob([bytes]))));
  assert.deepEqual(
    server.requests.map(({ headers, body }) => [headers['content-length'], body.equals(bytes)]),
    Array(6).fill(['20000000', true]),
  );
});

test('bytes in a Request whose copy was read, and a form too large to gather, keep their length', async () => {
  const { server, client } = await pair();
  const request = new Request(server.url, { method: 'PUT', body: Buffer.from('ab') });
  await request.clone().text();
  await client.fetch(request);
  const body = new FormData();
  body.append('file', new Blob(Array(65).fill(new Blob([Buffer.alloc(2 ** 20)]))));
  await client.fetch('/', { method: 'PUT', body });
  const [small, large] = server.requests;
  assert.deepEqual(
    [`${small.body}`, large.headers['content-length']],
    ['ab', `${large.body.length}`],
  );
});

test('bodies stream both ways', async () => {
  const { server, client } = await pair(OPEN, { early: true });
  const { readable, writable } = new TransformStream();
  const response = await client.fetch('/', { method: 'POST', body: readable, duplex: 'half' });
  const reader = response.body.getReader();
  const { value } = await reader.read();
  assert.deepEqual([value, value.buffer.byteLength], [Uint8Array.of(97), 1]);
  await ReadableStream.from(pieces('x', 'y')).pipeTo(writable);
  await until(() => `${server.requests[0].body}` === 'xy');
  await reader.cancel();
  await until(() => server.sockets.size === 0);
});

test("abort rejects with the signal's reason, before and after the head", async () => {
  const { server, client } = await pair([OPEN, () => {}]);
  const controller = new AbortController();
  const { signal } = controller;
  const reading = (await client.fetch('/', { signal })).text();
  const waiting = client.fetch('/', { signal });
  await until(() => server.requests.length === 2);
  controller.abort();
  const all = [reading, waiting, client.fetch('/', { signal })];
  await Promise.all(all.map((each) => assert.rejects(each, (error) => error === signal.reason)));
  await until(() => server.sockets.size === 0);
});

test('garbage collection frees a dropped response, and loses no abort', async () => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const { server, client } = await pair(OPEN);
  const controller = new AbortController();
  const open = () => client.fetch(new Request(server.url, { signal: controller.signal }));
  const reading = open().then((response) => response.text());
  await open().then(() => {});
  await until(() => {
    collect();
    return server.requests.length === 2 && server.sockets.size === 1;
  });
  controller.abort();
  await assert.rejects(reading, { name: 'AbortError' });
});

test('the three redirect modes', async () => {
  const { server, client } = await pair(({ target }) =>
    target === '/' ? reply(302, '', 'Location: /b') : OK,
  );
  const followed = await client.fetch('/');
  assert.deepEqual([followed.redirected, followed.url], [true, `${server.url}/b`]);
  const manual = await client.fetch('/', { redirect: 'manual' });
  assert.deepEqual([manual.status, manual.headers.get('location')], [302, '/b']);
  await assert.rejects(client.fetch('/', { redirect: 'error' }), failed('REDIRECT'));
});

test('a failure is a TypeError whose cause is ours', async () => {
  const { client } = await pair([(_request, socket) => socket.end(OPEN), 'junk\r\n']);
  await assert.rejects((await client.fetch('/')).text(), failed('UNEXPECTED_EOF'));
  await assert.rejects(client.fetch('/'), failed('INVALID_VERSION'));
  await assert.rejects(client.fetch('/', { integrity: 'sha256-x' }), failed('INVALID_ARGUMENT'));
});

test('statuses that Response is particular about', async () => {
  const { client } = await pair([reply(204), reply(205), reply(999, 'odd'), reply(200)]);
  assert.equal((await client.fetch('/')).body, null);
  assert.equal((await client.fetch('/')).body, null);
  const odd = await client.fetch('/');
  assert.deepEqual([odd.status, odd.ok, await odd.text()], [999, false, 'odd']);
  assert.equal((await client.fetch('/', { method: 'HEAD' })).body, null);
});

test('ky runs on it: JSON, retries, errors, progress and timeouts', async () => {
  const echo = ({ body }) => reply(200, body, 'Content-Type: application/json');
  const script = [reply(503, 'busy', 'Retry-After: 0'), echo, reply(404, 'none'), OK, stall];
  const { server, client } = await pair(script);
  const api = ky.create({ prefixUrl: server.url, fetch: client.fetch });
  assert.deepEqual(await api.put('a', { json: { b: 1 }, searchParams: { c: 2 } }).json(), { b: 1 });
  assert.deepEqual(
    [server.requests[1].target, server.requests[1].headers['user-agent']],
    ['/a?c=2', 'wirelathe'],
  );
  const error = await api.get('a').catch((thrown) => thrown);
  assert.deepEqual([error.name, await error.response.text()], ['HTTPError', 'none']);
  let percent;
  const onDownloadProgress = (progress) => ({ percent } = progress);
  assert.deepEqual([await api.get('a', { onDownloadProgress }).text(), percent], ['ok', 1]);
  await assert.rejects(api.get('a', { timeout: 50, retry: 0 }), { name: 'TimeoutError' });
});

test("a body that is still encoded is not of the type 'basic'", async () => {
  const { server, client } = await pair(reply(200, gzipSync('a'), 'Content-Encoding: gzip'));
  assert.equal((await client.fetch('/')).type, 'basic');
  assert.equal((await newClient({ decompress: false }).fetch(server.url)).type, 'default');
});

test('a dispatcher is refused, also inside a Request, and nothing is sent', async () => {
  const { server, client } = await pair();
  const init = { dispatcher: { dispatch() {} } };
  await assert.rejects(client.fetch('/', init), failed('INVALID_ARGUMENT'));
  await assert.rejects(client.fetch(new Request(server.url, init)), failed('INVALID_ARGUMENT'));
  assert.equal(server.connections, 0);
});

test('the 257th open response goes on, unless the client has a limit', async () => {
  const { server, client } = await pair(OPEN);
  const open = await Promise.all(Array.from({ length: 257 }, () => client.fetch('/')));
  assert.equal(server.connections, open.length);
  const limited = newClient({ maxConnections: 1 });
  const first = await limited.fetch(server.url);
  const second = limited.fetch(server.url);
  assert.equal(await Promise.race([second, sleep(50, 'waits')]), 'waits');
  await first.body.cancel();
  assert.equal((await second).status, 200);
});

test('a Content-Length that was copied to a request with no body is dropped', async () => {
  const { server, client } = await pair();
  await client.fetch('/', { headers: { 'Content-Length': '12' } });
  await client.fetch('/', { method: 'DELETE', headers: { 'Content-Length': '0' } });
  const lengths = server.requests.map(({ headers }) => headers['content-length']);
  assert.deepEqual(lengths, [undefined, '0']);
});

test('an abort while no read is pending fails the body at once', async () => {
  for (const script of [OPEN, OK]) {
    const { client } = await pair(script);
    const controller = new AbortController();
    const { signal } = controller;
    const [one, other] = [await client.fetch('/', { signal }), await client.fetch('/', { signal })];
    const { closed } = one.body.getReader();
    controller.abort(new RangeError());
    await assert.rejects(closed, RangeError);
    await assert.rejects(other.text(), RangeError);
  }
});

test('credentials stay dropped when a redirect leads back to their origin', async () => {
  const away = await scripted(() => reply(302, '', `Location: ${server.url}/back`));
  const { server, client } = await pair([reply(302, '', `Location: ${away.url}/`), OK]);
  await client.fetch('/', { headers: { Authorization: 'a' } });
  assert.deepEqual(
    server.requests.map(({ headers }) => headers.authorization),
    ['a', undefined],
  );
});

test('the plainest calls send what a Request would, and the fields of a Response can be changed', async () => {
  const { server, client } = await pair();
  const init = { method: 'POST', body: 'é', headers: { Z: '1', a: '2' } };
  const { headers } = await client.fetch(server.url, init);
  await client.fetch(new Request(server.url, init));
  assert.equal(server.requests[0].head, server.requests[1].head);
  headers.set('A', 'b');
  assert.deepEqual([headers.get('a'), headers.get('content-length')], ['b', '2']);
});

test.run();
