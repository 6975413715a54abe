// What the client makes of responses, odd ones above all.

import { gzipSync } from 'node:zlib';
import { ParseError } from 'wirelathe/parser';
import { assert, fails, sleep, suite, until } from '../../../support/harness.js';
import { reply, scripted } from '../../../support/scripted-server.js';
import { newClient, OK, pair, tempFile } from '../support.js';

const test = suite('client responses');

const HEAD = 'HTTP/1.1 200 OK\r\n';
const CHUNKED = `${HEAD}Transfer-Encoding: chunked\r\n\r\n`;
const closing = (bytes) => (_request, socket) => socket.end(bytes, 'latin1');

for (const [name, wire] of [
  ['bare LF', 'HTTP/1.1 200 OK\nContent-Length: 2\n\nhi'],
  ['a folded line', `${HEAD}A: b\r\n c\r\nContent-Length: 2\r\n\r\nhi`],
  ['space before a colon', `${HEAD}Content-Length : 2\r\n\r\nhi`],
  ['a repeated length', `${HEAD}Content-Length: 2\r\nContent-Length: 2\r\n\r\nhi`],
  [
    'both framings',
    `${HEAD}Content-Length: 9\r\n${CHUNKED.slice(HEAD.length)}2\r\nhi\r\n0\r\n\r\n`,
  ],
]) {
  test(`${name} passes unless strict`, async () => {
    const { server, client } = await pair(wire);
    assert.equal(await client.getText('/'), 'hi');
    const error = await newClient({ strict: true })
      .getText(server.url)
      .catch((thrown) => thrown);
    assert.ok(error instanceof ParseError, `${error}`);
    assert.match(error.message, new RegExp(`127.0.0.1:${server.port}`));
  });
}

test('what is not HTTP fails at once, and names the peer', async () => {
  const { client } = await pair('SSH-2.0-x\r\n');
  await fails(client.request('/'), 'INVALID_VERSION', /waiting for a response from 127.0.0.1:\d+/);
});

test('a body may be chunked with trailers, or run until the close', async () => {
  const { client } = await pair([
    `${CHUNKED}1;x=y\r\na\r\n1\r\nb\r\n0\r\nSum: 7\r\n\r\n`,
    closing('HTTP/1.0 200\r\n\r\nrest'),
  ]);
  const chunked = await client.request('/');
  assert.deepEqual([chunked.text(), chunked.trailers.get('sum')], ['ab', '7']);
  const old = await client.request('/');
  assert.deepEqual(
    [old.text(), old.version, old.reason, old.trailers.size],
    ['rest', '1.0', '', 0],
  );
});

test('interim responses are skipped, up to maxInterimResponses', async () => {
  const hints = (count) => 'HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n'.repeat(count) + OK;
  const { server, client } = await pair(({ target }) => hints(Number(target.slice(1))));
  assert.equal((await client.request('/32')).headers.has('link'), false);
  assert.equal(await client.getText('/32'), 'ok');
  await fails(client.request('/33'), 'LIMIT_EXCEEDED', /32 .*maxInterimResponses/);
  assert.equal(await newClient({ maxInterimResponses: 33 }).getText(`${server.url}/33`), 'ok');
});

for (const [name, method, wire, body] of [
  ['bytes after a message', 'GET', `${OK}junk`, 'ok'],
  ['a second response', 'GET', `${OK}${reply(200, 'poison')}`, 'ok'],
  ['a body on HEAD', 'HEAD', OK, ''],
  ['a body on 204', 'GET', reply(204, 'x'), ''],
  ['a body promised on 204', 'GET', 'HTTP/1.1 204 OK\r\nContent-Length: 5\r\n\r\n', ''],
  ['a body on 304', 'GET', reply(304, 'x'), ''],
  ['Connection: close', 'GET', reply(200, 'x', 'Connection: close'), 'x'],
]) {
  test(`${name}: the request succeeds and the connection is retired`, async () => {
    const { server, client } = await pair([wire, reply(200, 'next')], { maxConnections: 1 });
    const both = await Promise.all([client.request('/', { method }), client.postData('/', 'x')]);
    assert.deepEqual([both[0].text(), both[1].text(), server.connections], [body, 'next', 2]);
  });
}

test('bytes on an idle connection retire it', async () => {
  const { server, client } = await pair();
  await client.request('/');
  for (const socket of server.sockets) socket.write(reply(408));
  await until(() => server.sockets.size === 0);
  assert.equal(await client.getText('/'), 'ok');
});

test('text() follows the byte-order mark, then the charset', async () => {
  const typed = (bytes, charset) => reply(200, Buffer.from(bytes), `Content-Type: a/b${charset}`);
  const { client } = await pair([
    typed([0xe9, 0x80], '; charset=windows-1252'),
    typed([0xef, 0xbb, 0xbf, 0x31], '; charset=latin1'),
    typed([0xff, 0xfe, 0xe9, 0], ''),
    typed('a\nb\r\n', ''),
    typed('{', ''),
  ]);
  assert.equal(await client.getText('/'), 'é€');
  assert.equal(await client.getJson('/'), 1);
  assert.equal(await client.getText('/'), 'é');
  assert.equal(await client.getText('/', { convertEol: true }), 'a\r\nb\r\n');
  await fails(client.getJson('/a?secret'), 'DECODE', /\/a is not JSON/);
});

for (const [name, wire] of [
  ['a declared', reply(200, '12345')],
  ['an undeclared', `${CHUNKED}2\r\n12\r\n3\r\n345\r\n0\r\n\r\n`],
]) {
  test(`into and maxBodyBytes bound ${name} length`, async () => {
    const { client } = await pair(wire);
    const memory = Buffer.from('.......');
    const body = await client.getData('/', { into: memory.subarray(1, 6) });
    assert.deepEqual([`${body}`, `${memory}`, body.buffer], ['12345', '.12345.', memory.buffer]);
    await fails(client.getData('/', { into: new Uint8Array(4) }), 'LIMIT_EXCEEDED', /4 .*\(into\)/);
    assert.equal(await client.getText('/', { maxBodyBytes: 5 }), '12345');
    await fails(client.getData('/', { maxBodyBytes: 4 }), 'LIMIT_EXCEEDED', /maxBodyBytes/);
    const streamed = async () => (await client.stream('/', { maxBodyBytes: 4 })).readStream();
    await fails(streamed, 'LIMIT_EXCEEDED', /maxBodyBytes/);
  });
}

test('by default, 256 MiB may be declared in memory and any size in a stream', async () => {
  const declared = ({ target }, socket) =>
    socket.end(`${HEAD}Content-Length: ${target.slice(1)}\r\n\r\nx`);
  const { client } = await pair(declared);
  await fails(client.request(`/${2 ** 28}`), 'UNEXPECTED_EOF');
  await fails(client.request(`/${2 ** 28 + 1}`), 'LIMIT_EXCEEDED', /maxBodyBytes/);
  assert.equal(`${await (await client.stream(`/${2 ** 40}`)).read()}`, 'x');
});

test("the parser's limits are the client's", async () => {
  const wire = reply(200, '', 'A: 1');
  const { url } = await scripted(wire);
  await newClient({ maxHeadBytes: wire.length, maxFields: 2 }).request(url);
  const under = { maxHeadBytes: wire.length - 1 };
  await fails(newClient(under).request(url), 'LIMIT_EXCEEDED', /maxHeadBytes/);
  await fails(newClient({ maxFields: 1 }).request(url), 'LIMIT_EXCEEDED', /maxFields/);
});

test('getFileSize asks by HEAD for the unencoded size, and keeps the connection', async () => {
  const sized = `${HEAD}Content-Length: 5000000000\r\n\r\n`;
  const { server, client } = await pair([
    sized,
    CHUNKED,
    `${HEAD}\r\n`,
    reply(404),
    sized.replace('200', '404'),
  ]);
  assert.equal(await client.getFileSize('/'), 5e9);
  assert.equal(await client.getFileSize('/'), undefined);
  assert.equal(await client.getFileSize('/'), undefined);
  await fails(client.getFileSize('/'), 'HTTP_STATUS');
  assert.equal(await client.getFileSize('/', { errorData: true }), undefined);
  const [{ method, headers }] = server.requests;
  assert.deepEqual(
    [method, headers['accept-encoding'], server.connections],
    ['HEAD', 'identity', 1],
  );
});

test('a slow, steady response outlives timeoutMs but not deadlineMs', async () => {
  const { client } = await pair(async (_request, socket) => {
    for (const byte of OK) socket.write(Buffer.of(await sleep(20, byte)));
  });
  assert.equal(await client.getText('/', { timeoutMs: 500, deadlineMs: 25_000 }), 'ok');
  await fails(client.getText('/', { deadlineMs: 100 }), 'TIMEOUT', /deadlineMs.*127.0.0.1/);
});

test('an unwanted status is reported even if its body is too large', async () => {
  const large = 'x'.repeat(2000);
  const { client } = await pair(
    [
      reply(500, large),
      reply(500, gzipSync(large), 'Content-Encoding: gzip'),
      `HTTP/1.1 500 Oops\r\n\r\n${large}`,
    ],
    { maxBodyBytes: 1000 },
  );
  const { file } = tempFile();
  for (const call of ['getData', 'getText', 'downloadFile']) {
    const asking = client[call]('/', call === 'downloadFile' ? file : {});
    const { response, cause } = await fails(asking, 'HTTP_STATUS', /500/);
    assert.deepEqual([response.status, response.text(), cause.code], [500, '', 'LIMIT_EXCEEDED']);
  }
});

test.run();
