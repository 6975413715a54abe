// The life of a connection: pipelining, clients that leave, and closing down.

import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { assert, fails, sleep, suite, tempDir, until } from '../../support/harness.js';
import { rawClient, requestText } from '../../support/raw-client.js';
import {
  aborted,
  codesOf,
  connected,
  flood,
  hello,
  MiB,
  MULTIPART,
  multipart,
  namesIn,
  settled,
  startServer,
  warningsHeard,
} from './support.js';

const test = suite('server: connections');
const GET = requestText('GET', '/');

async function mixed(request, response) {
  const number = Number(request.path.slice(1));
  if (number % 700 === 0) await sleep(10);
  if (number % 3 === 1) await request.discard();
  if (number % 5 === 2) response.write('');
  return response.started ? response.end(request.path) : response.send(request.path);
}

test('pipelined requests are answered in order, also to a client that half-closes', async () => {
  for (const handler of [mixed, ({ path }, response) => response.send(path)]) {
    const { client, server } = await connected(handler);
    const paths = Array.from({ length: 3000 }, (_, number) => `/${number}`);
    client.send(paths.map((path) => requestText('PUT', path, {}, 'x')).join('')).socket.end();
    for (const path of paths) assert.equal((await client.reply()).body, path);
    assert.equal(await client.rest(), '');
    await until(() => server.connections === 0);
  }
});

test('the next handler does not run inside the call that ends a reply', async () => {
  const events = [];
  const { client } = await connected((_request, response) => {
    events.push('called');
    setImmediate(() => events.push(response.send() ?? 'sent'));
  });
  await client.send(GET + GET).reply();
  await client.reply();
  assert.deepEqual(events, ['called', 'sent', 'called', 'sent']);
});

test('a flood of requests waits with a client that does not read, while others are served', async () => {
  for (const isAnswering of [true, false]) {
    let handled = 0;
    const { client, server } = await connected((request, response) => {
      handled++;
      if (isAnswering || request.path === '/other') response.send('x'.repeat(1000));
    });
    client.socket.pause();
    const requests = flood(client, Buffer.from(GET.repeat(10_000)), 400);
    assert.ok((await settled(() => handled + requests.sent)) < 32 * MiB);
    assert.ok(handled <= (isAnswering ? 32_000 : 1), `${handled}`);
    assert.equal((await (await rawClient(server)).ask('GET', '/other')).status, 200);
  }
});

test('a client that never takes its reply is dropped, and a slow one is not', async () => {
  const body = Buffer.alloc(24 * MiB);
  const options = { timeoutMs: 600, keepAliveMs: 50 };
  const { client, server } = await connected((_request, r) => r.send(body), options);
  client.send(GET).socket.pause();
  await until(() => server.connections === 0);
  const slow = await rawClient(server);
  slow.socket.on('data', () => setTimeout(() => slow.socket.resume(), 3, slow.socket.pause()));
  assert.equal((await slow.ask('GET', '/')).body.length, body.length);
});

test('no connection sees the bytes of another', async () => {
  const server = await startServer(async (request, response) => {
    await sleep(request.clientId % 3);
    response.send(await request.bytes());
  });
  const talk = async (_, index) => {
    const client = await rawClient(server);
    const bodies = [10, 3000, 90_000].map((size) => randomBytes(size + index).toString('latin1'));
    for (const body of bodies) client.send(requestText('PUT', '/', {}, body));
    for (const body of bodies) assert.ok((await client.reply()).body === body);
  };
  await Promise.all(Array.from({ length: 100 }, talk));
});

const WAYS_TO_LEAVE = {
  closes: (socket) => socket.destroy(),
  resets: (socket) => socket.resetAndDestroy(),
};

for (const [name, leave] of Object.entries(WAYS_TO_LEAVE)) {
  for (const [behind, text] of Object.entries({ nothing: GET, 'another request': GET + GET })) {
    test(`the signal fires when a client ${name} with ${behind} waiting`, async () => {
      let signal;
      const { client, server, errors } = await connected(async (request) => {
        signal = request.signal;
        await aborted(signal);
      });
      client.send(text);
      await until(() => signal);
      assert.equal(signal.aborted, false);
      leave(client.socket);
      await until(() => signal.aborted && server.connections === 0);
      assert.match(signal.reason.code, /^(CLOSED|CONNECTION_RESET)$/);
      assert.deepEqual(errors, []);
    });
  }
}

test('a late reply is harmless', async () => {
  let late;
  const { client, server, errors } = await connected((request, response) => {
    late = { request, response };
  });
  client.send(GET);
  await until(() => late);
  client.socket.resetAndDestroy();
  await until(() => server.connections === 0);
  const { request, response } = late;
  assert.equal(request.signal.aborted, true);
  response.send('a');
  response.sendJson('a');
  response.start();
  response.write('not awaited');
  await response.sendFile(process.execPath);
  await response.end('a');
  await fails(response.write('a'), 'CONNECTION_RESET');
  await fails(() => response.upgrade(), 'CONNECTION_RESET');
  assert.deepEqual(errors, []);
});

test('the signal does not fire once the reply is complete', async () => {
  let signal;
  const { client, server } = await connected((request, response) => {
    signal = request.signal;
    response.send();
  });
  await client.ask('GET', '/');
  client.socket.resetAndDestroy();
  await until(() => server.connections === 0);
  assert.equal(signal.aborted, false);
});

test('a half-close fires the signal, and the answer is still sent', async () => {
  const { client } = await connected(
    async (request, response) => {
      await aborted(request.signal);
      for (let left = 8; left > 0; left--) await sleep(100, response.write('x'));
      await response.end();
    },
    { keepAliveMs: 400, timeoutMs: 400 },
  );
  client.send(GET).socket.end();
  assert.equal((await client.reply()).body, 'x'.repeat(8));
});

test('a handler that never answers does not keep a client that has left', async () => {
  const { client, server } = await connected(() => {}, { keepAliveMs: 50, timeoutMs: 50 });
  client.send(GET);
  assert.equal(await settled(() => server.connections), 1);
  client.socket.end();
  await until(() => server.connections === 0);
});

test('close ends idle connections, and lets running requests finish', async () => {
  const responses = [];
  const { client: idle, server } = await connected((request, response) => {
    if (request.path === '/') response.send('quick');
    else responses.push(response);
    if (request.path === '/begun') response.write('begun, ');
  });
  const [unused, running, begun, partial] = await Promise.all(
    [1, 2, 3, 4].map(() => rawClient(server)),
  );
  partial.send(GET.slice(0, 9));
  running.send(requestText('GET', '/running'));
  begun.send(requestText('GET', '/begun'));
  await idle.ask('GET', '/');
  await until(() => responses.length === 2);
  let isClosed = false;
  const closing = server.close({ graceMs: Infinity }).then(() => {
    isClosed = true;
  });
  assert.deepEqual([await idle.rest(), await unused.rest(), isClosed], ['', '', false]);
  await assert.rejects(rawClient(server), { code: 'ECONNREFUSED' });
  for (const response of responses) response.end('done');
  partial.send(GET.slice(9));
  for (const [client, body, connection] of [
    [running, 'done', 'close'],
    [begun, 'begun, done', undefined],
    [partial, 'quick', 'close'],
  ]) {
    const reply = await client.reply();
    assert.deepEqual([reply.body, reply.headers.connection], [body, connection]);
    assert.deepEqual([await client.rest(), client.ending], ['', 'end']);
    client.socket.end();
  }
  await closing;
  await server[Symbol.asyncDispose]();
});

test('close cuts what is left after graceMs, upgraded sockets too', async () => {
  const signals = [];
  const { client, server, errors } = await connected(async (request, response) => {
    signals.push(request.signal);
    await (request.upgrade ? response.upgrade().read() : request.bytes());
  });
  const upgraded = await rawClient(server);
  client.send(requestText('PUT', '/', { 'Content-Length': 1 }));
  await until(() => signals.length === 1);
  await upgraded.ask('GET', '/', { Connection: 'upgrade', Upgrade: 'x' });
  await Promise.all([server.close({ graceMs: 30 }), server.close()]);
  await Promise.all([client.rest(), upgraded.rest()]);
  assert.match(signals[0].reason.message, /graceMs/);
  assert.deepEqual(codesOf(errors), ['CLOSED', 'CLOSED']);
});

test('close can be called from a handler, and a large reply still arrives', async () => {
  const { client, server } = await connected((_request, response) => {
    response.send(Buffer.alloc(16 * MiB));
    server.close();
  });
  assert.equal((await client.ask('GET', '/')).body.length, 16 * MiB);
  assert.equal(await client.rest(), '');
});

test('a connection that was open before close may still send its first request', async () => {
  const { client, server } = await connected(hello);
  await until(() => server.connections === 1);
  server.close();
  assert.equal((await client.ask('GET', '/')).headers.connection, 'close');
});

test('a subscriber that leaves a silent stream is let go, if the handler listens', async () => {
  const { client, server } = await connected((request, response) => {
    request.signal.addEventListener('abort', () => {});
    response.write('data: 1\n\n');
  });
  await client.send(GET).readUntil('data: 1\n\n\r\n');
  client.socket.destroy();
  await until(() => server.connections === 0);
});

test('closing fires as close is called, for any number of streams, which then end well', async () => {
  const warnings = warningsHeard();
  const server = await startServer(async (request, response) => {
    if (request.path === '/') response.write('begun');
    await sleep(60_000, 0, { signal: server.closing }).catch((error) => {
      if (!response.started) throw error;
    });
    await response.end('ended');
  });
  const [polling, ...streams] = await Promise.all(
    Array.from({ length: 13 }, () => rawClient(server)),
  );
  polling.send(requestText('GET', '/poll'));
  for (const client of streams) await client.send(GET).readUntil('begun');
  assert.equal(server.closing.aborted, false);
  const closed = server.close({ graceMs: Infinity, graceMS: 1 });
  assert.equal(server.closing.reason.code, 'CLOSED');
  for (const client of streams) assert.match(await client.rest(), /ended\r\n0\r\n\r\n$/);
  assert.equal((await polling.reply()).status, 503);
  for (const client of [polling, ...streams]) client.socket.end();
  await closed;
  assert.deepEqual(warnings, [
    'server.close ignores the unknown option "graceMS". The nearest is "graceMs".',
  ]);
});

test('close waits for saveTo and form to remove their files', async () => {
  const directory = tempDir();
  const body = multipart(['a', 'x'.repeat(999), 'a']).slice(0, -99);
  for (const read of [(it) => it.saveTo(join(directory, 'a')), (it) => it.form({ directory })]) {
    const { client, server } = await connected(read);
    client.send(requestText('POST', '/', { ...MULTIPART, 'Content-Length': 9999 }, body));
    await until(() => namesIn(directory).length === 1);
    await server.close({ graceMs: 0 });
    assert.deepEqual(namesIn(directory), []);
  }
});

test.run();
