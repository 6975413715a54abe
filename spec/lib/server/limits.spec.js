// Each limit of the server, just under and just over.

import { assert, sleep, suite, until } from '../../support/harness.js';
import { rawClient, requestText } from '../../support/raw-client.js';
import {
  CHUNKED,
  chunks,
  codesOf,
  connected,
  echo,
  flood,
  hello,
  MiB,
  startServer,
} from './support.js';

const test = suite('server: limits');
const GET = requestText('GET', '/');
const replyTo = async (server, text) => (await rawClient(server)).send(text).reply();

const padded = (size) => requestText('GET', '/', { A: 'a'.repeat(size - GET.length - 5) });
const withFields = (count) => GET.replace('\r\n', `\r\n${'A: b\r\n'.repeat(count - 1)}`);
const withChunkLine = (size) =>
  `${requestText('PUT', '/', CHUNKED)}1;${'x'.repeat(size - 4)}\r\na\r\n0\r\n\r\n`;
const declared = (size) => requestText('PUT', '/', {}, 'x'.repeat(size));
const inChunks = (size) => requestText('PUT', '/', CHUNKED) + chunks('x', 'x'.repeat(size - 1));

for (const [option, standard, status, make] of [
  ['maxHeadBytes', 64 * 1024, 431, padded],
  ['maxFields', 256, 431, withFields],
  ['maxChunkLineBytes', 16 * 1024, 413, withChunkLine],
  ['maxBodyBytes', 16 * MiB, 413, declared],
  ['maxBodyBytes', 16 * MiB, 413, inChunks],
]) {
  test(`${option} (${make.name}), by default and when it is set`, async () => {
    for (const given of [undefined, 100]) {
      const server = await startServer(echo, { [option]: given });
      assert.equal((await replyTo(server, make(given ?? standard))).status, 200);
      const over = await replyTo(server, make((given ?? standard) + 1));
      assert.deepEqual([over.status, codesOf(server.errors)], [status, ['LIMIT_EXCEEDED']]);
      assert.match(over.body, new RegExp(option));
    }
  });
}

test('a streamed body may have 16 GiB, and a larger one is refused before it is sent', async () => {
  const server = await startServer((request) => request.discard());
  const offer = (size) =>
    requestText('PUT', '/', { Expect: '100-continue', 'Content-Length': size });
  assert.equal((await replyTo(server, offer(16 * 2 ** 30))).status, 100);
  assert.equal((await replyTo(server, offer(16 * 2 ** 30 + 1))).status, 413);
});

test('maxBodyBytes also holds for streams, and maxBytes stands in for one call', async () => {
  const server = await startServer(
    async (request, response) => {
      if (request.method === 'PUT') for await (const _piece of request);
      else await request.bytes({ maxBytes: 20 });
      response.send();
    },
    { maxBodyBytes: 10 },
  );
  for (const make of [declared, inChunks]) {
    const post = (size) => make(size).replace('PUT', 'POST');
    assert.equal((await replyTo(server, make(10))).status, 200);
    assert.match((await replyTo(server, make(11))).body, /10 bytes \(maxBodyBytes\)/);
    assert.equal((await replyTo(server, post(20))).status, 200);
    assert.match((await replyTo(server, post(21))).body, /20 bytes \(maxBytes\)/);
  }
});

test('maxSkipBytes decides whether an unread body costs the connection', async () => {
  for (const given of [undefined, 100]) {
    const limit = given ?? MiB;
    const server = await startServer(hello, { maxSkipBytes: given, drainMs: Infinity });
    for (const size of [limit, limit + 1]) {
      const body = 'x'.repeat(size);
      for (const [fields, rest, end] of [
        [{ 'Content-Length': size }, body, ''],
        [CHUNKED, chunks(body).slice(0, -5), chunks()],
      ]) {
        const client = await rawClient(server);
        await client.ask('PUT', '/', fields);
        client.send(rest);
        if (size > limit) assert.deepEqual([await client.rest(), client.ending], ['', 'end']);
        else assert.equal((await client.send(end).ask('GET', '/')).body, 'hello');
      }
    }
  }
});

test('a refusal reaches a client that reads only after its upload', async () => {
  const server = await startServer(echo, { maxBodyBytes: 10 });
  for (let turn = 0; turn < 5; turn++) {
    const client = await rawClient(server);
    client.socket.pause();
    client.send(requestText('PUT', '/', { 'Content-Length': 32 * MiB }));
    const upload = flood(client, Buffer.alloc(MiB), 32);
    await until(() => upload.sent === 32 * MiB);
    client.socket.resume();
    assert.equal((await client.reply()).status, 413);
  }
});

test('drainMs ends a client that goes on sending what nobody wants', async () => {
  for (const size of [1000, 100 * MiB]) {
    const { client, server } = await connected(hello, { drainMs: 50 });
    await client.ask('PUT', '/', { 'Content-Length': size });
    await until(() => client.send('x') && server.connections === 0);
  }
});

test('a head has headTimeoutMs in all, however steadily it comes', async () => {
  const { client, errors } = await connected(hello, { headTimeoutMs: 400 });
  await client.send(GET + GET.slice(0, 5)).reply();
  assert.equal((await client.send(GET.slice(5)).reply()).status, 200);
  await sleep(450);
  const startedAt = performance.now();
  client.send('GET /');
  await until(() => client.send('a').text);
  assert.ok(performance.now() - startedAt >= 399);
  const { status, body } = await client.reply();
  assert.deepEqual([status, codesOf(errors)], [408, ['TIMEOUT']]);
  assert.match(body, /headTimeoutMs/);
});

test('a connection that says nothing is closed without a word', async () => {
  const { client, errors } = await connected(hello, { headTimeoutMs: 30 });
  assert.deepEqual([await client.rest(), errors], ['', []]);
});

test('keepAliveMs starts again with each reply, and not with empty lines', async () => {
  const slow = (...both) => sleep(500).then(() => hello(...both));
  const { client, errors } = await connected(
    (request, response) => (request.path === '/slow' ? slow : hello)(request, response),
    { keepAliveMs: 400, headTimeoutMs: 400 },
  );
  for (const path of ['/slow', '/', '/', '/', '/', '/']) {
    assert.equal((await client.ask('GET', path)).body, 'hello');
    await sleep(100);
  }
  await until(() => client.send('\r\n').ending);
  assert.deepEqual(
    codesOf(errors).filter((code) => code !== 'TIMEOUT'),
    [],
  );
});

test('past maxConnections the answer is 503, until one closes', async () => {
  const { client, server, errors } = await connected(hello, { maxConnections: 2 });
  assert.equal((await replyTo(server, GET)).status, 200);
  const { status, body } = await replyTo(server, GET);
  assert.deepEqual([status, codesOf(errors), server.connections], [503, ['LIMIT_EXCEEDED'], 2]);
  assert.match(body, /maxConnections \(2\)/);
  client.socket.destroy();
  await until(() => server.connections === 1);
  assert.equal((await replyTo(server, GET)).status, 200);
});

test('clients that are turned away cannot pile up', async () => {
  const server = await startServer(hello, { maxConnections: 0, drainMs: Infinity });
  for (let count = 0; count < 256; count++) await (await rawClient(server)).rest();
  await assert.rejects(async () => (await rawClient(server)).reply(), /ECONNRESET/);
});

test('slow senders do not hold up anyone else', async () => {
  const server = await startServer(echo);
  const claim = requestText('PUT', '/', { 'Content-Length': 16 * MiB }, 'x');
  const before = process.memoryUsage().arrayBuffers;
  for (let count = 0; count < 200; count++) {
    (await rawClient(server)).send(count % 2 ? claim : 'GET / HT');
  }
  assert.equal((await replyTo(server, declared(3))).body, 'xxx');
  assert.ok(process.memoryUsage().arrayBuffers - before < 16 * MiB, 'a claim reserves nothing');
});

test.run();
