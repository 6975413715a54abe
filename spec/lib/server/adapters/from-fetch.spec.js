// fromFetch, with plain functions and with a Hono app: with Node's classes, then with light ones.

import { AsyncLocalStorage } from 'node:async_hooks';
import zlib from 'node:zlib';
import { Hono } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import { compress } from 'hono/compress';
import { getCookie, setCookie } from 'hono/cookie';
import { cors } from 'hono/cors';
import { etag } from 'hono/etag';
import { secureHeaders } from 'hono/secure-headers';
import { streamSSE, streamText } from 'hono/streaming';
import { HttpClient } from 'wirelathe/client';
import { assert, defer, fails, sleep, until } from '../../../support/harness.js';
import { rawClient, requestText } from '../../../support/raw-client.js';
import {
  aborted,
  CHUNKED,
  chunks,
  codesOf,
  connected,
  flood,
  MiB,
  settled,
  startServer,
  warningsHeard,
} from '../support.js';
import { bothWays, fromFetch, isLight } from './support.js';

const test = bothWays('server: fromFetch');
const GET = requestText('GET', '/');
const serving = (handler, options) => connected(fromFetch(handler), options);
const streamOf = (source) => new Response(new ReadableStream(source, { highWaterMark: 0 }));

test('a Hono app routes, reads JSON and forms, and sets several cookies', async () => {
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
  assert.deepEqual(errors, []);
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
    ['GET', 'http://user@other.test/', 'h.test', 400],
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
    assert.equal(request.constructor.name, 'Request');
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
  await fails(() => fromFetch(fetch, { replaceGlobals: 'no' }), 'INVALID_ARGUMENT');
  const failing = (pull) => () => streamOf({ pull });
  const sized = (length) => () => new Response('abc', { headers: { 'Content-Length': length } });
  for (const [handler, status, code] of [
    [() => 'text', 500, 'INVALID_ARGUMENT'],
    [() => Response.error(), 500, 'INVALID_ARGUMENT'],
    [sized(2), 500, 'LENGTH_MISMATCH'],
    [failing(() => Promise.reject(new Error('at once'))), 500],
    [() => new Response(new ReadableStream(), { headers: { a: '\x01' } }), 500, 'INVALID_ARGUMENT'],
    [(request) => request.text(), 413, 'LIMIT_EXCEEDED'],
    [failing(() => sleep(30).then(() => Promise.reject(new Error('later')))), 'cut'],
  ]) {
    const { client, errors } = await serving(handler, { maxBodyBytes: 2 });
    const body = status === 413 ? 'abc' : 'ab';
    const reply = await client.ask('POST', '/', {}, body).catch(() => ({ status: 'cut' }));
    assert.deepEqual([reply.status, codesOf(errors)], [status, [code]]);
  }
});

test("Hono's middleware: CORS, ETag, compression, cookies and streaming", async () => {
  const text = 'words '.repeat(999);
  const app = new Hono()
    .use(cors({ origin: (origin) => origin }), secureHeaders())
    .get('/tagged', etag(), (c) => c.json({ theme: getCookie(c, 'theme') }))
    .get('/packed', compress(), (c) => c.text(text))
    .get('/moved', (c) => c.redirect('/tagged'))
    .get('/lines', (c) =>
      streamText(c, async (stream) => {
        for (const line of ['a', 'b']) await (await stream.writeln(line)).sleep(5);
      }),
    );
  const { client, errors } = await serving(app.fetch);
  const fields = { Origin: 'https://a.test', Cookie: 'theme=dark', 'Accept-Encoding': 'gzip' };
  const { headers, body } = await client.ask('GET', '/tagged', fields);
  assert.deepEqual(
    [body, headers['access-control-allow-origin'], headers['x-frame-options']],
    ['{"theme":"dark"}', 'https://a.test', 'SAMEORIGIN'],
  );
  const again = await client.ask('GET', '/tagged', { ...fields, 'If-None-Match': headers.etag });
  assert.equal(again.status, 304);
  const asking = { ...fields, 'Access-Control-Request-Method': 'PUT' };
  assert.equal((await client.ask('OPTIONS', '/tagged', asking)).status, 204);
  const packed = await client.ask('GET', '/packed', fields);
  assert.equal(packed.headers['content-encoding'], 'gzip');
  assert.equal(String(zlib.gunzipSync(Buffer.from(packed.body, 'latin1'))), text);
  assert.equal((await client.ask('GET', '/moved')).headers.location, '/tagged');
  assert.equal((await client.ask('GET', '/lines')).body, 'a\nb\n');
  assert.deepEqual(errors, []);
});

test("the second argument has the client's address", async () => {
  const app = new Hono().get('/', (c) => c.json(c.env.request.remote.port));
  const { client } = await serving(app.fetch);
  assert.equal((await client.ask('GET', '/')).body, `${client.socket.localPort}`);
});

test('a body can be read after the reply, and past 16 MiB', async () => {
  let kept;
  const { client } = await serving(async (request) => {
    kept = request;
    return Response.json(request.method === 'PUT' && (await request.arrayBuffer()).byteLength);
  });
  for (const read of [() => kept.text(), () => new Response(kept.body).text()]) {
    await client.ask('POST', '/', {}, 'later');
    await sleep(5);
    assert.equal(await read(), 'later');
  }
  assert.equal((await client.ask('PUT', '/', {}, 'x'.repeat(17 * MiB))).body, `${17 * MiB}`);
});

test('a compressed request body comes as it was sent', async () => {
  const { client } = await serving(async (request) => new Response(await request.arrayBuffer()));
  const body = zlib.gzipSync('text').toString('latin1');
  assert.equal((await client.ask('POST', '/', { 'Content-Encoding': 'gzip' }, body)).body, body);
});

test('an upload that is refused after its first chunk does not freeze', async () => {
  const { client } = await serving(async (request) => {
    await request.body.getReader().read();
    return new Response('no', { status: 415 });
  });
  client.send(requestText('POST', '/', { 'Content-Length': 30 * MiB }));
  const progress = flood(client, Buffer.alloc(MiB), 30);
  assert.equal((await client.reply()).status, 415);
  await until(() => progress.sent === 30 * MiB || client.ending, 4000);
});

test("a handler never sees another request's context", async () => {
  const store = new AsyncLocalStorage();
  defer(() => store.disable());
  const { client } = await serving((request) => {
    const seen = () => Response.json(store.getStore() ?? null);
    if (request.method === 'GET') return seen();
    return store.run(request.url.at(-1), async () => {
      await request.text();
      await sleep(1);
      return seen();
    });
  });
  const post = (name, size) => requestText('POST', `/${name}`, {}, 'x'.repeat(size));
  client.send(post('a', 1) + GET + post('b', 2 * MiB) + GET);
  for (const want of ['"a"', 'null', '"b"', 'null'])
    assert.equal((await client.reply()).body, want);
});

test('a chunk of the body owns its memory, so a byte stream can take it', async () => {
  const { client, errors } = await serving((request) => {
    const reader = request.body.getReader();
    return streamOf({
      type: 'bytes',
      async pull(controller) {
        const { done, value } = await reader.read();
        if (done) return controller.close();
        assert.equal(value.buffer.byteLength, value.length);
        controller.enqueue(value);
      },
    });
  });
  for (const body of ['small', '0123456789'.repeat(200_000)]) {
    assert.ok((await client.ask('POST', '/', {}, body)).body === body);
  }
  assert.deepEqual(errors, []);
});

test('a read that has begun gets the body, though the reply comes at once', async () => {
  const body = 'x'.repeat(2 * MiB);
  for (const [status, read] of [
    [202, (request) => request.text()],
    [400, (request) => request.text()],
    [202, (request) => request.clone().text()],
    [202, (request) => request.blob().then((blob) => blob.text())],
    [202, (request) => new Response(request.body.pipeThrough(new TransformStream())).text()],
  ]) {
    let reading;
    const { client } = await serving((request) => {
      reading = read(request);
      return new Response('', { status });
    });
    assert.equal((await client.ask('POST', '/', {}, body)).status, status);
    assert.ok((await reading) === body, `${read}`);
    const waiting = { Expect: '100-continue', 'Content-Length': body.length };
    assert.equal((await client.ask('POST', '/', waiting)).status, 100);
    assert.equal((await client.send(body).reply()).status, status);
    assert.ok((await reading) === body, `${read}`);
  }
});

test('a body that is too large or malformed gets its status, where Hono would say 500', async () => {
  let calls = 0;
  const app = new Hono()
    .post('/', async (c) => c.json([calls++, await c.req.text()]))
    .onError((_error, c) => c.text('failed', 500));
  const { server } = await serving(app.fetch, { maxBodyBytes: 1000 });
  const statusOf = async (...texts) => {
    const client = await rawClient(server);
    const before = calls;
    for (const [at, text] of texts.entries())
      await until(() => calls >= before + at).then(() => client.send(text));
    return (await client.reply()).status;
  };
  assert.equal(await statusOf(requestText('POST', '/', {}, 'x'.repeat(1001))), 413);
  assert.equal(calls, 0);
  assert.equal(await statusOf(requestText('POST', '/', {}, 'x'.repeat(1000))), 200);
  const head = requestText('POST', '/', CHUNKED);
  assert.equal(await statusOf(head + chunks('x'.repeat(1001))), 413);
  assert.equal(await statusOf(head, chunks('x'.repeat(1001))), 413);
  assert.equal(await statusOf(head, 'zz\r\n'), 400);
});

test('the signal of a copy fires too, whether it was made before the client left or after', async () => {
  const copies = [];
  const app = new Hono().all('/', bodyLimit({ maxSize: 99 }), async (c) => {
    copies.push(new Request(c.req.raw));
    await aborted(copies.at(-1).signal);
    if (c.req.method === 'GET') copies.push(new Request(c.req.raw));
    return c.text('late');
  });
  for (const [text, count] of [
    [requestText('POST', '/', CHUNKED) + chunks('abc'), 1],
    [GET, 2],
  ]) {
    const { client } = await serving(app.fetch);
    client.send(text);
    await until(() => copies.length === 1);
    client.socket.destroy();
    await until(() => copies.length === count && copies.at(-1).signal.aborted);
    for (const { signal } of copies.splice(0)) assert.equal(signal.reason.code, 'CLOSED');
  }
});

test('a misspelt option gets a warning', async () => {
  const warnings = warningsHeard();
  fromFetch(fetch, { [`replaceGlobal${Number(isLight())}`]: true });
  await until(() => /^fromFetch ignores.*"replaceGlobals"/.test(warnings));
});

const TEXT = JSON.stringify(Array.from({ length: 9999 }, (_, id) => ({ id })));
const CODERS = { gzip: zlib.gzipSync, deflate: zlib.deflateSync, br: zlib.brotliCompressSync };
if (zlib.zstdCompressSync) CODERS.zstd = zlib.zstdCompressSync;
const CODED = Object.fromEntries(Object.entries(CODERS).map(([name, code]) => [name, code(TEXT)]));

test('a coded response is readable whichever fetch made it, and when it is copied', async () => {
  const upstream = await startServer(({ path }, response) => {
    const headers = { 'Content-Encoding': path.slice(1), Connection: 'close' };
    response.send(CODED[path.slice(1)], { headers });
  });
  const agent = new HttpClient();
  defer(() => agent.close());
  const passings = [
    (answer) => answer,
    (answer) => new Response(answer.body, answer),
    async (answer) => new Response(await answer.arrayBuffer(), answer),
  ];
  for (const get of [(url) => fetch(url), (url) => agent.fetch(url)]) {
    for (const pass of passings) {
      const { server } = await serving(async (request) =>
        pass(await get(upstream.url + new URL(request.url).pathname)),
      );
      for (const coding of Object.keys(CODED)) {
        const { headers, body } = await (await rawClient(server)).ask('GET', `/${coding}`);
        // Node 22's fetch leaves zstd as it is, and then the label must stay.
        const label = headers['content-encoding'];
        assert.ok(
          body === (label ? CODED[label].toString('latin1') : TEXT),
          `${coding}, ${get}, ${pass}`,
        );
        if (pass === passings[0]) assert.notEqual(headers.connection, 'close');
      }
    }
  }
});

test('a body that the handler has coded keeps its label', async () => {
  const bodies = [...Object.entries(CODED), ['deflate', zlib.deflateRawSync(TEXT)], ['x', 'abc']];
  for (const [coding, bytes] of bodies) {
    for (const cut of [1, bytes.length]) {
      const pieces = [bytes.slice(0, cut), bytes.slice(cut)].map((piece) => Buffer.from(piece));
      const headers = { 'Content-Encoding': coding };
      const { client } = await serving(
        () => new Response(ReadableStream.from(pieces), { headers }),
      );
      const reply = await client.ask('GET', '/');
      assert.deepEqual(
        [reply.headers['content-encoding'], reply.body.length],
        [coding, bytes.length],
      );
    }
  }
});

test.run();
