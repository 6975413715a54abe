// Reusing, retiring, queueing, pipelining and closing.

import { getEventListeners } from 'node:events';
import { readFileSync } from 'node:fs';
import { limited, linux } from '../../../support/faults.js';
import { assert, fails, sleep, suite, until } from '../../../support/harness.js';
import { reply, stall } from '../../../support/scripted-server.js';
import { getAll, OK, pair, paths, pieces } from '../support.js';

const test = suite('client pool');

const echo = ({ target }) => reply(200, target);
const hangUp = (_request, socket) => socket.end();
const reset = (_request, socket) => socket.resetAndDestroy();

test('requests share maxConnections, and wait their turn in order', async () => {
  const { server, client } = await pair(echo, { maxConnections: 3 });
  assert.deepEqual(await getAll(client, paths(50)), paths(50));
  assert.equal(server.connections, 3);
  const single = await pair(echo, { maxConnections: 1 });
  await getAll(single.client, paths(20));
  assert.deepEqual(
    single.server.requests.map(({ target }) => target),
    paths(20),
  );
});

test('a queue times out when nothing moves, not when it is long', async () => {
  const slow = ({ target }) => (target === '/stall' ? stall() : sleep(50, OK));
  const { client } = await pair(slow, { maxConnections: 1, timeoutMs: 500 });
  await getAll(client, paths(25));
  const stalled = client.request('/stall', { timeoutMs: Infinity });
  await fails(client.request('/', { timeoutMs: 50 }), 'TIMEOUT', /maxConnections/);
  client.cancel();
  await fails(stalled, 'CANCELED');
});

test("a connection is retired before the server's hint, or keepAliveMs, runs out", async () => {
  const hinted = await pair(reply(200, '', 'Keep-Alive: max=9, timeout=1'));
  await hinted.client.request('/');
  // The loop is blocked, so no timer can have retired it.
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 600);
  await hinted.client.request('/');
  assert.equal(hinted.server.connections, 2);
  const { server, client } = await pair(reply(200, '', 'Keep-Alive: max=9'), { keepAliveMs: 30 });
  await client.request('/');
  await until(() => server.sockets.size === 0);
});

test("a caller's Connection: close is honoured", async () => {
  const { server, client } = await pair();
  await client.request('/', { headers: { Connection: 'close' } });
  await until(() => server.sockets.size === 0);
});

for (const [how, die, code] of [
  ['closed', hangUp, 'UNEXPECTED_EOF'],
  ['reset', reset, 'CONNECTION_RESET'],
]) {
  test(`a reused connection that is ${how} unanswered: an idempotent request is retried`, async () => {
    const { server, client } = await pair([OK, die, OK, die, OK, die, die]);
    await client.request('/');
    assert.equal(await client.getText('/'), 'ok');
    await client.putData('/', () => pieces('again'));
    assert.equal(`${server.requests[4].body}`, 'again');
    await fails(client.request('/'), code);
    assert.equal(server.requests.length, 7);
  });

  for (const [name, script, options] of [
    ['a POST', [OK, die], { body: 'x' }],
    ['a one-shot body', [OK, die], { method: 'PUT', body: pieces('x') }],
    ['a new connection', [reply(200, '', 'Connection: close'), die], {}],
  ]) {
    test(`${name} is not retried when ${how}`, async () => {
      const { server, client } = await pair(script);
      await client.request('/');
      await fails(client.request('/', options), code, /127.0.0.1/);
      assert.equal(server.requests.length, 2);
    });
  }
}

test('a request that was partly answered, or timed out, is not retried', async () => {
  for (const start of ['H', 'HTTP/1.1 102 Processing\r\n\r\n']) {
    const { client } = await pair([OK, (_request, socket) => socket.end(start), OK]);
    await client.request('/');
    await fails(client.request('/'), 'UNEXPECTED_EOF');
  }
  const { client } = await pair([OK, stall, OK]);
  await client.request('/');
  await fails(client.request('/', { timeoutMs: 50 }), 'TIMEOUT', /waiting for a response/);
});

const PIPELINED = { pipelining: 4, maxConnections: 1 };

test('pipelined requests leave before any answer, up to the depth', async () => {
  const { server, client } = await pair(() => {}, PIPELINED);
  const all = getAll(client, paths(6));
  await until(() => server.requests.length === 4);
  await sleep(30);
  assert.equal(server.requests.length, 4);
  const [socket] = server.sockets;
  socket.write(Buffer.concat(server.requests.map(echo)));
  await until(() => server.requests.length === 6);
  socket.write(Buffer.concat(server.requests.slice(4).map(echo)));
  assert.deepEqual(await all, paths(6));
});

test('nothing unsafe is pipelined, nor anything behind it', async () => {
  const post = (client) => client.postData('/', 'x');
  const get = (client) => client.request('/');
  for (const calls of [
    [post, get],
    [get, post],
    [(client) => client.stream('/'), get],
    [get, (client) => client.putData('/', pieces('x'))],
    [get, (client) => client.request('/', { timeoutMs: 19_000 })],
  ]) {
    const { server, client } = await pair(() => {}, PIPELINED);
    const settled = Promise.allSettled(calls.map((call) => call(client)));
    await until(() => server.requests.length > 0);
    await sleep(30);
    assert.equal(server.requests.length, 1);
    client.cancel();
    await settled;
  }
});

test('requests behind a closing response go to the next connection', async () => {
  const once = ({ target }, socket) => {
    if (!socket.writableEnded) socket.end(reply(200, target, 'Connection: close'));
  };
  const { server, client } = await pair(once, PIPELINED);
  assert.deepEqual(await getAll(client, paths(9)), paths(9));
  assert.equal(server.connections, 9);
});

test('a server that hangs up after each answer, unannounced, loses no request', async () => {
  const once = (request, socket) => socket.writableEnded || socket.end(echo(request));
  const { client } = await pair(once, PIPELINED);
  assert.deepEqual(await getAll(client, paths(4)), paths(4));
});

for (const canceled of [0, 1, 2]) {
  test(`canceling pipelined request ${canceled} spares the others`, async () => {
    const controller = new AbortController();
    const { client } = await pair((request) => {
      controller.abort();
      return echo(request);
    }, PIPELINED);
    const results = paths(3).map((path, index) =>
      client
        .getText(path, { signal: index === canceled ? controller.signal : undefined })
        .catch((error) => error.code),
    );
    assert.deepEqual(await Promise.all(results), paths(3).with(canceled, 'CANCELED'));
  });
}

test('cancel fails everything under way, dials nothing, and leaves the client usable', async () => {
  const { server, client } = await pair([stall, stall, OK], { maxConnections: 2 });
  const all = Promise.all(paths(9).map((path) => fails(client.request(path), 'CANCELED')));
  await until(() => server.requests.length === 2);
  client.cancel();
  await all;
  assert.equal(await client.getText('/'), 'ok');
  assert.equal(server.connections, 3);
});

test("the client's signal and the request's both apply, and keep no listener", async () => {
  const [outer, inner] = [new AbortController(), new AbortController()];
  const { client } = await pair([OK, stall], { signal: outer.signal });
  await client.request('/', { signal: inner.signal });
  assert.equal(getEventListeners(inner.signal, 'abort').length, 0);
  const waiting = client.request('/', { signal: inner.signal });
  outer.abort('why');
  assert.equal((await fails(waiting, 'CANCELED')).cause, 'why');
  await fails(client.request('/'), 'CANCELED');
});

test('close lets requests finish, closes streams, and refuses more', async () => {
  const endless = 'HTTP/1.1 200 OK\r\n\r\n';
  const { server, client } = await pair([endless, () => sleep(30, OK), OK], { maxConnections: 2 });
  const streamed = await client.stream('/');
  const running = getAll(client, paths(2));
  const closing = client[Symbol.asyncDispose]();
  await fails(client.request('/'), 'CLOSED');
  await fails(streamed.read(), 'CLOSED');
  await closing;
  assert.deepEqual(await running, ['ok', 'ok']);
  await until(() => server.sockets.size === 0);
});

test('a request keeps the process alive, and an idle connection does not', {
  needs: [linux],
}, async () => {
  const { server } = await pair(() => sleep(30, OK));
  const source = `import { HttpClient } from 'wirelathe/client';
    const client = new HttpClient({ deadlineMs: 60_000 });
    const get = () => client.getText(process.argv[1]);
    const later = () => new Promise((resolve) => setTimeout(resolve, 10)).then(get);
    const texts = [await get(), await later()];
    const loaded = process.moduleLoadList.filter((name) => /undici|zlib|http2|Module tls/.test(name));
    console.log(JSON.stringify([texts, loaded]));`;
  assert.deepEqual(await limited(source, { args: [server.url] }), [['ok', 'ok'], []]);
});

test('a retry goes to a new connection, not to another stale one', async () => {
  const { server, client } = await pair(({ index, connection }, socket) =>
    index >= 3 && connection < 3 ? socket.end() : OK,
  );
  await getAll(client, paths(3));
  assert.deepEqual([await client.getText('/'), server.connections], ['ok', 4]);
});

test('nor is it pipelined', async () => {
  const script = ({ target, connection }, socket) => {
    if (target === '/stall') return stall();
    return target === '/retry' && connection < 2 ? socket.end() : OK;
  };
  const { client } = await pair(script, { pipelining: 4 });
  await getAll(client, paths(2));
  client.request('/stall').catch(() => {});
  assert.equal(await client.getText('/retry', { deadlineMs: 5000 }), 'ok');
});

for (const [name, first, second] of [
  ['an upgrade behind an upgrade', 'upgrade', 'upgrade'],
  ['a request behind one with an Upgrade field', 'request', 'getText'],
  ['an Upgrade field behind a request', 'getText', 'request'],
  ['a request behind CONNECT', 'connect', 'getText'],
]) {
  test(`pipelining never puts ${name}`, async () => {
    const switching = 'HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: chat\r\n\r\n';
    const received = [];
    const script = async ({ headers }, socket) => {
      await sleep(20);
      received.push(socket.bytesRead);
      return headers.upgrade ? switching : reply(200);
    };
    const { server, client } = await pair(script, { pipelining: 4, maxConnections: 1 });
    const headers = { Upgrade: 'chat' };
    const calls = {
      upgrade: async () => (await client.upgrade('/', { headers })).socket.destroy(),
      request: () => client.request('/', { headers }),
      connect: () => client.request('/', { method: 'CONNECT' }),
      getText: () => client.getText('/'),
    };
    await Promise.all([calls[first](), calls[second]()]);
    assert.equal(received[0], server.requests[0].head.length);
  });
}

test('a request that waits behind an unread stream times out, and the process then exits', {
  needs: [linux],
}, async () => {
  const { server } = await pair(reply(200, Buffer.alloc(4_000_000)));
  const source = `import { HttpClient } from 'wirelathe/client';
    const client = new HttpClient({ baseUrl: process.argv[1], maxConnections: 1 });
    await client.stream('/');
    console.log(JSON.stringify(await client.getData('/', { timeoutMs: 200 }).catch((error) => error.code)));`;
  assert.equal(await limited(source, { args: [server.url] }), 'TIMEOUT');
});

test('a response keeps the process alive only while it is read', { needs: [linux] }, async () => {
  const whole = reply(200, Buffer.alloc(100_000));
  const { server } = await pair(async ({ target }, socket) => {
    // Enough to fill the response's buffer, and too little to fill the socket's behind it.
    socket.write(whole.subarray(0, 70_000));
    return target === '/unread' ? stall() : sleep(200, whole.subarray(70_000));
  });
  const source = `import { HttpClient } from 'wirelathe/client';
    const client = new HttpClient({ baseUrl: process.argv[1] });
    await Promise.all([client.stream('/unread'), client.fetch('/unread')]);
    const response = await client.stream('/late');
    await new Promise((resolve) => setTimeout(resolve, 50));
    setTimeout(() => process.exit(1), 10_000).unref();
    console.log((await response.readStream()).length);`;
  assert.equal(await limited(source, { args: [server.url] }), 100_000);
});

test('a silent connection is probed after a minute', { needs: [linux] }, async () => {
  const { server, client } = await pair();
  await client.request('/');
  const peer = `0100007F:${server.port.toString(16).toUpperCase().padStart(4, '0')}`;
  // Timer 2 is keep-alive, and counts hundredths of a second.
  const row = new RegExp(`${peer} 01 \\S+ 02:(\\S+)`);
  const secondsLeft = () =>
    Number.parseInt(row.exec(readFileSync('/proc/net/tcp', 'latin1'))?.[1], 16) / 100;
  await until(() => secondsLeft() > 45 && secondsLeft() <= 60);
});

test.run();
