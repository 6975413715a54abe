// `request`, `check`, the warm-up, progress and byte counts, against what node:http saw.

import { AsyncLocalStorage } from 'node:async_hooks';
import { createHash } from 'node:crypto';
import http from 'node:http';
import { load } from 'wirelathe/load';
import { assert, defer, fails, suite, until } from '../../support/harness.js';
import { run } from '../../support/programs.js';
import { nodeServer, pattern } from '../../support/transports.js';

const test = suite('load, scripted');
const upTo = (count) => Array.from({ length: count }, (_, index) => index);
const sorted = (numbers) => numbers.toSorted((a, b) => a - b);
const digest = (bytes) => createHash('sha1').update(bytes).digest('hex');

/** A node:http server that notes each request, and by default answers with its target. */
async function site(answer = (request, response) => response.end(request.url)) {
  const [seen, sockets] = [[], []];
  const server = http.createServer(async (request, response) => {
    request.body = Buffer.concat(await request.toArray());
    seen.push(request);
    answer(request, response);
  });
  server.on('connection', (socket) => sockets.push(socket));
  const { port } = await nodeServer(server);
  const total = (name) => sockets.reduce((sum, socket) => sum + socket[name], 0);
  return { url: `http://127.0.0.1:${port}/base`, seen, sockets, total };
}

for (const pipelining of [1, 8]) {
  test(`each request is its own, and so is its check (pipelining ${pipelining})`, async () => {
    const { url, seen, total } = await site((request, response) => {
      response.setHeader('X-Target', request.url);
      response.write('got ');
      response.end(request.body);
    });
    const kept = [];
    const result = await load(url, {
      connections: 3,
      pipelining,
      requests: 300,
      request: (index) => ({ target: `/${index}`, body: `é${index}` }),
      check(response, index) {
        kept[index] = response;
        return index % 10 !== 0;
      },
    });
    assert.deepEqual([result.statuses, result.failedChecks, result.errors], [{ 200: 300 }, 30, 0]);
    assert.deepEqual(sorted(seen.map(({ url }) => Number(url.slice(1)))), upTo(300));
    assert.deepEqual(
      kept.map(({ status, headers, body }) => `${status} ${headers.get('x-target')} ${body}`),
      upTo(300).map((index) => `200 /${index} got é${index}`),
    );
    assert.deepEqual(
      [result.bytesWritten, result.bytesRead],
      [total('bytesRead'), total('bytesWritten')],
    );
  });
}

test('responses keep their index while a pipeline grows and shrinks', async () => {
  // The first is answered alone, the next two together, then three, and so on.
  const held = [];
  let burst = 1;
  const { url } = await site((request, response) => {
    if (held.push(() => response.end(request.url)) < burst) return;
    burst++;
    for (const answer of held.splice(0)) answer();
  });
  const bodies = [];
  await load(url, {
    connections: 1,
    pipelining: 8,
    rate: 200,
    requests: 21,
    request: (index) => ({ target: `/${index}` }),
    check: ({ body }, index) => bodies.push(`${body} ${index}`),
  });
  assert.deepEqual(
    bodies,
    upTo(21).map((index) => `/${index} ${index}`),
  );
});

test('what a request leaves out comes from the options', async () => {
  const { url, seen } = await site();
  const requests = [
    {},
    { method: 'HEAD', headers: { 'x-a': 'own', Host: 'h' } },
    { body: Uint16Array.of(0x6968), headers: [['X-C', '3']] },
    { method: 'PUT', target: '/%7e/../x?' },
    { body: new TextEncoder().encode('raw').buffer },
  ];
  const options = {
    connections: 1,
    pipelining: 5,
    headers: { 'X-A': '1', 'X-B': '2', Host: 'base' },
  };
  const result = await load(url, { ...options, requests: 5, request: (index) => requests[index] });
  await load(url, {
    ...options,
    requests: 1,
    method: 'PATCH',
    body: Uint8Array.of(0x61).buffer,
    request: () => ({}),
  });
  assert.deepEqual(result.statuses, { 200: 5 });
  const shown = ({ method, url, headers, body }) =>
    `${method} ${url} ${Object.values(headers)} ${body}`;
  assert.deepEqual(seen.map(shown).toSorted(), [
    'GET /base 1,2,base ',
    'HEAD /base 2,own,h ',
    'PATCH /base 1,2,base,1 a',
    'POST /base 1,2,base,3 raw',
    'POST /base 1,2,base,3,2 hi',
    'PUT /%7e/../x? 1,2,base,0 ',
  ]);
});

test('a request is made once, and sent again unchanged after Connection: close', async () => {
  const answered = new WeakSet();
  const { url } = await site((request, response) => {
    if (answered.has(request.socket)) return;
    answered.add(request.socket);
    response.setHeader('Connection', 'close').end(digest(request.body));
  });
  const scratch = Buffer.alloc(20_000);
  const made = [];
  const result = await load(url, {
    connections: 1,
    pipelining: 2,
    requests: 6,
    request: (index) => made.push(index) && { body: scratch.fill(index) },
    check: ({ body }, index) => `${body}` === digest(Buffer.alloc(20_000, index)),
  });
  assert.deepEqual([made, result.requests, result.failedChecks], [upTo(6), 6, 0]);
});

test('check gets all of a large body', async () => {
  const { url } = await site((_request, response) => response.end(pattern(3_000_000)));
  const check = ({ body }) => body.equals(pattern(3_000_000));
  const result = await load(url, { connections: 2, requests: 4, check });
  assert.deepEqual([result.requests, result.failedChecks], [4, 0]);
});

test('an endless body is an error, and is not held for check', async () => {
  const { url } = await site(function pour(request, response) {
    response.write(pattern(3_000_000), (error) => error || pour(request, response));
  });
  const result = await load(url, { connections: 1, requests: 1, check: assert.fail });
  assert.deepEqual([result.requests, result.errorCodes], [0, { LIMIT_EXCEEDED: 1 }]);
});

test('a warm-up is sent on the same connections, and counts for nothing', async () => {
  const { url, seen, sockets } = await site((request, response) => {
    response.statusCode = request.url === '/00000000' ? 500 : 200;
    setTimeout(() => response.end('ok'), response.statusCode === 500 ? 700 : 0);
  });
  const request = (index) => ({ target: `/${String(index).padStart(8, '0')}` });
  const options = {
    connections: 2,
    pipelining: 2,
    requests: 50,
    request,
    check: ({ status }) => status === 200,
  };
  const warmed = await load(url, { ...options, warmupMs: 100 });
  assert.deepEqual([warmed.statuses, warmed.failedChecks, sockets.length], [{ 200: 50 }, 0, 2]);
  assert.ok(seen.length > 50 && warmed.latencyMs.max < 700);
  assert.deepEqual(sorted(seen.map(({ url }) => Number(url.slice(1)))), upTo(seen.length));
  const cold = await load(url, { ...options, warmupMs: 0, request: (index) => request(index + 1) });
  assert.deepEqual([warmed.bytesRead, warmed.bytesWritten], [cold.bytesRead, cold.bytesWritten]);
});

test('a connection that is closed between warm-up and measuring is no error', async () => {
  const { url } = await site((request, response) => {
    if (request.url === '/0') setTimeout(() => response.end(), 600);
    else response.end();
    if (request.url === '/1') setTimeout(() => request.socket.end(), 200);
  });
  const request = (index) => ({ target: `/${index}` });
  const result = await load(url, { connections: 2, warmupMs: 20, requests: 10, request });
  assert.deepEqual([result.requests, result.errorCodes], [10, {}]);
});

test('a signal in the warm-up gives an empty result', async () => {
  const stop = new AbortController();
  const { url } = await site(() => stop.abort());
  const result = await load(url, { warmupMs: 60_000, signal: stop.signal });
  assert.deepEqual(
    [result.requests, result.requestsPerSecond, result.latencyMs.max, result.histogram],
    [0, 0, 0, []],
  );
});

test('onProgress gets the result so far each second; callbacks keep their context', async () => {
  const store = new AsyncLocalStorage();
  const { url } = await site();
  const stop = new AbortController();
  const [reports, contexts] = [[], new Set()];
  const note = () => contexts.add(store.getStore());
  const result = await store.run('caller', load, url, {
    rate: 50,
    signal: stop.signal,
    request: () => note() && {},
    check: note,
    onProgress: (soFar) => note() && reports.push(soFar) === 2 && stop.abort(),
  });
  assert.deepEqual([...contexts], ['caller']);
  const [first, second] = reports;
  assert.deepEqual(Object.keys(first), Object.keys(result));
  assert.ok(first.elapsedMs >= 1000 && second.elapsedMs >= 2000);
  assert.ok(first.requests > 0 && first.requests < second.requests);
  assert.equal(second.requests, result.requests);
});

test('a callback that throws, or returns the wrong thing, fails the run and closes it', async () => {
  const { url, sockets } = await site();
  const cause = new Error('oops');
  const throwing = () => {
    throw cause;
  };
  for (const name of ['request', 'check', 'onProgress']) {
    const running = load(url, { rate: 100, durationMs: 60_000, [name]: throwing });
    assert.equal(
      (await fails(running, 'CALLBACK', new RegExp(`${name} threw: oops`))).cause,
      cause,
    );
    await fails(load(url, { [name]: 'text' }), 'INVALID_ARGUMENT', new RegExp(name));
  }
  for (const [options, message] of [
    [{ request: () => {} }, /must return an object/],
    [{ request: async () => ({}) }, /not a promise/],
    [{ check: async () => throwing() }, /not a promise/],
    [{ request: (index) => ({ target: index < 50 ? '/' : '/a\r\nb' }) }, /target/],
    [{ request: () => ({ headers: { 'Transfer-Encoding': 'chunked' } }) }, /framing/],
    [{ request: () => ({ body: {} }) }, /body/],
    [{ warmupMs: Infinity }, /warmupMs/],
  ]) {
    await fails(load(url, options), 'INVALID_ARGUMENT', message);
  }
  await until(() => sockets.every((socket) => socket.destroyed));
});

test('request may stop the run', async () => {
  const { url, seen } = await site();
  const stop = new AbortController();
  const request = (index) => (index === 3 && stop.abort()) || {};
  const result = await load(url, { connections: 1, signal: stop.signal, request });
  assert.deepEqual([result.requests, result.errors, seen.length], [3, 0, 3]);
});

test('unknown names are warned of, with the nearest real one', async () => {
  const { url } = await site();
  const warnings = [];
  const note = ({ message }) => warnings.push(message);
  process.on('warning', note);
  defer(() => process.off('warning', note));
  await load(url, { requests: 3, duration: 1, request: () => ({ header: {} }) });
  assert.equal(warnings.length, 2);
  assert.match(warnings.join(), /"duration".*"durationMs".*"header".*"headers"/);
});

test('a run ends under fake timers, also with no connection left to hold the process', async () => {
  const server = http.createServer((_request, response) => {
    server.close();
    response.setHeader('Connection', 'close').end();
  });
  const { port } = await nodeServer(server);
  const code = `
    import timers from '@sinonjs/fake-timers';
    timers.install({ toNotFake: ['nextTick'] });
    const { load } = await import('wirelathe/load');
    const result = await load('http://127.0.0.1:${port}/', { connections: 1, durationMs: 1000, rate: 600 });
    console.log(result.requests, Object.keys(result.errorCodes).join());`;
  const cwd = new URL('.', import.meta.url);
  const { stdout, stderr } = await run(process.execPath, ['--input-type=module', '-e', code], {
    cwd,
  });
  assert.equal(stdout, '1 CONNECTION_REFUSED\n', stderr);
});

test.run();
