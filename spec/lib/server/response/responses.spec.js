// Replies in one piece, and what becomes of a handler's errors.

import { createHook } from 'node:async_hooks';
import { WireError } from 'wirelathe/server';
import { root } from '../../../support/faults.js';
import { assert, fails, sleep, suite, until } from '../../../support/harness.js';
import { run } from '../../../support/programs.js';
import { requestText } from '../../../support/raw-client.js';
import { codesOf, connected, hello, MiB, utf8 } from '../support.js';

const test = suite('server: responses');

/** The reply that `respond` gives, on a connection that must then still work. */
async function replyOf(respond, method = 'GET') {
  const { client, errors } = await connected((request, response) => {
    return request.path === '/next' ? response.send('next') : respond(response);
  });
  const reply = await client.ask(method, '/');
  assert.equal((await client.ask('GET', '/next')).body, 'next');
  return { ...reply, errors };
}

test('text, bytes, JSON and nothing get their types and exact lengths', async () => {
  const cases = [
    [(r) => r.send('plain'), 'text/plain; charset=utf-8', 'plain'],
    [(r) => r.send('é€😀'), 'text/plain; charset=utf-8', utf8('é€😀')],
    [(r) => r.send(Uint8Array.of(0, 255, 13)), 'application/octet-stream', '\0\xff\r'],
    [(r) => r.sendJson({ a: 'ü' }), 'application/json', utf8('{"a":"ü"}')],
    [(r) => r.send('<p>', { contentType: 'text/html' }), 'text/html', '<p>'],
    [(r) => r.sendJson(1, { headers: { 'content-type': 'a/b' } }), 'a/b', '1'],
    [(r) => r.send('x', { headers: 'Content-Type: a/b', contentType: 'c/d' }), 'c/d', 'x'],
    [(r) => r.send(), undefined, ''],
  ];
  for (const [respond, type, body] of cases) {
    const { status, reason, headers, ...reply } = await replyOf(respond);
    assert.deepEqual([status, reason, reply.body], [200, 'OK', body]);
    assert.deepEqual([headers['content-type'], +headers['content-length']], [type, body.length]);
    const head = await replyOf(respond, 'HEAD');
    assert.deepEqual({ ...head.headers, date: '' }, { ...headers, date: '' });
  }
});

test("the caller's status, reason and fields are sent as given", async () => {
  const headers = { 'Set-Cookie': ['a=1', 'b=2'], x: '\xe9', Date: 'then' };
  const reply = await replyOf((r) => r.send('', { status: 418, reason: 'Tea', headers }));
  assert.match(
    reply.head,
    /^HTTP\/1.1 418 Tea\r\n.*Set-Cookie: a=1\r\nSet-Cookie: b=2\r\nx: \xe9/s,
  );
  assert.equal(reply.headers.date, 'then');
  assert.equal((await replyOf((r) => r.send('', { status: 404 }))).reason, 'Not Found');
});

test('a field that was sent before changes no later one of its name', async () => {
  const many = Array.from({ length: 200 }, (_, at) => [`X-${at}`, `${at}`]);
  for (const headers of [
    [['X-Again', 'one']],
    [['X-Again', 'one']],
    [['X-Again', 'two']],
    [['x-again', 'one']],
    [['X-Again', 1], ...many],
    [...many, ['X-Last', 'one'], ['X-Last', 'two']],
  ]) {
    const { head } = await replyOf(async (r) => {
      for (const [name] of [headers[0], headers.at(-1)]) {
        await fails(() => r.send('', { headers: { [name]: 'a\r\nb: c' } }), 'INVALID_ARGUMENT');
      }
      r.send('', { headers });
    });
    const sent = head.split('\r\n').filter((line) => /^x-/i.test(line));
    assert.deepEqual(
      sent,
      headers.map((field) => field.join(': ')),
    );
  }
});

test('Date follows the clock', async () => {
  const { client } = await connected(hello);
  const date = async () => (await client.ask('GET', '/')).headers.date;
  const first = await date();
  assert.equal(new Date(first).toUTCString(), first);
  assert.ok(Math.abs(Date.parse(first) - Date.now()) < 10_000);
  await until(async () => Date.parse(await date()) > Date.parse(first));
});

test('noCache forbids caching, except where the caller says otherwise', async () => {
  const { headers } = await replyOf((r) => r.send('', { noCache: true, headers: { expires: -1 } }));
  assert.match(headers['cache-control'], /no-store, no-cache/);
  assert.deepEqual([headers.pragma, headers.expires], ['no-cache', '-1']);
});

test('204, 205 and 304 have no body', async () => {
  for (const status of [204, 205, 304]) {
    for (const respond of [
      (r) => r.send('dropped', { status }),
      (r) => {
        r.start({ status });
        return r.end('dropped');
      },
    ]) {
      const { headers, body } = await replyOf(respond);
      assert.deepEqual([headers['content-length'], body], [status === 205 ? '0' : undefined, '']);
      assert.equal(headers['transfer-encoding'], undefined);
    }
  }
});

test('a 1xx goes ahead of the reply, with no body, and never to HTTP/1.0', async () => {
  const { client } = await connected((_request, response) => {
    response.send('dropped', { status: 103, headers: { Link: '</a.css>' } });
    response.send('final');
  });
  const hints = await client.ask('GET', '/');
  assert.deepEqual([hints.status, hints.headers.link], [103, '</a.css>']);
  assert.equal((await client.reply()).body, 'final');
  assert.equal((await client.send('GET / HTTP/1.0\r\n\r\n').reply()).body, 'final');
});

test('framing fields are checked and never doubled', async () => {
  const headers = { 'Content-Length': '2', 'Transfer-Encoding': 'Chunked' };
  const reply = await replyOf((r) => r.send('ab', { headers }));
  assert.deepEqual([reply.headers['content-length'], reply.body], ['2', 'ab']);
  assert.equal(reply.headers['transfer-encoding'], undefined);
  const head = await replyOf((r) => r.send(undefined, { headers }), 'HEAD');
  assert.equal(head.headers['content-length'], '2');
  const wrong = await replyOf((r) => r.send('abc', { headers }));
  assert.deepEqual([wrong.status, codesOf(wrong.errors)], [500, ['LENGTH_MISMATCH']]);
});

test('Connection: close, from either side, closes after the reply', async () => {
  for (const [ours, theirs] of [[{ Connection: ['x', 'Close'] }], [{}, { Connection: 'close' }]]) {
    const { client } = await connected((_request, r) => r.send('a', { headers: ours }));
    client.send(requestText('GET', '/', theirs) + requestText('GET', '/'));
    assert.equal((await client.reply()).headers.connection, 'close');
    assert.deepEqual([await client.rest(), client.ending], ['', 'end']);
  }
});

test('what cannot be sent is refused before any byte of it is', async () => {
  const circle = {};
  circle.circle = circle;
  const reply = await replyOf(async (r) => {
    for (const options of [
      { headers: { A: 'b\r\nInjected: 1' } },
      { headers: { 'A\n': 'b' } },
      { headers: { 'Content-Length': '-1' } },
      { headers: { 'Content-Length': ['1', '2'] } },
      { headers: { 'Transfer-Encoding': 'gzip' } },
      { reason: 'OK\r\nInjected: 1' },
      { contentType: 'a/b\0' },
      { status: 1000 },
      { status: 101 },
      404,
    ]) {
      await fails(() => r.send('x', options), 'INVALID_ARGUMENT');
      await fails(() => r.start(options), 'INVALID_ARGUMENT');
      await fails(r.sendFile(process.execPath, options), 'INVALID_ARGUMENT');
    }
    for (const body of [5, null, {}]) await fails(() => r.send(body), 'INVALID_ARGUMENT');
    for (const value of [undefined, 1n, circle]) {
      await fails(() => r.sendJson(value), 'INVALID_ARGUMENT', /JSON/);
    }
    assert.equal(r.started, false);
    r.send('clean');
  });
  assert.deepEqual([reply.errors, reply.body], [[], 'clean']);
});

test('a second response is an error, and the first stands', async () => {
  const seconds = [
    (r) => r.send('b'),
    (r) => r.sendJson('b'),
    (r) => r.start(),
    (r) => r.write('b'),
    (r) => r.end(),
    (r) => r.sendFile(process.execPath),
    (r) => r.upgrade(),
  ];
  for (const second of seconds) {
    const { body, errors } = await replyOf((r) => {
      r.send('a');
      return second(r);
    });
    assert.deepEqual([body, codesOf(errors)], ['a', ['INVALID_STATE']]);
  }
});

test('up to 1 MiB of bytes may be reused as soon as send returns', async () => {
  for (const size of [10, 20_000, MiB]) {
    const { body } = await replyOf((r) => {
      const bytes = Buffer.alloc(size, 'a');
      r.send(bytes);
      bytes.fill('b');
    });
    assert.ok(body === 'a'.repeat(size));
  }
});

test('a reply may come from a callback, after the handler has returned', async () => {
  const later = (r) => void setTimeout(() => r.send('later'), 20);
  assert.equal((await replyOf(later)).body, 'later');
  assert.equal((await replyOf(async (r) => later(r))).body, 'later');
});

test('a handler that throws gives 500 without details, and onError hears of it', async () => {
  const secret = new Error('secret');
  const upstream = new WireError('TIMEOUT', 'secret');
  const throwing = (error) => () => {
    throw error;
  };
  for (const [respond, isReported] of [
    [throwing(secret), (error) => error === secret],
    [() => sleep(1).then(throwing(upstream)), (error) => error === upstream],
    [() => Promise.reject(), (error) => error.code === 'CALLBACK'],
  ]) {
    const { status, body, errors } = await replyOf(respond);
    assert.deepEqual([status, body], [500, 'Internal Server Error\n']);
    assert.deepEqual(errors.map(isReported), [true]);
  }
});

test("an error that wraps a client's fault gives nothing away", async () => {
  const { client } = await connected(async (request) => {
    if (request.method === 'GET') await sleep(9000, 0, { signal: request.signal });
    await request.json().catch((cause) => Promise.reject(new Error('secret', { cause })));
  });
  assert.equal((await client.ask('POST', '/', {}, '{')).body, 'Internal Server Error\n');
  client.send(requestText('GET', '/')).socket.end();
  assert.match((await client.reply()).body, /left before the reply/);
});

test("without onError, only what is not a client's fault is printed", async () => {
  const source = `
    import { serve } from 'wirelathe/server';
    const handler = async (request) => { await request.json(); throw new Error('from the handler'); };
    for (const onError of [undefined, async () => { throw new Error('from onError'); }]) {
      const server = await serve({ onError }, handler);
      for (const body of ['{', '{}']) {
        console.log((await fetch(server.url, { method: 'POST', body })).status);
      }
      await server.close();
    }`;
  const args = ['--input-type=module', '-e', source];
  const { status, stdout, stderr } = await run(process.execPath, args, { cwd: root });
  assert.deepEqual([status, stdout], [0, '400\n500\n400\n500\n']);
  assert.deepEqual(stderr.match(/^\w*Error.*/gm), [
    'Error: from the handler',
    'Error: from onError',
    'Error: from onError',
  ]);
});

test('a synchronous handler costs no promise and no timer', async () => {
  const { client } = await connected(hello);
  await client.ask('GET', '/');
  let made = 0;
  const hook = createHook({ init: (_id, type) => (made += +/^(PROMISE|Timeout)$/.test(type)) });
  let left = 500;
  const done = new Promise((resolve) => {
    client.socket.on('data', () => (--left ? client.send(requestText('GET', '/')) : resolve()));
  });
  hook.enable();
  client.send(requestText('GET', '/'));
  await done;
  hook.disable();
  assert.ok(made < 50, `${made} for 500 requests`);
});

test.run();
