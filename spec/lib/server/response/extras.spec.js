// setHeader, sendStream, destroy and detach.

import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { PassThrough } from 'node:stream';
import { WireError } from 'wirelathe/server';
import { assert, fails, program, sleep, suite, until } from '../../../support/harness.js';
import { run } from '../../../support/programs.js';
import { rawClient, requestText } from '../../../support/raw-client.js';
import {
  codesOf,
  connected,
  fileWith,
  MiB,
  settled,
  startServer,
  warningsHeard,
} from '../support.js';

const test = suite('server: more ways to reply');
const curl = program('curl');
const UPGRADE = { Connection: 'Upgrade', Upgrade: 'x' };

const REPLIES = {
  send: (response, options) => response.send('a', options),
  sendJson: (response, options) => response.sendJson(1, options),
  sendFile: (response, options) => response.sendFile(fileWith('a'), options),
  sendStream: (response, options) => response.sendStream('a', options),
  start: (response, options) => [response.start(options), response.end('a')],
  upgrade: (response, options) => response.upgrade(options).close(),
};

for (const [name, reply] of Object.entries(REPLIES)) {
  test(`setHeader is on the reply of ${name}, under the call's own fields`, async () => {
    const { client } = await connected((_request, response) => {
      response.setHeader('X-Kept', 'old');
      response.setHeader('x-kept', 'new');
      response.setHeader('Set-Cookie', ['a=1', 'b=2']);
      response.setHeader('X-Call', ['one', 'two']);
      response.setHeader('X-Gone', 'set');
      response.setHeader('X-Gone', []);
      response.setHeader('ETag', '"mine"');
      response.setHeader('Cache-Control', 'max-age=9');
      reply(response, { headers: { 'x-call': 'call' }, noCache: true });
    });
    const { headers } = await client.ask('GET', '/', UPGRADE);
    const names = ['x-kept', 'set-cookie', 'x-call', 'x-gone', 'etag', 'cache-control'];
    assert.deepEqual(
      names.map((each) => headers[each]),
      ['new', 'a=1\nb=2', 'call', undefined, '"mine"', 'no-store, no-cache, must-revalidate'],
    );
  });
}

test("setHeader is on the server's own answers, less what describes another body, and on no later one", async () => {
  const { client } = await connected(async (request, response) => {
    if (request.path === '/next') return response.send('next');
    response.setHeader('Access-Control-Allow-Origin', '*');
    response.setHeader('Content-Type', 'image/png');
    response.setHeader('Content-Encoding', 'gzip');
    response.setHeader('Content-Length', '1');
    if (request.method === 'POST') await request.json();
    if (request.path === '/') throw new Error('broken');
    response.send(undefined, { status: 103 });
    await response.end('x');
  });
  for (const [status, ...request] of [
    [500, 'GET', '/'],
    [400, 'POST', '/', {}, '{'],
  ]) {
    const { headers, ...reply } = await client.ask(...request);
    assert.deepEqual(
      [
        reply.status,
        headers['access-control-allow-origin'],
        headers['content-type'],
        headers['content-encoding'],
      ],
      [status, '*', 'text/plain; charset=utf-8', undefined],
    );
  }
  assert.equal((await client.ask('GET', '/hints')).headers['content-type'], undefined);
  const { headers, body } = await client.reply();
  assert.deepEqual(
    [headers['content-type'], headers['content-length'], body],
    ['image/png', '1', 'x'],
  );
  assert.equal(
    (await client.ask('GET', '/next')).headers['access-control-allow-origin'],
    undefined,
  );
});

test('setHeader refuses what cannot be sent, and comes too late after the head', async () => {
  let checking;
  const check = async (response) => {
    for (const field of [
      ['a b', 'c'],
      ['a', 'b\r\nc: d'],
      ['Content-Length', '-1'],
      ['Transfer-Encoding', 'gzip'],
    ]) {
      await fails(() => response.setHeader(...field), 'INVALID_ARGUMENT');
    }
    response.send(new Uint16Array([0x6968]).buffer, { contentType: null });
    await fails(() => response.setHeader('a', 'b'), 'INVALID_STATE');
  };
  const { client } = await connected((_request, response) => {
    checking = check(response);
  });
  const { headers, body } = await client.ask('GET', '/');
  await checking;
  assert.deepEqual([Object.keys(headers), body], [['date', 'content-length'], 'hi']);
});

test('sendStream sends every kind of source, with its length where that is known', async () => {
  const generate = async function* () {
    yield* [Buffer.from('h'), Buffer.alloc(0), 'é'];
  };
  const sources = [
    ['3', () => 'hé'],
    ['3', () => Buffer.from('hé')],
    ['3', () => new Blob(['hé'])],
    ['3', generate, { contentLength: 3 }],
    [undefined, generate],
    [undefined, () => generate],
    [undefined, () => new Blob(['hé']).stream()],
    [undefined, () => createReadStream(fileWith('hé'))],
  ];
  const { client, errors } = await connected(({ path }, response) => {
    const [, make, options] = sources[path.slice(1)];
    return response.sendStream(make(), { status: 201, ...options });
  });
  for (const [index, [length]] of sources.entries()) {
    const { status, headers, body } = await client.ask('GET', `/${index}`);
    assert.deepEqual(
      [status, headers['content-length'], body],
      [201, length, 'h\xc3\xa9'],
      `${index}`,
    );
  }
  assert.deepEqual(errors, []);
});

test('sendStream echoes a request while it arrives, and reports its progress', async () => {
  const reports = [];
  const onProgress = ({ transferred, total }) => reports.push([transferred, total]);
  const { client } = await connected((request, response) =>
    response.sendStream(request, { contentLength: request.contentLength, onProgress }),
  );
  client.send(requestText('POST', '/', { 'Content-Length': 6 })).send('one');
  await client.readUntil('\r\n\r\none');
  await client.send('two').readUntil('two');
  await until(() => reports.at(-1)[0] === 6);
  assert.deepEqual(reports.at(-1), [6, 6]);
});

test('sendStream waits for a silent source, unless it has a timeoutMs, and lets go of it', async () => {
  const sources = [];
  const { client, server, errors } = await connected(
    ({ path }, response) => {
      sources.push(new PassThrough());
      return response.sendStream(sources.at(-1), path === '/' ? {} : { timeoutMs: 30 });
    },
    { timeoutMs: 30 },
  );
  await client.send(requestText('GET', '/')).readHead();
  await sleep(150);
  sources[0].write('late');
  await client.readUntil('late');
  client.socket.resetAndDestroy();
  const other = await rawClient(server);
  await other.send(requestText('HEAD', '/')).reply('HEAD');
  await assert.rejects(other.ask('GET', '/limited'), /Cut short/);
  await until(() => sources.every(({ destroyed }) => destroyed));
  assert.equal(errors.at(-1).code, 'TIMEOUT');
});

test('sendStream cancels a web stream that HEAD has no use for', async () => {
  let isCanceled = false;
  const cancel = () => {
    isCanceled = true;
  };
  const { client } = await connected((_request, response) =>
    response.sendStream(new ReadableStream({ cancel })),
  );
  assert.equal((await client.ask('HEAD', '/')).status, 200);
  await until(() => isCanceled);
});

test('sendStream reads no faster than its client', async () => {
  let made = 0;
  const endless = async function* () {
    for (; made < 1000; made++) yield Buffer.alloc(MiB);
  };
  const { client } = await connected((_request, response) => response.sendStream(endless));
  client.send(requestText('GET', '/')).socket.pause();
  await until(() => made > 0);
  assert.ok((await settled(() => made)) < 50);
});

test('bad arguments leave the reply to be made', async () => {
  const { client } = await connected(async (_request, response) => {
    await fails(response.sendStream(42), 'INVALID_ARGUMENT');
    await fails(response.sendStream('a', { signal: AbortSignal.abort() }), 'CANCELED');
    response.send('still here');
    await fails(response.sendStream('a'), 'INVALID_STATE');
  });
  assert.equal((await client.ask('GET', '/')).body, 'still here');
});

const failing = async function* () {
  yield Buffer.from('part');
  await sleep(20);
  // As a proxy's upstream would.
  throw new WireError('CONNECTION_RESET', 'upstream');
};
const CUTS = {
  'destroy before the head': (response) => response.destroy(),
  'destroy in the body': async (response, options) => {
    response.start(options);
    await response.write('part');
    response.destroy();
    await fails(response.write('more'), 'CLOSED');
    await response.end();
  },
  'destroy during sendStream': async (response, options) => {
    const source = new PassThrough();
    const sending = response.sendStream(source, options);
    source.write('part');
    await sleep(20);
    response.destroy();
    source.end('rest');
    await fails(sending, 'CLOSED');
  },
  'a source that fails': (response, options) => response.sendStream(failing, options),
};

for (const [name, cut] of Object.entries(CUTS)) {
  test(`curl never takes it for whole: ${name}`, { needs: [curl] }, async () => {
    const framings = [{}, { contentLength: 8 }, { close: true }];
    const server = await startServer(({ path }, response) =>
      cut(response, framings[path.slice(1)]),
    );
    for (const index of framings.keys()) {
      const { status } = await run(curl.path, ['-s', `${server.url}/${index}`]);
      assert.ok([18, 52, 56].includes(status), `curl exited with ${status} for framing ${index}`);
    }
    assert.deepEqual(
      codesOf(server.errors),
      name.startsWith('destroy') ? [] : Array(3).fill('CONNECTION_RESET'),
    );
  });
}

test('a source that is longer or shorter than was declared is cut before its last byte', async () => {
  for (const contentLength of [2, 4]) {
    const source = async function* () {
      yield* [Buffer.from('ab'), Buffer.from('c')];
    };
    const { client, errors } = await connected((_request, response) =>
      response.sendStream(source, { contentLength }),
    );
    await assert.rejects(client.ask('GET', '/'), /Cut short/);
    assert.deepEqual(codesOf(errors), ['LENGTH_MISMATCH']);
  }
});

test('destroy spares the replies before it, and a reply that is complete', async () => {
  const { client } = await connected(({ path }, response) => {
    if (path === '/') response.send('whole');
    response.destroy();
  });
  client.send(requestText('GET', '/').repeat(2) + requestText('GET', '/cut'));
  assert.deepEqual(
    [(await client.reply()).body, (await client.reply()).body, await client.rest()],
    ['whole', 'whole', ''],
  );
});

test('detach writes nothing, and keeps the bytes after the request', async () => {
  const { client } = await connected(async (request, response) => {
    if (!request.upgrade)
      return response.send((await fails(() => response.detach(), 'INVALID_STATE')).code);
    const socket = response.detach();
    await fails(() => response.send('a'), 'INVALID_STATE');
    await socket.write(`mine: ${await socket.readLine()}`);
    await socket.close();
  });
  assert.equal((await client.ask('GET', '/')).body, 'INVALID_STATE');
  assert.equal(
    await client.send(`${requestText('GET', '/', UPGRADE)}early\n`).rest(),
    'mine: early',
  );
});

test('a 2xx to CONNECT has no framing, and no HTTP follows it; a refusal keeps the connection', async () => {
  for (const accept of [(response) => response.send(), (response) => response.end()]) {
    const { client } = await connected(({ target }, response) =>
      target === 'a:1' ? response.send('no', { status: 403 }) : accept(response),
    );
    assert.equal((await client.ask('CONNECT', 'a:1')).body, 'no');
    client.send(requestText('CONNECT', 'a:2') + requestText('GET', '/'));
    const { status, headers, body } = await client.reply();
    assert.deepEqual(
      [status, headers['content-length'], headers['transfer-encoding'], body],
      [200, undefined, undefined, ''],
    );
  }
});

test('a misspelt option, and a reply that is returned and not sent, are each warned of once', async () => {
  const warnings = warningsHeard();
  const paths = [];
  const { client, server } = await connected(
    ({ path }, response) => {
      paths.push(path);
      if (path === '/') return response.send('a', { statusCode: 404 });
      if (path === '/timer') return setTimeout(() => response.send('b'), 1);
      return path === '/text' ? 'text' : Promise.resolve(new Response('a'));
    },
    { hostname: 'localhost' },
  );
  for (const path of ['/', '/', '/timer'])
    assert.equal((await client.ask('GET', path)).status, 200);
  assert.equal(warnings.length, 2);
  client.send(requestText('GET', '/response'));
  await once(process, 'warning');
  (await rawClient(server)).send(requestText('GET', '/text'));
  await until(() => paths.includes('/text'));
  assert.match(
    warnings.join('\n'),
    /^serve .*"hostname".*"host".*\n.*"statusCode".*"status".*\n.*response\.send.*fromFetch.*$/,
  );
});

test.run();
