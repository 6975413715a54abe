// What a handler is told about a request, and which requests never reach it.

import { serve } from 'wirelathe/server';
import { assert, fails, sleep, socketPath, suite, until } from '../../../support/harness.js';
import { rawClient, requestText } from '../../../support/raw-client.js';
import { CHUNKED, codesOf, connected, echo, hello, startServer, utf8 } from '../support.js';

const test = suite('server: requests');

test('a request stays valid after later ones have been read', async () => {
  const seen = [];
  const { client } = await connected((request, response) => {
    seen.push(request);
    response.send();
  });
  await client.ask('PATCH', '/a?b=1', { 'X-One': '1' }, 'first');
  await client.ask('BREW', '/other', { 'X-One': '2' }, 'later');
  const { method, target, version, keepAlive, contentLength, chunked, upgrade } = seen[0];
  assert.deepEqual(
    [method, target, version, keepAlive, contentLength, chunked, upgrade],
    ['PATCH', '/a?b=1', '1.1', true, 5, false, false],
  );
  assert.equal(seen[0].headers.get('x-one'), '1');
  assert.equal(await seen[0].text(), 'first');
  assert.deepEqual(seen[0].remote, { address: '127.0.0.1', port: client.socket.localPort });
  assert.equal(seen[0].security, undefined);
});

test('path is neither decoded nor normalised, and query is decoded', async () => {
  const { client } = await connected(({ path, query }, response) => {
    response.sendJson([path, ...query]);
  });
  const cases = [
    ['GET', '/a%20b/../c', ['/a%20b/../c']],
    ['GET', '//a?x=1+2&x=%C3%A9', ['//a', ['x', '1 2'], ['x', 'é']]],
    ['GET', utf8('/é?ü=ö'), ['/%C3%A9', ['ü', 'ö']]],
    ['GET', '/a??b#c?d', ['/a', ['?b', '']]],
    ['GET', '/a#b?c', ['/a']],
    ['GET', 'http://example.test:81/a?b=c', ['/a', ['b', 'c']]],
    ['GET', 'HTTP://example.test?b', ['/', ['b', '']]],
    ['OPTIONS', '*', ['*']],
    ['CONNECT', 'example.test:443', ['example.test:443']],
  ];
  for (const [method, target, want] of cases) {
    assert.equal((await client.ask(method, target)).body, utf8(JSON.stringify(want)));
  }
});

test('clientId names the connection', async () => {
  const { server, client } = await connected((request, response) => {
    response.sendJson(request.clientId);
  });
  const other = await rawClient(server);
  const ids = [];
  for (const each of [client, other, client]) ids.push((await each.ask('GET', '/')).body);
  assert.equal(ids[0], ids[2]);
  assert.notEqual(ids[0], ids[1]);
});

const REFUSED = [
  ['GET / HTTP/1.1\r\n\r\n', 400, 'INVALID_HOST'],
  ['GET / HTTP/1.1\r\nHost: a\r\nHost: a\r\n\r\n', 400, 'INVALID_HOST'],
  ['GET / HTTP/1.0\r\nHost: a\r\nHost: b\r\n\r\n', 400, 'INVALID_HOST'],
  [requestText('GET', '/', { Host: 'a/b' }), 400, 'INVALID_HOST'],
  [requestText('GET', 'a'), 400, 'INVALID_TARGET'],
  [requestText('GET', '*'), 400, 'INVALID_TARGET'],
  [requestText('GET', 'http://a\\admin/x'), 400, 'INVALID_TARGET'],
  [requestText('GET', 'http://a#/x'), 400, 'INVALID_TARGET'],
  [requestText('CONNECT', 'a\\b:80'), 400, 'INVALID_TARGET'],
  [requestText('GET', '/x', { Host: 'a\\admin' }), 400, 'INVALID_HOST'],
  [requestText('CONNECT', 'a'), 400, 'INVALID_TARGET'],
  ['GET / HTTP/1.1\nHost: a\n\n', 400, 'INVALID_LINE_ENDING'],
  ['\x16\x03\x01\x02\x00', 400, 'INVALID_METHOD'],
  ['PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n', 505, 'INVALID_VERSION'],
  [requestText('POST', '/', CHUNKED, '0\r\n\r\n'), 400],
  [`${requestText('POST', '/', CHUNKED)}zz\r\n`, 400, 'INVALID_CHUNK_SIZE'],
  [requestText('POST', '/', { 'Transfer-Encoding': 'gzip, chunked' }), 501],
  [requestText('POST', '/', { Expect: 'more' }, 'a'), 417, 'PROTOCOL'],
  [requestText('GET', `/${'a'.repeat(70_000)}`), 414, 'LIMIT_EXCEEDED'],
  [requestText('GET', '/', { A: 'a'.repeat(70_000) }), 431, 'LIMIT_EXCEEDED'],
];

test('a bad request gets its status after the earlier answers, and ends the connection', async () => {
  const server = await startServer(hello);
  for (const [text, status, code] of REFUSED) {
    const client = await rawClient(server);
    client.send(requestText('GET', '/') + text + requestText('GET', '/smuggled'));
    assert.equal((await client.reply()).body, 'hello');
    const reply = await client.reply();
    const [error, ...others] = server.errors.splice(0);
    assert.deepEqual([reply.status, reply.headers.connection], [status, 'close'], text);
    assert.deepEqual([reply.body, others], [`${error.message}\n`, []]);
    if (code) assert.equal(error.code, code);
    assert.deepEqual([await client.rest(), client.ending], ['', 'end']);
  }
});

test('a refused HEAD gets no body', async () => {
  const { client } = await connected(hello);
  assert.equal((await client.ask('HEAD', '/', { Host: undefined })).status, 400);
  assert.equal(await client.rest(), '');
});

test('a chunk that goes bad while the handler reads is answered with 400', async () => {
  let reading = false;
  const { client, errors } = await connected((request, response) => {
    reading = true;
    return echo(request, response);
  });
  client.send(`${requestText('POST', '/', CHUNKED)}1\r\na\r\n`);
  await until(() => reading);
  assert.equal((await client.send('-1\r\n').reply()).status, 400);
  assert.equal(await client.rest(), '');
  assert.deepEqual(codesOf(errors), ['INVALID_CHUNK_SIZE']);
});

test('HTTP/1.0 needs no Host, and is kept alive only if it asks', async () => {
  const { client } = await connected(hello);
  const kept = await client.send('GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n').reply();
  assert.equal(kept.headers.connection, 'keep-alive');
  const last = await client.send('GET / HTTP/1.0\r\nExpect: anything\r\n\r\n').reply();
  assert.deepEqual([last.body, last.headers.connection], ['hello', 'close']);
  assert.equal(await client.rest(), '');
});

test('a request gives the same answer wherever it is cut', async () => {
  const { client } = await connected(async (request, response) => {
    response.send(`${await request.text()} ${request.trailers.get('sum')}`);
  });
  const text = `\r\n${requestText('POST', '/', CHUNKED)}2;x\r\nhi\r\n1\r\n!\r\n0\r\nSum: 3\r\n\r\n`;
  for (let cut = 1; cut < text.length; cut++) {
    client.send(text.slice(0, cut));
    await sleep(1);
    assert.equal((await client.send(text.slice(cut)).reply()).body, 'hi! 3', `cut at ${cut}`);
  }
});

test('it listens on a Unix socket', async () => {
  const path = socketPath();
  const server = await startServer(echo, { path, maxBodyBytes: 2 });
  assert.deepEqual([server.port, server.url], [0, 'http://localhost']);
  const client = await rawClient({ path });
  assert.equal((await client.ask('PUT', '/', {}, 'ab')).body, 'ab');
  assert.match((await client.ask('PUT', '/', {}, 'abc')).body, /the request of client 1/);
});

test('bad options and a taken port fail at once', async () => {
  await fails(serve(hello), 'INVALID_ARGUMENT');
  await fails(serve({}), 'INVALID_ARGUMENT');
  const sizes = ['maxHeadBytes', 'maxFields', 'maxBodyBytes', 'maxSkipBytes', 'maxConnections'];
  for (const name of [
    ...sizes,
    'headTimeoutMs',
    'timeoutMs',
    'keepAliveMs',
    'drainMs',
    'onError',
  ]) {
    await fails(serve({ [name]: -1 }, hello), 'INVALID_ARGUMENT', new RegExp(name));
  }
  const server = await startServer(hello);
  assert.equal(server.url, `http://127.0.0.1:${server.port}`);
  await fails(serve({ port: server.port }, hello), 'ADDRESS_IN_USE');
  await fails(server.close({ graceMs: -1 }), 'INVALID_ARGUMENT', /graceMs/);
});

test.run();
