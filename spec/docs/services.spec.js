// Runs the app, service, reverse proxy and WebSocket examples, with node:http and ws as their peers.

import { once } from 'node:events';
import http from 'node:http';
import { gzipSync } from 'node:zlib';
import { WebSocket, WebSocketServer } from 'ws';
import { CHUNKED, flood, MiB, settled } from '../lib/server/support.js';
import { root } from '../support/faults.js';
import { assert, defer, posix, suite, tempDir, until } from '../support/harness.js';
import { freePort, start } from '../support/programs.js';
import { rawClient, requestText } from '../support/raw-client.js';

const test = suite('service examples');

async function example(name, ...args) {
  const command = ['--import', 'tsx', `docs/examples/${name}.ts`, ...args, '0'];
  const child = await start(process.execPath, command, { cwd: root });
  await until(() => child.output.includes('\n'), 20_000);
  const [, port] = /^Listening on .*:(\d+)/.exec(child.output) ?? assert.fail(child.output);
  return { child, port: Number(port), client: await rawClient({ port: Number(port) }) };
}

async function proxying(listener) {
  const upstream = http.createServer(listener).listen(0, '127.0.0.1');
  await once(upstream, 'listening');
  defer(() => upstream.close().closeAllConnections());
  const url = `http://127.0.0.1:${upstream.address().port}`;
  return { upstream, ...(await example('reverse-proxy', url)) };
}

async function checkEcho(url) {
  const socket = new WebSocket(url, 'chat');
  defer(() => socket.terminate());
  await once(socket, 'open');
  assert.equal(socket.protocol, 'chat');
  for (const message of ['text', Buffer.alloc(3 * MiB, 'bytes')]) {
    socket.send(message);
    const [data, isBinary] = await once(socket, 'message');
    assert.ok(data.equals(Buffer.from(message)) && isBinary === (message !== 'text'));
  }
  socket.close(4000);
  assert.equal((await once(socket, 'close'))[0], 4000);
}

test('the service logs, allows its origin on any reply, and continues a trace', async () => {
  const { child, client } = await example('service');
  const [traceId, callerId] = ['1'.repeat(32), '2'.repeat(16)];
  const Origin = 'https://app.example';
  const replies = [
    await client.ask('GET', '/greeting', { Origin, traceparent: `00-${traceId}-${callerId}-01` }),
    await client.ask('OPTIONS', '/echo', { Origin }),
    await client.ask('POST', '/echo', { Origin }, '{'),
    await client.ask('GET', '/name', { Origin: 'https://other.example' }),
  ];
  assert.deepEqual(
    replies.map(({ status, headers }) => [status, headers['access-control-allow-origin']]),
    [
      [200, Origin],
      [204, Origin],
      [400, Origin],
      [200, undefined],
    ],
  );
  assert.equal(replies[0].body, 'Hello, world');
  const spans = JSON.parse((await client.ask('GET', '/spans')).body);
  const childOf = (id) => spans.find((span) => span.traceId === traceId && span.parentId === id);
  const outer = childOf(callerId);
  const call = childOf(outer.spanId);
  const inner = childOf(call.spanId);
  assert.deepEqual(
    [outer, call, inner].map(({ kind, attributes }) => [
      kind,
      attributes['http.response.status_code'],
    ]),
    [
      ['SERVER', 200],
      ['CLIENT', 200],
      ['SERVER', 200],
    ],
  );
  assert.equal(spans.filter((span) => span.traceId === traceId).length, 3);
  assert.match(spans.find(({ error }) => error).error, /JSON/);
  await until(() =>
    /^127\.0\.0\.1 GET \/greeting 200 12 B [\d.]+ ms$.*POST \/echo 400/ms.test(child.output),
  );
});

test('the app serves its API, pages and uploads, and closes with a subscriber', {
  needs: [posix],
}, async () => {
  const { child, client, port } = await example('app', tempDir());
  const add = async (body) => (await client.ask('POST', '/api/notes', {}, body)).status;
  assert.deepEqual(
    [await add('{"text":"one"}'), await add('null'), await add('{')],
    [201, 422, 400],
  );
  const events = await fetch(`http://127.0.0.1:${port}/api/events`);
  await add('{"text":"two"}');
  assert.equal(JSON.parse((await client.ask('GET', '/api/notes')).body).length, 2);
  const page = { Accept: 'text/html' };
  assert.match((await client.ask('GET', '/notes/2', page)).body, /<h1>Notes/);
  assert.equal((await client.ask('GET', '/api/none', page)).status, 404);
  const { location } = (await client.ask('PUT', '/uploads/a.txt', {}, 'A')).headers;
  assert.equal((await client.ask('GET', location)).body, 'A');
  child.kill('SIGTERM');
  const exited = once(child, 'close');
  // A stream that was cut when the grace ran out would reject.
  assert.equal(
    await events.text(),
    'data: {"id":1,"text":"one"}\n\ndata: {"id":2,"text":"two"}\n\n',
  );
  assert.deepEqual([await exited, child.output.endsWith('Closed\n')], [[0, null], true]);
});

test('the proxy changes nothing but the fields of the connection', async () => {
  const packed = gzipSync('text');
  let seen;
  const { client } = await proxying((req, res) => {
    seen = [req.method, req.url, req.rawHeaders];
    const fields = { 'Set-Cookie': ['a=1', 'b=2'], 'Content-Encoding': 'gzip', Location: '/b' };
    res.writeHead(302, 'Elsewhere', { ...fields, 'Content-Length': packed.length }).end(packed);
  });
  const fields = { Host: 'site.test', 'X-A': '1', Connection: 'X-Hop', 'X-Hop': '1' };
  const target = '//other.test/a/../%2e?q={';
  const { status, reason, headers, body } = await client.ask('GET', target, fields);
  assert.deepEqual(seen, [
    'GET',
    target,
    ['Host', 'site.test', 'X-A', '1', 'X-Forwarded-For', '127.0.0.1'],
  ]);
  assert.deepEqual([status, reason, body], [302, 'Elsewhere', packed.toString('latin1')]);
  assert.deepEqual(Object.keys(headers).sort(), [
    'content-encoding',
    'content-length',
    'date',
    'location',
    'set-cookie',
  ]);
  assert.equal(headers['set-cookie'], 'a=1\nb=2');
  assert.equal((await client.ask('HEAD', '/')).headers['content-length'], `${packed.length}`);
});

test('the proxy streams both ways at once, and waits for a slow client', async () => {
  const { client } = await proxying((req, res) => req.pipe(res));
  assert.equal((await client.ask('PUT', '/', {}, 'x'.repeat(MiB))).body.length, MiB);
  client.send(requestText('POST', '/', CHUNKED));
  for (const word of ['one', 'two']) await client.send(`3\r\n${word}\r\n`).readUntil(word);
  await client.send('0\r\n\r\n').readUntil('0\r\n\r\n');
  client.send(requestText('POST', '/', { 'Content-Length': 512 * MiB })).socket.pause();
  const progress = flood(client, Buffer.alloc(MiB), 512);
  assert.ok((await settled(() => progress.sent)) < 256 * MiB);
});

test('the proxy passes a cut on in both directions, and answers 502 without an upstream', async () => {
  const open = [];
  const { client, port } = await proxying((_req, res) => {
    open.push(res);
    res.write('start');
  });
  await client.send(requestText('GET', '/')).readUntil('start');
  open[0].destroy();
  assert.doesNotMatch(await client.rest(), /0\r\n\r\n$/);
  const leaving = await rawClient({ port });
  await leaving.send(requestText('GET', '/')).readUntil('start');
  leaving.socket.destroy();
  await once(open[1], 'close');
  const alone = await example('reverse-proxy', `http://127.0.0.1:${await freePort()}`);
  assert.equal((await alone.client.ask('GET', '/')).status, 502);
});

test('the proxy passes a WebSocket through, or its refusal', async () => {
  const { upstream, port } = await proxying();
  new WebSocketServer({ server: upstream, path: '/echo' }).on('connection', (socket) => {
    socket.on('message', (data, binary) => socket.send(data, { binary }));
  });
  await checkEcho(`ws://127.0.0.1:${port}/echo`);
  const [error] = await once(new WebSocket(`ws://127.0.0.1:${port}/other`), 'error');
  assert.match(error.message, /response: 400/);
});

test('ws takes a detached connection, beside plain replies', async () => {
  const { port, client, child } = await example('websocket');
  await checkEcho(`ws://127.0.0.1:${port}/echo`);
  assert.equal((await client.ask('GET', '/')).status, 404);
  const keyless = { Connection: 'Upgrade', Upgrade: 'websocket' };
  assert.equal((await client.ask('GET', '/echo', keyless)).status, 400);
  assert.match(child.output, /^Listening on \S+\n$/);
});

test.run();
