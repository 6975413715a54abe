// Listening, closing, options and TLS, and the guards that node:http does not have.

import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { PassThrough } from 'node:stream';
import tls from 'node:tls';
import { promisify } from 'node:util';
import { createServer } from 'wirelathe/node';
import { certificates } from '../../support/certificates.js';
import { assert, defer, fails, sleep, socketPath, suite, until } from '../../support/harness.js';
import { rawClient, requestText } from '../../support/raw-client.js';
import { withPublicApi } from '../../support/transports.js';
import { listening, peer } from './support.js';

const test = suite('createServer');

const hello = (_req, res) => res.end('hello');
const get = (fields, target = '/') => requestText('GET', target, fields);
const greeting = async (where) => (await (await rawClient(where)).ask('GET', '/')).body;
const closing = (server) => promisify(server.close).call(server);

test('is an http.Server, or with tls an https.Server', async () => {
  assert.ok(createServer() instanceof http.Server);
  assert.ok(createServer({ tls: (await certificates()).server }) instanceof https.Server);
  const { port } = await listening(createServer(undefined, hello));
  assert.equal(await greeting({ port }), 'hello');
});

test('takes every form of listen, and listens again after close', async () => {
  const path = socketPath();
  const other = net.createServer().listen(0, '127.0.0.1');
  await once(other, 'listening');
  const server = createServer(hello);
  const host = '127.0.0.1';
  for (const args of [
    [0, host],
    ['0', host, 5],
    [{ port: 0, host, exclusive: true }],
    [path],
    [{ path }],
    [other],
  ]) {
    await new Promise((resolve) => server.listen(...args, resolve));
    const address = server.address();
    assert.equal(await greeting(address === path ? { path } : address), 'hello');
    await closing(server);
    assert.equal(server.listening, false);
  }
  await assert.rejects(closing(server), { code: 'ERR_SERVER_NOT_RUNNING' });
  const stop = new AbortController();
  await once(server.listen({ port: 0, host, signal: stop.signal }), 'listening');
  stop.abort();
  await once(server, 'close');
});

test("emits Node's own error when it cannot listen", async () => {
  const { port } = await listening(createServer());
  const [error] = await once(createServer().listen(port, '127.0.0.1'), 'error');
  assert.equal(error.code, 'EADDRINUSE');
});

for (const [path, open] of [
  ['fast path', listening],
  ['public API', (server) => withPublicApi(() => listening(server))],
]) {
  test(`counts connections, and close waits for them (${path})`, async () => {
    const responses = [];
    const { server, port } = await open(
      createServer({ keepAlive: true }, (_, res) => responses.push(res)),
    );
    server.maxConnections = 1;
    const client = (await rawClient({ port })).send(get({ Connection: 'close' }));
    await until(() => responses.length === 1);
    const [[dropped], second] = await Promise.all([once(server, 'drop'), rawClient({ port })]);
    assert.deepEqual([dropped.localPort, await second.rest()], [port, '']);
    assert.equal(await promisify(server.getConnections).call(server), 1);
    const closed = closing(server).then(() => responses[0].writableFinished);
    await sleep(20);
    responses[0].end('last');
    assert.deepEqual([(await client.reply()).body, await closed], ['last', true]);
  });
}

test('blockList turns an address away', async () => {
  const { server, port } = await listening(createServer(hello));
  server.blockList = new net.BlockList();
  assert.equal(await greeting({ port }), 'hello');
  server.blockList.addAddress('127.0.0.1');
  assert.equal(await (await rawClient({ port })).rest(), '');
});

test('serves a connection that is emitted on it, as sticky sessions do', async () => {
  const server = createServer((req, res) => res.end(`from ${req.socket.remoteAddress}`));
  const front = net.createServer({ pauseOnConnect: true }, (socket) =>
    server.emit('connection', socket),
  );
  await once(front.listen(0, '127.0.0.1'), 'listening');
  defer(() => front.close());
  assert.equal(await greeting(front.address()), 'from 127.0.0.1');
});

test('TLS can run inside a CONNECT tunnel', async () => {
  const { ca, server: pair } = await certificates();
  const inner = https.createServer(pair, hello);
  const { server, port } = await listening(createServer());
  server.on('connect', (_req, socket) => {
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    inner.emit('connection', socket);
  });
  const wire = net.connect(port, '127.0.0.1');
  wire.write(requestText('CONNECT', 'localhost:443'));
  await once(wire, 'data');
  const secure = tls.connect({ socket: wire, host: 'localhost', ca: ca.cert });
  secure.write(get({ Connection: 'close' }));
  assert.match((await secure.toArray()).join(''), /hello$/);
});

test('an option that cannot be honoured is an error, and an unknown one a warning', async () => {
  const { server: pair } = await certificates();
  for (const [options, message] of [
    [{ insecureHTTPParser: true }, /honour insecureHTTPParser/],
    [{ httpValidation: 'relaxed' }, /honour httpValidation/],
    [pair, /^(cert|key) belongs in tls/],
    [{ SNICallback() {} }, /honour SNICallback/],
    [{ tls: { ...pair, rejectUnauthorized: false } }, /honour rejectUnauthorized/],
    [{ tls: {} }, /needs cert and key/],
  ]) {
    await fails(() => createServer(options), 'INVALID_ARGUMENT', message);
  }
  for (const wrong of [8080, 'fast', []]) {
    assert.throws(() => createServer(wrong), { code: 'ERR_INVALID_ARG_TYPE' });
  }
  for (const tls of [undefined, pair]) {
    assert.throws(() => createServer({ requestTimeout: -1, tls }), /requestTimeout/);
  }
  createServer({ maxHeaderSise: 1, insecureHTTPParser: false, cert: undefined });
  assert.match((await once(process, 'warning'))[0].message, /"maxHeaderSize"/);
});

test('takes the options of a newer Node on any Node', async () => {
  const options = {
    optimizeEmptyRequests: true,
    shouldUpgradeCallback: ({ url }) => url === '/yes',
  };
  const { server, port } = await listening(
    createServer(options, (req, res) => res.end(`${req.readableEnded}`)),
  );
  server.on('upgrade', (_req, socket) => socket.end('upgraded'));
  const client = await rawClient({ port });
  const upgrade = { Connection: 'upgrade', Upgrade: 'x' };
  assert.equal((await client.ask('GET', '/no', upgrade)).body, 'true');
  assert.equal(await client.send(get(upgrade, '/yes')).rest(), 'upgraded');
});

test('TLS: client certificates, names and a renewed certificate', async () => {
  const { ca, server: pair, client } = await certificates();
  const options = { ...pair, ca: ca.cert, requestCert: true, sni: { 'client.test': client } };
  const { server, port } = await listening(
    createServer({ tls: options }, ({ socket }, res) => {
      res.end(
        `${socket.authorized} ${socket.getPeerCertificate().subject.CN} ${socket.alpnProtocol}.`,
      );
    }),
  );
  const named = {
    ...client,
    ca: ca.cert,
    servername: 'client.test',
    ALPNProtocols: ['h2', 'http/1.1'],
  };
  const known = await peer(port, named);
  await known.send(get());
  await known.sees('true client.test http/1.1.');
  const [[refusal]] = await Promise.all([
    once(server, 'tlsClientError'),
    peer(port, { ca: ca.cert }),
  ]);
  assert.match(refusal.code, /PEER_DID_NOT_RETURN_A_CERTIFICATE/);
  server.setSecureContext({ ...client, ca: ca.cert });
  const later = await peer(port, { ...client, rejectUnauthorized: false });
  assert.equal(later.socket.getPeerCertificate().subject.CN, 'client.test');
});

test("serve's checks keep these from the handler, and what is pipelined behind them", async () => {
  const seen = [];
  const { server, port } = await listening(createServer((req) => seen.push(req.url)));
  server.on('upgrade', (req) => seen.push(req.url));
  const fields = (count) =>
    Object.fromEntries(Array.from({ length: count }, (_, n) => [`a${n}`, 1]));
  for (const [request, status] of [
    [get({ host: 'twice' }), 400],
    [get({ Host: 'a/b' }), 400],
    [get({ Host: 'a b', Connection: 'upgrade', Upgrade: 'websocket' }), 400],
    [get({}, '*'), 400],
    [get({ 'Transfer-Encoding': 'gzip, chunked' }), 501],
    [get({ 'Transfer-Encoding': 'chunked', 'Content-Length': 1 }), 400],
    ['GET / HTTP/1.1\nHost: a\n\n', 400],
    [requestText('constructor', '/'), 400],
    [get(fields(256)), 431],
  ]) {
    const client = (await rawClient({ port })).send(request + get());
    assert.deepEqual([(await client.reply()).status, await client.rest()], [status, ''], request);
  }
  assert.deepEqual(seen, []);
  for (const maxHeadersCount of [0, 400]) {
    server.maxHeadersCount = maxHeadersCount;
    (await rawClient({ port })).send(get(fields(300)));
    await until(() => seen.pop());
  }
});

test('nothing is run after a request that said it was the last', async () => {
  const seen = [];
  const { port } = await listening(createServer((req, res) => res.end(`${seen.push(req.url)}`)));
  const client = (await rawClient({ port })).send(get({ Connection: 'close' }, '/1') + get());
  assert.deepEqual([(await client.reply()).body, await client.rest(), seen], ['1', '', ['/1']]);
});

test('a client that pipelines and never reads is held back', async () => {
  let handled = 0;
  const reply = Buffer.alloc(2 ** 20);
  const { port } = await listening(
    createServer((req, res) => {
      handled++;
      if (req.url === '/large') res.end(reply);
    }),
  );
  for (const [target, most] of [
    ['/large', 30],
    ['/unanswered', 32],
  ]) {
    handled = 0;
    const { socket } = await peer(port);
    socket.pause().write(get({}, target).repeat(500));
    await until(() => handled > 0);
    await sleep(100);
    assert.ok(handled <= most, `${handled} of ${target}`);
    socket.destroy();
  }
});

test('backpressure holds both ways, and lifts again', async () => {
  const size = 64 * 2 ** 20;
  const { server, port } = await listening(createServer());
  const client = net.connect(port, '127.0.0.1');
  defer(() => client.destroy());
  client.write(requestText('POST', '/', { 'Content-Length': size, Connection: 'close' }));
  client.write(Buffer.alloc(size));
  const [req, res] = await once(server, 'request');
  for (const step of [() => {}, () => req.pipe(new PassThrough()).pipe(res)]) {
    step();
    await sleep(150);
    assert.ok(req.socket.bytesRead < size / 2);
    assert.ok(req.readableLength + res.writableLength < 2 ** 20);
  }
  let count = 0;
  for await (const bytes of client) count += bytes.length;
  assert.ok(count > size);
});

test('a long write that keeps moving is not a timeout', async () => {
  const size = 24 * 2 ** 20;
  const { server, port } = await listening(
    createServer((_req, res) => res.end(Buffer.alloc(size))),
  );
  server.timeout = 400;
  const client = net.connect(port, '127.0.0.1');
  client.write(get({ Connection: 'close' }));
  let count = 0;
  for await (const bytes of client) {
    count += bytes.length;
    await sleep(2);
  }
  assert.ok(count > size, `${count}`);
});

for (const [name, app, request, status] of [
  ['a refusal', hello, get({ A: 'x'.repeat(20_000) }), 431],
  [
    'an early answer',
    (_req, res) => res.writeHead(413, { Connection: 'close' }).end(),
    requestText('PUT', '/', { 'Content-Length': 1e9 }),
    413,
  ],
]) {
  test(`${name} reaches a client that is still sending, and close does not wait for it`, async () => {
    const { server, port } = await listening(createServer(app));
    const client = await peer(port);
    client.socket.pause();
    assert.ifError(await client.send(request + 'x'.repeat(20 * 2 ** 20)));
    client.socket.resume();
    await client.ended();
    assert.deepEqual([client.text.slice(9, 12), client.ending], [`${status}`, 'end']);
    const started = performance.now();
    await closing(server);
    assert.ok(performance.now() - started < 3000);
  });
}

test('a body that is cut after the response is an error to its reader', async () => {
  const { server, port } = await listening(createServer());
  const client = await peer(port);
  client.send(requestText('PUT', '/', { 'Content-Length': 9 }));
  const [req, res] = await once(server, 'request');
  const reading = req.toArray();
  await once(res.end(), 'close');
  client.reset();
  await assert.rejects(reading, { code: 'ECONNRESET' });
});

test('responses that were waiting for their turn are closed with the connection', async () => {
  const closes = [];
  const { server, port } = await listening(
    createServer((req, res) => res.on('close', () => closes.push(`${req.url} ${req.aborted}`))),
  );
  const client = await peer(port);
  client.send(get({}, '/1') + get({}, '/2'));
  await once(server, 'request');
  client.reset();
  await until(() => closes.length >= 2);
  assert.deepEqual(closes, ['/1 true', '/2 true']);
});

test('a cut in a body that runs until the close is a reset', async () => {
  const { server, port } = await listening(createServer());
  for (const [cut, ending] of [
    [(res) => res.destroy(), 'ECONNRESET'],
    [() => server.closeAllConnections(), 'ECONNRESET'],
    [(_res, client) => client.socket.end(), 'ECONNRESET'],
    [(res) => res.socket.resetAndDestroy(), 'ECONNRESET'],
    [(res) => res.end('.').socket.destroy(), 'end'],
  ]) {
    const client = await peer(port);
    client.send('GET / HTTP/1.0\r\n\r\n');
    const [, res] = await once(server, 'request');
    res.write('part');
    await client.sees('part');
    cut(res, client);
    await client.ended();
    assert.equal(client.ending, ending, `${cut}`);
  }
});

test.run();
