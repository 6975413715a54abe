// fromFetch, with plain functions and with a Hono app.

import { Hono } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import { setCookie } from 'hono/cookie';
import { streamSSE } from 'hono/streaming';
import { fromFetch } from 'wirelathe/server';
import { assert, fails, sleep, suite, until } from '../../../support/harness.js';
import { rawClient, requestText } from '../../../support/raw-client.js';
import { aborted, CHUNKED, codesOf, connected, MiB, settled, startServer } from '../support.js';

const test = suite('server: fromFetch');
const GET = requestText('GET', '/');
const serving = (handler, options) => connected(fromFetch(handler), options);
const streamOf = (source) => new Response(new ReadableStream(source, { highWaterMark: 0 }));

test('a Hono app routes, reads JSON and forms, and sets several cookies', async () => {
  const globals = [Request, Response];
  const app = new Hono()
    .get('/users/:id', (c) => {
      setCookie(c, 'a', '1', { expires: new Date(0) });
      setCookie(c, 'b', '2');
      return c.json([c.req.param('id'), c.req.query('q'), c.req.header('x-in')]);
    })
    .post('/json', bodyLimit({ maxSize: 99 }), async (c) => c.json(await c.req.json(), 201))
    .post('/form', async (c) => c.text(await (await c.req.parseBody()).file.text()))
    .mount('/inner', (request) => new Response(`${request.url} ${request.headers.get('x-in')}`));
  const { url, errors } = await startServer(fromFetch(app.fetch));
  const headers = { 'X-In': 'in' };
  const user = await fetch(`${url}/users/%C3%A9?q=1`, { headers });
  assert.deepEqual(await user.json(), ['é', '1', 'in']);
  assert.deepEqual(
    user.headers.getSetCookie().map((cookie) => cookie.slice(0, 3)),
    ['a=1', 'b=2'],
  );
  const body = new Blob(['{"a":1}']).stream();
  const json = await fetch(`${url}/json`, { method: 'POST', body, duplex: 'half' });
  assert.deepEqual([json.status, await json.json()], [201, { a: 1 }]);
  const form = new FormData();
  form.append('file', new Blob(['x'.repeat(MiB)]), 'a');
  const stored = await fetch(`${url}/form`, { method: 'POST', body: form });
  assert.equal((await stored.text()).length, MiB);
  assert.equal(await (await fetch(`${url}/inner/a`, { headers })).text(), `${url}/a in`);
  const head = await fetch(`${url}/users/1`, { method: 'HEAD' });
  assert.deepEqual([head.status, head.headers.get('content-length')], [200, null]);
  assert.deepEqual([errors, Request, Response], [[], ...globals]);
});

test("Hono's event streams arrive as they are written, and hear when the client leaves", async () => {
  let hasLeft = false;
  const app = new Hono().get('/', (c) =>
    streamSSE(c, async (stream) => {
      await stream.writeSSE({ data: 'first' });
      await new Promise((resolve) => stream.onAbort(resolve));
      hasLeft = true;
    }),
  );
  const { client, server } = await serving(app.fetch);
  await client.send(GET).readUntil('data: first');
  client.socket.destroy();
  await until(() => hasLeft && server.connections === 0);
});

test('a body that is all there goes with its length, and nothing is added to it', async () => {
  const responses = {
    '/text': () => new Response('text', { status: 418, statusText: 'Tea' }),
    '/bytes': () => new Response(Uint8Array.of(1)),
    '/none': () => new Response(null, { status: 204 }),
  };
  const { client } = await serving((request) => responses[new URL(request.url).pathname]());
  const text = await client.ask('GET', '/text');
  assert.deepEqual([text.reason, text.headers['content-length'], text.body], ['Tea', '4', 'text']);
  assert.equal((await client.ask('HEAD', '/text')).headers['content-length'], '4');
  assert.equal((await client.ask('GET', '/bytes')).headers['content-type'], undefined);
  assert.equal((await client.ask('DELETE', '/none')).status, 204);
});

test('the URL is made of Host and the target, and what has no Request is refused', async () => {
  const { client, server } = await serving((request) => new Response(request.url));
  for (const [method, target, Host, want] of [
    ['GET', '//a/b?c', 'h.test:81', 'http://h.test:81//a/b?c'],
    ['GET', 'http://other.test/a', 'h.test', 'http://other.test/a'],
    ['GET', '/a', '', 'http://localhost/a'],
    ['GET', '/', 'h.test:99999', 400],
    ['TRACE', '/', 'h.test', 501],
    ['OPTIONS', '*', 'h.test', 501],
  ]) {
    const { status, body } = await client.ask(method, target, { Host });
    assert.equal(status === 200 ? body : status, want);
  }
  const old = await (await rawClient(server)).send('GET /a HTTP/1.0\r\n\r\n').reply();
  assert.equal(old.body, 'http://localhost/a');
});

test('bodies stream both ways at once, after 100 Continue', async () => {
  const { client } = await serving((request) => new Response(request.body));
  const fields = { ...CHUNKED, Expect: '100-continue' };
  assert.equal((await client.ask('POST', '/', fields)).status, 100);
  for (const word of ['one', 'two']) await client.send(`3\r\n${word}\r\n`).readUntil(word);
  await client.send('0\r\n\r\n').readUntil('0\r\n\r\n');
  assert.equal((await client.ask('PUT', '/', {}, 'x'.repeat(MiB))).body.length, MiB);
});

test('a body that is not read is not invited, and one that is canceled is skipped', async () => {
  const { client } = await serving(async (request) => {
    if (request.method === 'PUT') {
      const reader = request.body.getReader();
      await reader.read();
      await reader.cancel();
    }
    return new Response('done');
  });
  assert.equal((await client.ask('PUT', '/', {}, 'x'.repeat(MiB))).body, 'done');
  const waiting = { Expect: '100-continue', 'Content-Length': 1 };
  assert.equal((await client.ask('POST', '/', waiting)).body, 'done');
});

test('the signal fires when the client leaves, in clones too', async () => {
  let signals;
  const { client, server } = await serving(async (request) => {
    assert.ok(request instanceof Request);
    signals = [request.signal, request.clone().signal];
    await aborted(signals[1]);
    return new Response('late');
  });
  client.send(GET);
  await until(() => signals);
  client.socket.resetAndDestroy();
  await until(() => signals.every((signal) => signal.aborted) && server.connections === 0);
});

test('an endless body waits for its client, and is canceled when it leaves or asks HEAD', async () => {
  let pulled = 0;
  let canceled = 0;
  const { client } = await serving(() =>
    streamOf({
      pull: (controller) => controller.enqueue(new Uint8Array(MiB / 16), pulled++),
      cancel: () => void canceled++,
    }),
  );
  await client.ask('HEAD', '/');
  await until(() => canceled === 1);
  client.send(GET).socket.pause();
  assert.ok((await settled(() => pulled)) < 512);
  client.socket.destroy();
  await until(() => canceled === 2);
});

test('a client that half-closes still gets a body that keeps coming', async () => {
  let left = 10;
  const { client } = await serving(() =>
    streamOf({
      async pull(controller) {
        await sleep(10);
        if (left-- > 0) controller.enqueue(Buffer.from('x'));
        else controller.close();
      },
    }),
  );
  client.send(GET).socket.end();
  assert.equal((await client.reply()).body, 'x'.repeat(10));
});

test('failures give their status, or cut a body that has begun', async () => {
  await fails(() => fromFetch({}), 'INVALID_ARGUMENT');
  const failing = (pull) => () => streamOf({ pull });
  const sized = (length) => () => new Response('abc', { headers: { 'Content-Length': length } });
  for (const [handler, status, code] of [
    [() => 'text', 500, 'INVALID_ARGUMENT'],
    [() => Response.error(), 500, 'INVALID_ARGUMENT'],
    [sized(2), 500, 'LENGTH_MISMATCH'],
    [failing(() => Promise.reject(new Error('at once'))), 500],
    [(request) => request.text(), 413, 'LIMIT_EXCEEDED'],
    [failing(() => sleep(30).then(() => Promise.reject(new Error('later')))), 'cut'],
  ]) {
    const { client, errors } = await serving(handler, { maxBodyBytes: 2 });
    const reply = await client.ask('POST', '/', {}, 'abc').catch(() => ({ status: 'cut' }));
    assert.deepEqual([reply.status, codesOf(errors)], [status, [code]]);
  }
});

test.run();
