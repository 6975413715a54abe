// Real frameworks and libraries on createServer.

import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import http from 'node:http';
import net from 'node:net';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import compression from 'compression';
import express5 from 'express';
import express4 from 'express4';
import Fastify from 'fastify';
import Koa from 'koa';
import morgan from 'morgan';
import multer from 'multer';
import { Server as SocketIo } from 'socket.io';
import { io } from 'socket.io-client';
import supertest from 'supertest';
import { createServer } from 'wirelathe/node';
import WebSocket, { WebSocketServer } from 'ws';
import { certificates } from '../../support/certificates.js';
import { assert, defer, suite, tempDir, until } from '../../support/harness.js';
import { run } from '../../support/programs.js';
import { rawClient, requestText } from '../../support/raw-client.js';
import { listening } from './support.js';

const test = suite('createServer: packages');

const LARGE = 'a line of text\n'.repeat(100_000);
const json = (value) => ({
  method: 'POST',
  headers: { 'Content-Type': 'application/json' },
  body: JSON.stringify(value),
});

test('Fastify: routes, hooks, limits, aborts and close', async () => {
  const events = [];
  const app = Fastify({ serverFactory: (handler) => createServer(handler), bodyLimit: 1000 });
  defer(() => app.close());
  app.addHook('onResponse', async (_request, reply) => events.push(reply.statusCode));
  app.addHook('onRequestAbort', async (_request) => events.push('abort'));
  app.get('/users/:id', async ({ params, query, ip, protocol }) => ({
    ...params,
    ...query,
    ip,
    protocol,
  }));
  app.post('/echo', async (request) => request.body);
  app.get('/stream', (_request, reply) => reply.send(Readable.from(LARGE.match(/.{50000}/gs))));
  app.get('/never', () => void events.push('waiting'));
  const url = await app.listen({ port: 0, host: '127.0.0.1' });
  const { port } = app.server.address();
  const user = { id: '7', a: 'b', ip: '127.0.0.1', protocol: 'http' };
  assert.deepEqual(await (await fetch(`${url}/users/7?a=b`)).json(), user);
  assert.deepEqual(await (await fetch(`${url}/echo`, json({ é: 1 }))).json(), { é: 1 });
  assert.equal((await fetch(`${url}/echo`, json(LARGE))).status, 413);
  assert.equal(await (await fetch(`${url}/stream`)).text(), LARGE);
  const overflow = await (await rawClient({ port })).ask('GET', '/', { A: 'x'.repeat(20_000) });
  assert.deepEqual([overflow.status, JSON.parse(overflow.body).statusCode], [431, 431]);
  const leaver = (await rawClient({ port })).send(requestText('GET', '/never'));
  await until(() => events.includes('waiting'));
  leaver.socket.destroy();
  await until(() => events.includes('abort'));
  assert.deepEqual(events, [200, 200, 413, 200, 'waiting', 'abort']);
  await app.close();
  assert.equal(app.server.listening, false);
});

for (const [name, express] of Object.entries({ 'Express 4': express4, 'Express 5': express5 })) {
  test(`${name}: multer, compression, morgan, static files and a sub-app, as on node:http`, async () => {
    const folder = tempDir();
    writeFileSync(join(folder, 'large.txt'), LARGE);
    const results = [];
    for (const create of [http.createServer, createServer]) {
      const lines = [];
      const admin = express().set('title', 'admin');
      admin.request.who = () => 'admin';
      admin.get('/who', (req, res) => res.json([req.who(), req.app.get('title'), req.baseUrl]));
      const app = express()
        .use(
          morgan(':remote-addr :method :url :status', {
            stream: { write: (line) => lines.push(line) },
          }),
        )
        .use(compression())
        .use('/admin', admin)
        .use('/files', express.static(folder))
        .get('/admin/after', (req, res) =>
          res.json([req.who?.(), req.app === app, req.ip, req.query]),
        )
        .post('/echo', express.json(), (req, res) => res.cookie('a', 'b').json(req.body))
        .post('/upload', multer().single('file'), ({ file, body }, res) =>
          res.json([file.originalname, `${file.buffer}` === LARGE, body.note]),
        )
        .get('/fails', () => assert.fail('no'))
        .use((error, _req, res, _next) => res.status(error.status ?? 500).send(error.message));
      const { url } = await listening(create(app));
      const form = new FormData();
      form.set('note', 'hello');
      form.set('file', new Blob([LARGE]), 'large.txt');
      const replies = [];
      for (const [path, init] of [
        ['/admin/who'],
        ['/admin/after?a=1'],
        ['/echo', json({ a: 1 })],
        ['/echo', json(LARGE)],
        ['/upload', { method: 'POST', body: form }],
        ['/files/large.txt'],
        ['/files/large.txt', { headers: { Range: 'bytes=2-5' } }],
        ['/files/large.txt', { method: 'HEAD' }],
        ['/fails'],
        ['/missing'],
      ]) {
        const reply = await fetch(url + path, init);
        const headers = { ...Object.fromEntries(reply.headers), date: '' };
        replies.push({ status: reply.status, headers, body: await reply.text() });
      }
      await until(() => lines.length === replies.length);
      results.push({ replies, lines });
    }
    assert.deepEqual(results[1], results[0]);
    const { replies } = results[1];
    assert.deepEqual(
      replies.map(({ status }) => status),
      [200, 200, 200, 413, 200, 200, 206, 200, 500, 404],
    );
    assert.equal(replies[4].body, '["large.txt",true,"hello"]');
    assert.deepEqual([replies[5].headers['content-encoding'], replies[5].body], ['gzip', LARGE]);
  });

  test(`${name}: requests are born with its prototypes, unless another listener is first`, async () => {
    const born = [];
    const app = express().use((_req, res) => res.end());
    const { handle } = app;
    app.handle = (req, res) => {
      born.push(
        Object.getPrototypeOf(req) === app.request && Object.getPrototypeOf(res) === app.response,
      );
      handle.call(app, req, res);
    };
    const { server, url } = await listening(createServer(app));
    await fetch(url);
    server.prependListener('request', () => {});
    await fetch(url);
    assert.deepEqual(born, [true, false]);
  });
}

test('Koa: bodies, streams and errors', async () => {
  const app = new Koa().use(async (context) => {
    if (context.path === '/stream') context.body = Readable.from([LARGE, LARGE]);
    else if (context.path === '/teapot') context.throw(418, 'short and stout');
    else context.body = { got: await text(context.req), ip: context.ip, secure: context.secure };
  });
  const { url } = await listening(createServer(app.callback()));
  assert.deepEqual(await (await fetch(url, json(1))).json(), {
    got: '1',
    ip: '127.0.0.1',
    secure: false,
  });
  assert.equal(await (await fetch(`${url}/stream`)).text(), LARGE + LARGE);
  const teapot = await fetch(`${url}/teapot`);
  assert.deepEqual([teapot.status, await teapot.text()], [418, 'short and stout']);
});

for (const scheme of ['ws', 'wss']) {
  test(`ws: messages of every size, backpressure and close (${scheme})`, async () => {
    const { ca, server: pair } = await certificates();
    const { server, port } = await listening(createServer(scheme === 'wss' ? { tls: pair } : {}));
    const sockets = new WebSocketServer({ server });
    const client = new WebSocket(`${scheme}://127.0.0.1:${port}`, { ca: ca.cert });
    defer(() => client.terminate());
    const [[socket]] = await Promise.all([once(sockets, 'connection'), once(client, 'open')]);
    socket.on('message', (data) => socket.send(data));
    const sent = [0, 1, 125, 126, 20_000, 70_000, 1e6, 3].map((size) => LARGE.slice(0, size));
    const echoes = [];
    client.on('message', (data) => echoes.push(`${data}`));
    for (const message of sent) client.send(message);
    await until(() => echoes.length === sent.length);
    assert.deepEqual(echoes, sent);
    client.pause();
    for (let n = 0; n < 20; n++) socket.send(LARGE);
    assert.ok(socket.bufferedAmount > LARGE.length);
    client.resume();
    await until(() => echoes.length === sent.length + 20 && socket.bufferedAmount === 0);
    socket.close(4000, 'done');
    const codes = await Promise.all([once(client, 'close'), once(socket, 'close')]);
    assert.deepEqual(
      codes.map(([code]) => code),
      [4000, 4000],
    );
  });
}

test('socket.io: polling, then the upgrade, beside an Express app', async () => {
  const { server, url } = await listening(
    createServer(express5().use((_req, res) => res.send('page'))),
  );
  const sockets = new SocketIo(server);
  sockets.on('connection', (socket) => {
    socket.on('double', (number, reply) => reply(2 * number));
  });
  const client = io(url, { reconnection: false });
  defer(() => client.close());
  assert.equal(await client.emitWithAck('double', 1), 2);
  await until(() => client.io.engine.transport.name === 'websocket');
  assert.equal(await client.emitWithAck('double', 2), 4);
  assert.equal(await (await fetch(url)).text(), 'page');
  await sockets.close();
  await until(() => client.disconnected);
});

test('supertest starts and stops the server by itself', async () => {
  const app = express5().post('/', express5.json(), (req, res) => res.json([req.body, req.secure]));
  const { ca, server: tls } = await certificates();
  for (const options of [{}, { tls }]) {
    const server = createServer(options, app);
    // supertest names no host, and reads the port at once. This keeps it on loopback.
    const { listen } = server;
    const bound = net.createServer().listen(0, '127.0.0.1');
    await once(bound, 'listening');
    server.listen = () => listen.call(server, bound);
    await supertest(server)
      .post('/')
      .ca(ca.cert)
      .send({ a: 1 })
      .expect(200, [{ a: 1 }, 'tls' in options]);
    assert.equal(server.listening, false);
  }
});

test("OpenTelemetry's HTTP instrumentation makes the spans that it makes on node:http", async () => {
  const traced = fileURLToPath(new URL('traced.cjs', import.meta.url));
  const [theirs, ours] = await Promise.all(
    ['node:http', 'wirelathe/node'].map(async (name) => {
      const { stdout, stderr } = await run(process.execPath, [traced, name]);
      assert.ok(stdout, stderr);
      return JSON.parse(stdout);
    }),
  );
  assert.deepEqual(ours, theirs);
  assert.deepEqual(ours.map(({ name, trace }) => `${name} ${trace}`).sort(), [
    'GET 1',
    'GET 2',
    'work 1',
    'work 2',
  ]);
  assert.match(JSON.stringify(ours), /127\.0\.0\.1/);
});

test.run();
