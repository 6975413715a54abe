// Every way to receive a body, and what becomes of one that nobody reads.

import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { assert, fails, sleep, suite, tempDir, until } from '../../../support/harness.js';
import { rawClient, requestText } from '../../../support/raw-client.js';
import {
  CHUNKED,
  chunks,
  codesOf,
  connected,
  echo,
  fileWith,
  flood,
  hello,
  MiB,
  namesIn,
  settled,
  startServer,
  utf8,
} from '../support.js';

const test = suite('server: bodies');
const EXPECT = { Expect: '100-Continue' };

/** Each gives the bytes of the body. */
const READERS = {
  bytes: (request, options) => request.bytes(options),
  async receiveInto(request, options) {
    const target = new Uint8Array(4 * MiB);
    return target.subarray(0, await request.receiveInto(target, options));
  },
  async saveTo(request, options) {
    const path = join(tempDir(), 'file');
    assert.equal(await request.saveTo(path, options), readFileSync(path).length);
    return readFileSync(path);
  },
  async iteration(request) {
    const pieces = [];
    for await (const piece of request) pieces.push(piece);
    return Buffer.concat(pieces);
  },
};

for (const [name, read] of Object.entries(READERS)) {
  test(`${name} gives every byte, at once or after an await, and only once`, async () => {
    const { client, errors } = await connected(async (request, response) => {
      if (request.path === '/later') await sleep(20);
      const bytes = await read(request);
      await fails(read(request), 'INVALID_STATE', /only once/);
      response.send(bytes);
    });
    for (const size of [0, 10, 3 * MiB]) {
      const body = randomBytes(size).toString('latin1');
      const pieces = body.match(/.{1,7}$|.{1,70000}/gs) ?? [];
      for (const path of ['/', '/later']) {
        // Both at once: the second request overwrites the buffer that the first came in.
        client.send(requestText('PUT', path, {}, body));
        client.send(requestText('PUT', path, CHUNKED) + chunks('a', ...pieces));
        assert.ok((await client.reply()).body === body, `${size} ${path} ${errors[0]?.stack}`);
        assert.ok((await client.reply()).body === `a${body}`, `${size} ${path} in chunks`);
      }
    }
  });

  test(`${name} sends 100 Continue, and not before it is called`, async () => {
    const { client } = await connected(async (request, response) => {
      await sleep(30);
      assert.equal(client.text, '');
      response.send(await read(request));
    });
    assert.equal((await client.ask('PUT', '/', { ...EXPECT, 'Content-Length': 2 })).status, 100);
    const { body, headers } = await client.send('ab').reply();
    assert.deepEqual([body, headers.connection], ['ab', undefined]);
  });

  test(`${name} answers a body that stalls with 408`, async () => {
    const { client, errors } = await connected((request) => read(request), { timeoutMs: 50 });
    const reply = await client.ask('PUT', '/', { 'Content-Length': 2 }, 'a');
    assert.deepEqual([reply.status, reply.headers.connection], [408, 'close']);
    assert.match(reply.body, /50 ms \(timeoutMs\) while reading from the request of 127/);
    assert.deepEqual(codesOf(errors), ['TIMEOUT']);
  });
}

const TRANSFERS = { ...READERS, discard: (request, options) => request.discard(options) };
delete TRANSFERS.iteration;

for (const [name, read] of Object.entries(TRANSFERS)) {
  test(`${name} reports progress, and takes a timeout and a signal`, async () => {
    const reports = [];
    const options = {
      '/progress': () => ({ onProgress: (progress) => reports.push(progress) }),
      '/timeout': () => ({ timeoutMs: 20 }),
      '/signal': () => ({ signal: AbortSignal.timeout(20) }),
    };
    const server = await startServer(async (request, response) => {
      const reading = read(request, options[request.path]());
      response.send(await reading.then(() => 'read').catch(({ code }) => code));
    });
    const ask = async (...rest) => (await (await rawClient(server)).ask('PUT', ...rest)).body;
    assert.equal(await ask('/progress', {}, 'x'.repeat(MiB)), 'read');
    const { direction, transferred, total } = reports.at(-1);
    assert.deepEqual([direction, transferred, total], ['receive', MiB, MiB]);
    assert.equal(await ask('/timeout', { 'Content-Length': 1 }), 'TIMEOUT');
    assert.equal(await ask('/signal', { 'Content-Length': 1 }), 'CANCELED');
  });
}

test('text and json decode, and blame the client for what they cannot', async () => {
  const { client } = await connected(async (request, response) => {
    response.sendJson(await request[request.path.slice(1)]());
  });
  const type = (charset) => ({ 'Content-Type': `text/plain; charset=${charset}` });
  for (const [path, fields, body, status, want] of [
    ['/text', {}, utf8('é'), 200, '"é"'],
    ['/text', type('iso-8859-1'), '\xe9', 200, '"é"'],
    ['/text', type('nonesuch'), '\xe9', 415],
    ['/text', { 'Content-Encoding': 'compress' }, 'a', 415],
    ['/json', { 'Content-Encoding': 'identity' }, utf8('\ufeff{"é":[1]}'), 200, '{"é":[1]}'],
    ['/json', {}, '', 400],
    ['/json', {}, '{"password":secret}', 400],
  ]) {
    const reply = await client.ask('POST', path, fields, body);
    assert.equal(reply.status, status, body);
    if (want) assert.equal(reply.body, utf8(want));
    assert.doesNotMatch(reply.body, /secret/);
  }
});

test('a body that waits to be read is safe from later reads, however it was cut', async () => {
  const requests = [];
  const { client, server } = await connected((request, response) => {
    if (request.method === 'PUT') requests.push([request, response]);
    else response.send();
  });
  const other = await rawClient(server);
  const text = requestText('PUT', '/', {}, 'abc');
  for (const cuts of [[-3], [-2], [-3, -2], [-2, -1], []]) {
    for (const [index, end] of [...cuts, text.length].entries()) {
      client.send(text.slice(cuts[index - 1] ?? 0, end));
      for (let turn = 0; turn < 2; turn++) await other.ask('POST', '/', {}, 'X'.repeat(99));
    }
    await until(() => requests.length > 0);
    await echo(...requests.pop());
    assert.equal((await client.reply()).body, 'abc', `cut at ${cuts}`);
  }
});

test('a failed read that nobody awaits is answered all the same', async () => {
  const { client, errors } = await connected((request) => void request.json());
  assert.equal((await client.ask('POST', '/', {}, '{')).status, 400);
  assert.deepEqual(codesOf(errors), ['DECODE']);
});

test('receiveInto needs a target that is large enough', async () => {
  const { client } = await connected(async (request, response) => {
    await fails(request.receiveInto('abc'), 'INVALID_ARGUMENT');
    response.sendJson(await request.receiveInto(Buffer.alloc(3)));
  });
  assert.equal((await client.ask('PUT', '/', {}, 'abc')).body, '3');
  assert.match((await client.ask('PUT', '/', {}, 'abcd')).body, /More than 3 bytes .*target/);
});

test("saveTo writes at a handle's position once the body is whole, and moves it on", async () => {
  const path = fileWith('0123456789');
  const handle = await open(path, 'r+');
  await handle.read(Buffer.alloc(2), 0, 2, null);
  const { client, errors } = await connected(async (request, response) => {
    response.sendJson(await request.saveTo(handle));
  });
  for (const body of ['ab', 'cd']) assert.equal((await client.ask('PUT', '/', {}, body)).body, '2');
  client.send(requestText('PUT', '/', { 'Content-Length': 9 }, 'cut')).socket.end();
  await until(() => errors.length > 0);
  await handle.write('!');
  await handle.close();
  assert.equal(readFileSync(path, 'utf8'), '01abcd!789');
});

test('saveTo does not invite a body that it has nowhere to put', async () => {
  const path = fileWith('old');
  const { client, errors } = await connected((request) => request.saveTo(join(path, 'below')));
  assert.equal((await client.ask('PUT', '/', { ...EXPECT, 'Content-Length': 2 })).status, 500);
  assert.deepEqual([codesOf(errors), namesIn(dirname(path))], [['FILE'], ['file']]);
});

test('a client that was never told to continue is answered, and the connection closes', async () => {
  const { client } = await connected(hello);
  assert.equal((await client.ask('PUT', '/', EXPECT, 'sent anyway')).headers.connection, undefined);
  const reply = await client.ask('PUT', '/', { ...EXPECT, 'Content-Length': 2 });
  assert.deepEqual([reply.status, reply.headers.connection], [200, 'close']);
  assert.equal(await client.rest(), '');
});

test('an unread body is skipped, and is never taken for a request', async () => {
  const seen = [];
  const { client } = await connected((request, response) => {
    seen.push(request);
    response.send(request.path);
  });
  const body = requestText('GET', '/smuggled');
  assert.equal((await client.ask('PUT', '/a', { 'Content-Length': body.length })).body, '/a');
  assert.equal((await client.send(body).ask('PUT', '/b', CHUNKED)).body, '/b');
  assert.equal((await client.send(chunks(body)).ask('GET', '/c')).body, '/c');
  await fails(seen[0].bytes(), 'INVALID_STATE', /skipped/);
});

test('leaving the loop early drops the rest, and keeps the connection', async () => {
  const { client } = await connected(async (request, response) => {
    for await (const _piece of request) break;
    response.send('enough');
  });
  for (let turn = 0; turn < 2; turn++) {
    assert.equal((await client.ask('PUT', '/', {}, 'x'.repeat(MiB))).body, 'enough');
  }
});

test('the body can be read after the reply, while the handler runs', async () => {
  const bodies = [];
  const { client, errors } = await connected(
    async (request, response) => {
      response.send('accepted', { status: 202 });
      await sleep(10);
      bodies.push(await request.text({ timeoutMs: Infinity }));
    },
    { timeoutMs: 300 },
  );
  assert.equal((await client.ask('PUT', '/', { 'Content-Length': 2 })).status, 202);
  assert.equal((await client.send('ab').ask('PUT', '/', { 'Content-Length': 2 })).status, 202);
  assert.equal(await client.rest(), '');
  assert.deepEqual([bodies, codesOf(errors)], [['ab'], ['TIMEOUT']]);
});

test('a slow, steady body outlives timeoutMs', async () => {
  const { client } = await connected(echo, { timeoutMs: 400, headTimeoutMs: 400 });
  client.send(requestText('PUT', '/', { 'Content-Length': 20 }));
  for (let sent = 0; sent < 20; sent++) await sleep(40, client.send('x'));
  assert.equal((await client.reply()).body, 'x'.repeat(20));
});

test('a body that is not being read stays with the client', async () => {
  let request;
  const { client } = await connected((given) => {
    request = given;
  });
  client.send(requestText('PUT', '/', { 'Content-Length': 128 * MiB }));
  const upload = flood(client, Buffer.alloc(MiB), 128);
  assert.ok((await settled(() => upload.sent)) < 32 * MiB);
  let count = 0;
  for await (const piece of request) {
    if (count === 0) assert.ok((await settled(() => upload.sent)) < 32 * MiB);
    count += piece.length;
  }
  assert.equal(count, 128 * MiB);
});

test.run();
