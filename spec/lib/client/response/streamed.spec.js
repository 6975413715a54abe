// Streamed responses and upgrades.

import { readFileSync } from 'node:fs';
import http from 'node:http';
import { assert, fails, sleep, suite, until } from '../../../support/harness.js';
import { listening, reply } from '../../../support/scripted-server.js';
import { newClient, OK, pair, tempFile } from '../support.js';

const test = suite('client streams');

const CHUNKED = 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n';
const chunk = (text) => `${text.length.toString(16)}\r\n${text}\r\n`;

test('the read calls mix, trailers follow, and the connection is kept', async () => {
  const wire = `${CHUNKED}${chunk('one\r\ntw')}${chunk('o\nabcdefgh')}0\r\nSum: 1\r\n\r\n`;
  const { server, client } = await pair([wire, reply(404, 'a\nb')]);
  const response = await client.stream('/');
  assert.deepEqual([response.status, response.url], [200, `${server.url}/`]);
  assert.deepEqual([await response.readLine(), await response.readLine()], ['one', 'two']);
  assert.equal(`${await response.readStream({ length: 3 })}`, 'abc');
  const { file } = tempFile();
  assert.equal(await response.storeStream(file), 5);
  assert.deepEqual([readFileSync(file, 'utf8'), await response.read()], ['defgh', null]);
  assert.equal(response.trailers.get('sum'), '1');
  const lines = [];
  for await (const line of (await client.stream('/')).lines()) lines.push(line);
  assert.deepEqual([lines, server.connections], [['a', 'b'], 1]);
});

test('a slow reader holds the server back, and is no timeout', async () => {
  const body = Buffer.alloc(64 * 1024 * 1024, 'x');
  const { server, client } = await pair([reply(200, body), OK], { timeoutMs: 400 });
  const response = await client.stream('/');
  await sleep(600);
  assert.ok(response.buffered < 4 * 1024 * 1024);
  let length = 0;
  for await (const piece of response) length += piece.length;
  assert.equal(length, body.length);
  assert.deepEqual([await client.getText('/'), server.connections], ['ok', 1]);
});

test('a connection whose body arrived unread serves the next request', async () => {
  const { server, client } = await pair([reply(200, 'x'.repeat(65_536)), OK], {
    maxConnections: 1,
  });
  const response = await client.stream('/');
  assert.deepEqual([await client.getText('/'), server.connections], ['ok', 1]);
  assert.equal((await response.readStream()).length, 65_536);
});

test('a read that times out loses nothing', async () => {
  const { server, client } = await pair(CHUNKED + chunk('par'));
  const response = await client.stream('/');
  await fails(response.readLine({ timeoutMs: 30 }), 'TIMEOUT', /127.0.0.1/);
  for (const socket of server.sockets) socket.write(chunk('t\n'));
  assert.equal(await response.readLine(), 'part');
});

test("iterators obey the request's timeoutMs and deadlineMs", async () => {
  const { server, client } = await pair(CHUNKED);
  for (const options of [{ timeoutMs: 300 }, { deadlineMs: 300 }]) {
    const response = await client.stream('/', options);
    await fails(response.lines().next(), 'TIMEOUT');
    await fails(response[Symbol.asyncIterator]().next(), 'TIMEOUT');
    await until(() => server.sockets.size === 0);
  }
});

test('a loop gives the rest of a body that has arrived, unless that is closed', async () => {
  const { client } = await pair(reply(200, 'abcd'));
  const [open, closed] = [await client.stream('/'), await client.stream('/')];
  await open.readExactly(1);
  const pieces = [];
  for await (const piece of open) pieces.push(`${piece}`);
  assert.deepEqual([pieces, open.ended], [['bcd'], true]);
  await closed.close();
  await fails(closed[Symbol.asyncIterator]().next(), 'CLOSED');
});

test('a cut body gives what arrived, and then fails', async () => {
  const { client } = await pair((_request, socket) => socket.end(CHUNKED + chunk('some')));
  const response = await client.stream('/');
  assert.equal(`${await response.readExactly(4)}`, 'some');
  await fails(response.read(), 'UNEXPECTED_EOF');
});

const leave = async (response) => {
  for await (const _piece of response) break;
};
for (const [name, stop, code] of [
  ['close', (response) => response[Symbol.asyncDispose](), 'CLOSED'],
  ['leaving the loop', leave, 'CLOSED'],
  ['cancel', (_response, client) => client.cancel(), 'CANCELED'],
]) {
  test(`${name} gives the connection up`, async () => {
    const { server, client } = await pair([CHUNKED + chunk('a'), OK], { maxConnections: 1 });
    const response = await client.stream('/');
    await stop(response, client);
    await fails(response.read(), code);
    await until(() => server.sockets.size === 0);
    assert.equal(await client.getText('/'), 'ok');
  });
}

const SWITCHING =
  'HTTP/1.1 101 Switching Protocols\r\nUpgrade: echo\r\nConnection: upgrade\r\n\r\n';
const ECHO = { headers: { Upgrade: 'echo' } };

test('an upgraded socket starts with the bytes after the head, and outlives the client', async () => {
  const server = await listening(
    http.createServer().on('upgrade', (_request, socket) => {
      socket.write(`${SWITCHING}hello\n`);
      socket.pipe(socket);
    }),
  );
  const client = newClient();
  const { response, socket } = await client.upgrade(server.url.replace('http', 'ws'), ECHO);
  await client.close();
  assert.deepEqual([response.status, response.headers.get('upgrade')], [101, 'echo']);
  assert.equal(await socket.readLine(), 'hello');
  await socket.writeLine('again');
  assert.equal(await socket.readLine(), 'again');
  await socket.close();
});

test('an upgrade that is declined, unasked or unnamed fails', async () => {
  const { server, client } = await pair([OK, SWITCHING, SWITCHING, SWITCHING]);
  assert.equal((await fails(client.upgrade('/', ECHO), 'HTTP_STATUS')).response.text(), 'ok');
  await fails(client.request('/'), 'PROTOCOL', /unasked/);
  await fails(client.upgrade('/'), 'INVALID_ARGUMENT', /Upgrade/);
  assert.equal((await client.request('/', ECHO)).status, 101);
  await fails(client.upgrade('/', { ...ECHO, onProgress: () => assert.fail('no') }), 'CALLBACK');
  await until(() => server.sockets.size === 0);
});

test.run();
