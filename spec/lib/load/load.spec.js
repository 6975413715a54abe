import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { load } from 'wirelathe/load';
import { certificates } from '../../support/certificates.js';
import { root } from '../../support/faults.js';
import { assert, defer, fails, SLOWNESS, suite, until } from '../../support/harness.js';
import { nginx, startNginx } from '../../support/nginx.js';
import { freePort, run } from '../../support/programs.js';

const test = suite('load');
const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok';

async function urlOf(server, scheme = 'http') {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(() => server.close());
  return `${scheme}://127.0.0.1:${server.address().port}/path?q=1`;
}

/** Calls `onRequest(socket, n)` for each GET, with its number on the whole server. */
function rawServer(onRequest) {
  let count = 0;
  const server = net.createServer((socket) => {
    socket.on('error', () => {});
    socket.on('data', (bytes) => {
      for (const _ of String(bytes).matchAll(/GET /g)) onRequest(socket, ++count);
    });
  });
  return urlOf(server);
}

for (const pipelining of [1, 8]) {
  test(`counts what the server counts, with pipelining ${pipelining}`, async () => {
    const seen = { 200: 0, 404: 0 };
    let connections = 0;
    const server = http.createServer((_request, response) => {
      response.statusCode = (seen[200] + seen[404]) % 3 === 0 ? 404 : 200;
      seen[response.statusCode]++;
      response.end('hello');
    });
    server.on('connection', () => connections++);
    const result = await load(await urlOf(server), { connections: 3, durationMs: 300, pipelining });
    assert.deepEqual(result.statuses, seen);
    assert.deepEqual([result.requests, result.errors, connections], [seen[200] + seen[404], 0, 3]);
    assert.ok(result.elapsedMs >= 300);
    assert.equal(result.requestsPerSecond, (result.requests * 1000) / result.elapsedMs);
    assert.equal(
      result.histogram.reduce((sum, { count }) => sum + count, 0),
      result.requests,
    );
    const percentiles = Object.values(result.latencyMs);
    assert.deepEqual(
      percentiles,
      percentiles.toSorted((a, b) => a - b),
    );
    assert.ok(percentiles[0] > 0);
  });
}

test('keeps as many in flight as `pipelining` says', async () => {
  const url = await rawServer((socket, n) => n % 4 === 0 && socket.write(OK.repeat(4)));
  const result = await load(url, { connections: 1, pipelining: 4, requests: 12 });
  assert.deepEqual([result.requests, result.errors], [12, 0]);
});

test('sends the method, fields and body, over TLS', async () => {
  const { ca, server: pair } = await certificates();
  const seen = [];
  const server = https.createServer(pair, async (request, response) => {
    const { method, url, headers } = request;
    seen.push([method, url, headers.host, headers['x-a'], (await request.toArray()).join('')]);
    response.end();
  });
  const url = await urlOf(server, 'https');
  const options = { connections: 1, requests: 1, tls: { ca: ca.cert } };
  const headers = { Host: 'h', 'X-A': '1' };
  await load(url, { ...options, headers, body: 'é' });
  await load(url, { ...options, headers, method: 'PUT' });
  assert.deepEqual(seen, [
    ['POST', '/path?q=1', 'h', '1', 'é'],
    ['PUT', '/path?q=1', 'h', '1', ''],
  ]);
  await fails(load(url, { requests: 1 }), 'CERTIFICATE');
});

test('follows nginx through HEAD and its closing of connections', { needs: [nginx] }, async () => {
  const { port } = await startNginx(
    ({ port }) => `server { listen 127.0.0.1:${port}; keepalive_requests 7; return 200 hi; }`,
  );
  const options = { connections: 2, pipelining: 3, requests: 100, method: 'HEAD' };
  const result = await load(`http://127.0.0.1:${port}/`, options);
  assert.deepEqual([result.statuses, result.errorCodes], [{ 200: 100 }, {}]);
});

test('counts each kind of failure, and goes on', async () => {
  const script = [
    (socket) => socket.resetAndDestroy(),
    (socket) => socket.end(OK.slice(0, -1)),
    (socket) => socket.end(),
    (socket) => socket.write('junk'),
    () => {},
    (socket) => socket.end('HTTP/1.1 103 Hints\r\n\r\nHTTP/1.0 201 Made\r\n\r\nuntil close'),
    (socket) => socket.write(OK + OK),
    (socket) => socket.write(OK),
  ];
  const url = await rawServer((socket, n) => script[n - 1](socket));
  const result = await load(url, { connections: 1, requests: script.length, timeoutMs: 500 });
  assert.deepEqual(result.statuses, { 200: 2, 201: 1 });
  const codes = {
    CONNECTION_RESET: 1,
    UNEXPECTED_EOF: 2,
    INVALID_VERSION: 1,
    TIMEOUT: 1,
    PROTOCOL: 1,
  };
  assert.deepEqual([result.errorCodes, result.errors], [codes, 6]);
  assert.ok(result.latencyMs.max >= 499, 'the timeout counts as latency');
});

test('counts refused reconnections when the server goes away', async () => {
  const server = http.createServer((_request, response) => {
    server.close();
    response.setHeader('Connection', 'close').end();
  });
  const result = await load(await urlOf(server), { connections: 1, durationMs: 1000 });
  assert.equal(result.requests, 1);
  assert.ok(result.errorCodes.CONNECTION_REFUSED >= 1 && result.errors <= 51);
});

for (const [name, straggle] of [
  ['is never answered', () => {}],
  ['is answered long after it', (socket) => setTimeout(() => socket.write(OK), 1500 * SLOWNESS)],
]) {
  test(`the rate is that of the run, if a request ${name}`, async () => {
    const url = await rawServer((socket, n) => (n <= 20 ? socket.write(OK) : straggle(socket)));
    const durationMs = 500 * SLOWNESS;
    const result = await load(url, { connections: 1, durationMs, timeoutMs: 4 * durationMs });
    assert.deepEqual(
      [Math.round(result.requestsPerSecond * SLOWNESS), result.requests + result.errors],
      [40, 21],
    );
  });
}

test('the rate of a count leaves out the wait for a request that is never answered', async () => {
  const url = await rawServer((socket, n) => n <= 20 && socket.write(OK));
  const result = await load(url, { connections: 1, requests: 21, timeoutMs: 1000 });
  assert.deepEqual([result.requests, result.errorCodes], [20, { TIMEOUT: 1 }]);
  assert.ok(result.elapsedMs < 1000, `${result.elapsedMs}`);
});

test('a count alone has no time limit', async () => {
  const url = await rawServer((socket) => socket.write(OK));
  // The library takes its clock from the prototype as it loads. Each request moves it a second on.
  const source = `let time = 0;
    Object.getPrototypeOf(performance).now = () => time;
    const { load } = await import('wirelathe/load');
    const request = () => (time += 1000) && {};
    console.log(JSON.stringify(await load('${url}', { requests: 26, request, connections: 1 })));`;
  const { stdout } = await run(process.execPath, ['--input-type=module', '-e', source], {
    cwd: root,
  });
  const { requests, elapsedMs } = JSON.parse(stdout);
  assert.deepEqual([requests, elapsedMs], [26, 26_000]);
});

test('a count ends though the server has gone', async () => {
  for (const [requests, timeoutMs] of [
    [5, 60_000],
    [1e9, 500],
  ]) {
    const server = http.createServer((_request, response) => {
      server.close();
      response.setHeader('Connection', 'close').end();
    });
    const result = await load(await urlOf(server), { connections: 1, requests, timeoutMs });
    assert.deepEqual(
      [result.requests, Object.keys(result.errorCodes)],
      [1, ['CONNECTION_REFUSED']],
    );
  }
});

test('a response that never ends is given up soon after the run', async () => {
  const CHUNKED = 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n';
  const drip = (socket, text) => {
    const timer = setInterval(() => socket.write(text), 20);
    socket.on('close', () => clearInterval(timer));
  };
  const script = [
    (socket) => socket.write(CHUNKED) && drip(socket, '1\r\nx\r\n'),
    (socket) => socket.write(CHUNKED),
    (socket) => drip(socket, 'HTTP/1.1 102 Processing\r\n\r\n'),
    (socket) => socket.write(CHUNKED) && setTimeout(() => socket.write('0\r\n\r\n'), 600),
  ];
  const url = await rawServer((socket, n) => script[n - 1](socket));
  const result = await load(url, { connections: 4, durationMs: 300, timeoutMs: 60_000 });
  assert.deepEqual([result.requests, result.errorCodes], [1, { TIMEOUT: 3 }]);
});

test('keeps to a rate', async () => {
  const times = [];
  const url = await rawServer((socket) => times.push(performance.now()) && socket.write(OK));
  const started = performance.now();
  const result = await load(url, { rate: 100, requests: 30 });
  assert.deepEqual([result.requests, result.unsent], [30, 0]);
  for (const [n, time] of times.entries()) assert.ok(time - started >= n * 10, `${n} came early`);
});

test('with a rate, a stall counts against every request that was due during it', async () => {
  const stalling = () =>
    rawServer((socket, n) => setTimeout(() => socket.write(OK), n === 1 ? 800 : 0));
  const paced = await load(await stalling(), { connections: 1, requests: 40, rate: 100 });
  const unpaced = await load(await stalling(), { connections: 1, requests: 40 });
  assert.ok(paced.latencyMs.p50 > 500, `${paced.latencyMs.p50}`);
  assert.ok(unpaced.latencyMs.p50 < 500, `${unpaced.latencyMs.p50}`);
});

test('with a rate, requests that could never be sent still count', async () => {
  const url = await rawServer((socket) => setTimeout(() => socket.write(OK), 900));
  const result = await load(url, { connections: 1, rate: 100, durationMs: 495 });
  assert.deepEqual([result.requests, result.unsent], [1, 49]);
  assert.ok(result.latencyMs.p50 > 500);
});

test('a signal ends the run with the result so far', async () => {
  const stop = new AbortController();
  let stalled = false;
  const url = await rawServer((socket, n) => {
    if (n <= 5) socket.write(OK);
    else stalled = true;
  });
  const running = load(url, { connections: 1, durationMs: 60_000, signal: stop.signal });
  await until(() => stalled);
  stop.abort();
  const { requests, errors } = await running;
  assert.deepEqual([requests, errors], [5, 0]);
  await fails(load(url, { signal: stop.signal }), 'CANCELED');
});

test('refuses what it cannot run', async () => {
  const url = `http://127.0.0.1:${await freePort()}/`;
  await fails(load(url), 'CONNECTION_REFUSED');
  await fails(load(url, null), 'INVALID_ARGUMENT', /options/);
  await fails(load('ftp://127.0.0.1/'), 'INVALID_ARGUMENT', /http:/);
  await fails(load(url.replace('//', '//u:p@')), 'INVALID_ARGUMENT', /Authorization/);
  const bad = {
    connections: 0,
    pipelining: Infinity,
    durationMs: 0,
    rate: -1,
    body: 5,
    method: 'A B',
  };
  for (const [name, value] of Object.entries(bad)) {
    await fails(load(url, { [name]: value }), 'INVALID_ARGUMENT', new RegExp(name, 'i'));
  }
  await fails(load(url, { headers: { 'Content-Length': '1' } }), 'INVALID_ARGUMENT', /framing/);
});

test.run();
