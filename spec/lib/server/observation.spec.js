// onResponse, diagnostics_channel and setTls.

import { AsyncLocalStorage } from 'node:async_hooks';
import { channel } from 'node:diagnostics_channel';
import { createCertificate } from 'wirelathe/certs';
import { serve } from 'wirelathe/server';
import { assert, defer, fails, sleep, suite, until } from '../../support/harness.js';
import { requestText } from '../../support/raw-client.js';
import { dial } from '../../support/transports.js';
import { CHUNKED, codesOf, connected, fileWith, hello, MiB, startServer } from './support.js';

const test = suite('server: observing');
const GET = requestText('GET', '/');
const UPGRADE = requestText('GET', '/', { Connection: 'Upgrade', Upgrade: 'x' });
const thrower = () => {
  throw Object.assign(new Error('mine'), { code: 'MINE' });
};

// What is sent, the handler, and then [status, bodyBytes, the error's code].
const ENDINGS = {
  send: [GET, (_, response) => response.send('hé'), [200, 3]],
  HEAD: [requestText('HEAD', '/'), hello, [200, 0]],
  pieces: [GET, (_, response) => [response.write('ab'), response.end('c')], [200, 3]],
  'a large body': [GET, (_, response) => response.send(Buffer.alloc(20 * MiB)), [200, 20 * MiB]],
  'a file': [GET, (_, response) => response.sendFile(fileWith(Buffer.alloc(MiB))), [200, MiB]],
  'a stream': [
    GET,
    (_, response) => response.sendStream(new Blob(['abc']), { status: 206 }),
    [206, 3],
  ],
  'an interim head first': [
    GET,
    (_, response) => [103, 204].map((status) => response.send('', { status })),
    [204, 0],
  ],
  upgrade: [UPGRADE, (_, response) => response.upgrade().close(), [101, 0]],
  detach: [UPGRADE, (_, response) => response.detach().close(), [undefined, 0]],
  'a throw': [GET, thrower, [500, 22, 'MINE']],
  'a throw after the reply': [GET, (_, response) => [response.send('a'), thrower()], [200, 1]],
  'a throw in the body': [
    GET,
    (_, response) => response.write('ab').then(thrower),
    [200, 2, 'MINE'],
  ],
  'a throw in a body that runs until the close': [
    'GET / HTTP/1.0\r\n\r\n',
    (_, response) => response.write('ab').then(thrower),
    [200, 2, 'MINE'],
  ],
  destroy: [GET, (_, response) => response.destroy(), [undefined, 0, 'CLOSED']],
  'no Host': ['GET / HTTP/1.1\r\n\r\n', hello, [400, 45, 'INVALID_HOST']],
};

async function observed(handler, options) {
  const seen = [];
  const parts = await connected(handler, { onResponse: (done) => seen.push(done), ...options });
  const only = async () => {
    await until(() => seen.length > 0);
    await parts.server.close({ graceMs: 0 });
    assert.equal(seen.length, 1);
    return seen[0];
  };
  return { ...parts, seen, only };
}

for (const [name, [sent, handler, [status, bodyBytes, code]]] of Object.entries(ENDINGS)) {
  test(`onResponse is called once: ${name}`, async () => {
    const { client, only } = await observed(handler);
    client.send(sent);
    const done = await only();
    assert.deepEqual(
      [done.request.path, done.status, done.bodyBytes, done.error?.code],
      ['/', status, bodyBytes, code],
    );
  });
}

test('onResponse has the error of a client that resets, before the reply or during it', async () => {
  for (const status of [undefined, 200]) {
    const { client, only } = await observed((_request, response) => {
      if (status) response.send(Buffer.alloc(50 * MiB));
      setTimeout(() => client.socket.resetAndDestroy(), 30);
    });
    client.send(GET).socket.pause();
    const done = await only();
    assert.deepEqual([done.status, done.durationMs >= 25], [status, true]);
    assert.match(done.error.code, /^(CLOSED|CONNECTION_RESET)$/);
  }
});

test('onResponse hears of a bad body, and of a request that close cuts, but not of a bad head', async () => {
  const bad = await observed(hello);
  bad.client.send(`${requestText('POST', '/', CHUNKED)}zz\r\n`);
  assert.equal((await bad.only()).status, 400);
  const garbage = await observed(hello);
  assert.equal((await garbage.client.send('\0').reply()).status, 400);
  const cut = await observed(() => void cut.server.close({ graceMs: 0 }));
  cut.client.send(GET);
  assert.deepEqual([(await cut.only()).error.code, garbage.seen], ['CLOSED', []]);
});

test('an onResponse that throws or rejects goes to onError, and harms no reply', async () => {
  for (const onResponse of [thrower, async () => thrower()]) {
    const { client, errors } = await connected(hello, { onResponse });
    for (let count = 0; count < 2; count++)
      assert.equal((await client.ask('GET', '/')).body, 'hello');
    await until(() => errors.length === 2);
    assert.deepEqual(codesOf(errors), ['CALLBACK', 'CALLBACK']);
  }
  await fails(serve({ onResponse: 'log' }, hello), 'INVALID_ARGUMENT', /onResponse/);
});

test('subscribers hear of each start and end, can set a field, and can bind a store', async () => {
  const events = [];
  const storage = new AsyncLocalStorage();
  const [starts, ends] = ['start', 'end'].map((kind) =>
    channel(`wirelathe:server:request:${kind}`),
  );
  const onStart = ({ request, response }) => {
    events.push(`start ${request.path}`);
    response.setHeader('X-Trace', request.path);
  };
  const onEnd = ({ request, status }) => events.push(`end ${request.path} ${status}`);
  starts.subscribe(onStart);
  ends.subscribe(onEnd);
  starts.bindStore(storage, ({ request }) => `span ${request.path}`);
  defer(() => [starts.unsubscribe(onStart), ends.unsubscribe(onEnd), starts.unbindStore(storage)]);
  const { client } = await connected(async (_request, response) => {
    await sleep(1);
    response.send(storage.getStore());
  });
  const { body, headers } = await client.ask('GET', '/a');
  await client.ask('GET', '/b', { Host: undefined });
  assert.deepEqual([body, headers['x-trace']], ['span /a', '/a']);
  assert.deepEqual(events, ['start /a', 'end /a 200', 'start /b', 'end /b 400']);
});

test('setTls gives new connections another certificate, and leaves open ones alone', async () => {
  const [old, renewed] = await Promise.all([createCertificate(), createCertificate()]);
  const server = await startServer(hello, { tls: old });
  const open = (ca) => dial(server, { tls: { ca: ca.cert, alpn: ['h2', 'http/1.1'] } });
  const first = await open(old);
  await fails(() => server.setTls({ cert: renewed.cert, key: old.key }), 'INVALID_ARGUMENT');
  await open(old);
  server.setTls(renewed);
  await fails(open(old), 'CERTIFICATE');
  for (const socket of [first, await open(renewed)]) {
    await socket.write(GET);
    assert.deepEqual(
      [await socket.readLine(), socket.security.alpn],
      ['HTTP/1.1 200 OK', 'http/1.1'],
    );
  }
  const plain = await startServer(hello);
  await fails(() => plain.setTls(renewed), 'INVALID_STATE');
});

test.run();
