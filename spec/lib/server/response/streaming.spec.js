// Replies that are written piece by piece, and upgrades.

import { assert, fails, sleep, suite, until } from '../../../support/harness.js';
import { requestText } from '../../../support/raw-client.js';
import { codesOf, connected, hello, MiB, settled, utf8 } from '../support.js';

const test = suite('server: streaming');

const writing = (options) => async (_request, response) => {
  response.start(options);
  await response.write('é');
  await response.write('');
  response.write(Uint8Array.of(255));
  await response.end('z', { Sum: '4' });
};
const WRITTEN = `${utf8('é')}\xffz`;

test('start sends chunks and trailers', async () => {
  const { client } = await connected(writing({ contentType: 'a/b' }));
  const { headers, body, trailers } = await client.ask('GET', '/');
  assert.deepEqual(
    [headers['transfer-encoding'], body, trailers],
    ['chunked', WRITTEN, 'Sum: 4\n'],
  );
  const head = await client.ask('HEAD', '/');
  assert.deepEqual({ ...head.headers, date: '' }, { ...headers, date: '' });
  assert.equal((await client.ask('GET', '/')).body, WRITTEN);
});

test('with a length there are no chunks', async () => {
  for (const options of [{ contentLength: 4 }, { headers: { 'Content-Length': '4' } }]) {
    const { client } = await connected(writing(options));
    for (let turn = 0; turn < 2; turn++) {
      const { headers, body } = await client.ask('GET', '/');
      assert.deepEqual([headers['content-length'], body], ['4', WRITTEN]);
    }
  }
});

test('with close, and for HTTP/1.0, the close ends the body', async () => {
  for (const [options, text] of [
    [{ close: true }, requestText('GET', '/')],
    [undefined, 'GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n'],
  ]) {
    const { client } = await connected(writing(options));
    const { headers, body } = await client.send(text).reply();
    assert.deepEqual([headers.connection, headers['transfer-encoding']], ['close', undefined]);
    assert.deepEqual([body, client.ending], [WRITTEN, 'end']);
  }
});

test('the head and each piece leave at once, and write starts a reply if need be', async () => {
  let response;
  const { client } = await connected((request, given) => {
    response = given;
    if (request.path === '/start') given.start();
    else given.write('first');
  });
  await client.send(requestText('GET', '/start')).readHead();
  await response.end();
  await client.readUntil('0\r\n\r\n');
  const { headers } = await client.send(requestText('GET', '/write')).readHead();
  assert.equal(headers['content-type'], 'text/plain; charset=utf-8');
  await client.readUntil('5\r\nfirst\r\n');
});

const FAILURES = {
  'a throw': [undefined, () => Promise.reject(new Error('broken'))],
  'too few bytes': [{ contentLength: 5 }, (r) => r.end(), 'LENGTH_MISMATCH'],
  'too many bytes': [{ contentLength: 4 }, (r) => r.write('e'), 'LENGTH_MISMATCH'],
  'too many, not awaited': [{ contentLength: 4 }, (r) => void r.end('e'), 'LENGTH_MISMATCH'],
  'a piece that is not bytes': [undefined, (r) => void r.write(5), 'INVALID_ARGUMENT'],
  'a bad trailer': [undefined, (r) => r.end('', { A: '\n' }), 'INVALID_ARGUMENT'],
};

for (const [name, [options, fail, code]] of Object.entries(FAILURES)) {
  test(`a reply never looks complete after ${name}`, async () => {
    const { client, errors } = await connected(async (request, response) => {
      if (request.path === '/earlier') return response.send('earlier');
      response.start(options);
      await response.write('abcd');
      await fail(response);
      await response.end();
    });
    client.send(['/earlier', '/', '/earlier'].map((path) => requestText('GET', path)).join(''));
    assert.equal((await client.reply()).body, 'earlier');
    await assert.rejects(client.reply(), /Cut short/);
    assert.deepEqual(codesOf(errors), [code]);
  });
}

test('a body that runs until the close is cut by a reset', async () => {
  const { client } = await connected(async (_request, response) => {
    response.start({ close: true });
    await response.write('part');
    await until(() => client.text.endsWith('part'));
    throw new Error('broken');
  });
  await client.send(requestText('GET', '/')).rest();
  assert.equal(client.ending, 'ECONNRESET');
});

test('write waits for a slow client, and fails for one that stops', async () => {
  let written = 0;
  const piece = Buffer.alloc(MiB / 16);
  const { client, errors, server } = await connected(
    async (_request, response) => {
      for (; written < 256 * MiB; written += piece.length) await response.write(piece);
    },
    { timeoutMs: 500 },
  );
  client.send(requestText('GET', '/')).socket.pause();
  await until(() => server.connections === 0 && errors.length > 0);
  assert.ok(written < 32 * MiB, `${written}`);
  assert.deepEqual(codesOf(errors), ['TIMEOUT']);
});

test('an endless writer stops when its client leaves, also after HEAD', async () => {
  for (const method of ['GET', 'HEAD']) {
    const { client, errors, server } = await connected(async (_request, response) => {
      for (;;) await response.write('x'.repeat(1000));
    });
    await client.send(requestText(method, '/')).readHead();
    client.socket.destroy();
    await until(() => server.connections === 0 && errors.length > 0);
    assert.match(errors[0].code, /^(CLOSED|CONNECTION_RESET)$/);
  }
});

const UPGRADE = { Connection: 'Upgrade', Upgrade: 'lines, other' };

for (const when of ['at once', 'after an await']) {
  test(`upgrade hands the socket over ${when}, with the bytes after the head`, async () => {
    const { client, server, errors } = await connected(
      async (request, response) => {
        if (!request.upgrade) return response.send('plain');
        if (when !== 'at once') await sleep(20);
        const socket = response.upgrade({ headers: { 'X-Key': '1' } });
        for await (const line of socket.lines()) await socket.writeLine(line.toUpperCase());
        await socket.close();
      },
      { keepAliveMs: 30 },
    );
    client.send(`${requestText('GET', '/')}${requestText('GET', '/', UPGRADE)}early\n`);
    assert.equal((await client.reply()).body, 'plain');
    const { status, headers } = await client.reply();
    assert.deepEqual([status, headers.upgrade, headers.connection], [101, 'lines', 'Upgrade']);
    assert.equal(await client.readUntil('\r\n'), 'EARLY');
    assert.equal(await settled(() => server.connections), 1);
    client.send('late\n').socket.end();
    assert.equal(await client.rest(), 'LATE\r\n');
    await until(() => server.connections === 0);
    assert.deepEqual(errors, []);
  });
}

test('CONNECT is agreed to with 200 and no framing', async () => {
  const { client } = await connected(async (_request, response) => {
    const socket = response.upgrade();
    await socket.write(await socket.readExactly(4));
    await socket.close();
  });
  const { status, headers, body } = await client
    .send(`${requestText('CONNECT', 'example.test:1')}ping`)
    .reply();
  assert.deepEqual([status, Object.keys(headers), body], [200, ['date'], 'ping']);
});

test('a handler that fails after an upgrade does not leave the socket open', async () => {
  const { client, errors } = await connected(async (_request, response) => {
    await response.upgrade().readLine();
    throw new Error('broken');
  });
  await client.ask('GET', '/', UPGRADE);
  await client.send('line\n').rest();
  assert.equal(errors[0].message, 'broken');
});

test('an upgrade that the handler does not take is declined', async () => {
  for (const handler of [hello, (...both) => sleep(5).then(() => hello(...both))]) {
    const { client } = await connected(handler);
    client.send(requestText('GET', '/', UPGRADE) + requestText('POST', '/', UPGRADE, 'body'));
    client.send(requestText('GET', '/'));
    for (let turn = 0; turn < 3; turn++) assert.equal((await client.reply()).body, 'hello');
  }
});

test('only a whole request that asked for an upgrade can have one', async () => {
  const { client } = await connected(async (_request, response) => {
    response.send((await fails(() => response.upgrade(), 'INVALID_STATE')).message);
  });
  assert.match((await client.ask('GET', '/')).body, /did not ask/);
  assert.match((await client.ask('PUT', '/', { ...UPGRADE, 'Content-Length': 1 })).body, /body/);
});

test.run();
