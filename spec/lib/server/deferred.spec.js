// Replies are batched, and one read serves many requests. Neither may show as a loss or a mix-up.

import { AsyncLocalStorage } from 'node:async_hooks';
import { writeFileSync } from 'node:fs';
import https from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { HttpClient } from 'wirelathe/client';
import { certificates } from '../../support/certificates.js';
import { inChild } from '../../support/child.js';
import { assert, defer, sleep, socketPath, suite, tempDir, until } from '../../support/harness.js';
import { rawClient, requestText } from '../../support/raw-client.js';
import { aborted, connected, flood, hello, MiB, startServer } from './support.js';

const test = suite('server: deferred work');
const get = (path) => requestText('GET', path);

const exiting = async ({ serve, say }, options) => {
  const server = await serve(options, async ({ path }, response) => {
    if (path === '/first') return response.send('first');
    if (path === '/send') response.send('bye');
    if (path === '/large') response.send(Buffer.alloc(60_000, 'bye'));
    if (path === '/end') await response.end('bye');
    if (path === '/pieces') {
      for (const piece of 'by') response.write(piece);
      response.end('e');
    }
    process.exit();
  });
  say(server.port);
};

for (const path of ['/send', '/large', '/end', '/pieces']) {
  const body = 'bye'.repeat(path === '/large' ? 20_000 : 1);
  test(`a reply survives process.exit: ${path}`, async () => {
    const client = await rawClient({ port: await inChild(exiting, {}).heard() });
    // The request behind it keeps the reply in the batch.
    client.send(get('/first') + get(path) + get('/first'));
    assert.deepEqual([(await client.reply()).body, (await client.reply()).body], ['first', body]);
  });

  test(`a reply over TLS survives process.exit: ${path}`, async () => {
    const { ca, server } = await certificates();
    const port = await inChild(exiting, { tls: server }).heard();
    const response = await new Promise((resolve, reject) => {
      https
        .get({ host: '127.0.0.1', port, path, ca: ca.cert, agent: false }, resolve)
        .on('error', reject);
    });
    assert.equal(await text(response), body);
  });
}

/** Its handlers block until the test has seen their bytes and made a file, or for 10 s. */
async function blocking(tls) {
  const folder = tempDir();
  const work = async ({ serve, block, blockUntil, say }, { folder, tls }) => {
    const seen = (name) => say(blockUntil(`${folder}/${name}`));
    const routes = {
      '/accepted': (response) => [response.send('202', { status: 202 }), seen('a')],
      '/later': (response) => setTimeout(routes['/accepted'], 5, response),
      '/hints': (response) => [response.send('', { status: 103 }), seen('a')],
      '/flush': (response) => [response.start(), response.flush(), seen('a')],
      '/slow': (response) => [response.send('slow'), block(5)],
      '/blocks': () => seen('a'),
      '/upgrade': (response) => [response.upgrade(), seen('a')],
      '/writes': async (response) => {
        for (const name of 'abc') {
          await (name === 'c' ? response.end(`<${name}>`) : response.write(`<${name}>`));
          seen(name);
        }
      },
    };
    say((await serve({ tls }, ({ path }, response) => void routes[path](response))).port);
  };
  const child = inChild(work, { folder, tls });
  const client = await rawClient({ port: await child.heard(), isSecure: tls !== undefined });
  const arrivesFirst = async (mark, name = 'a') => {
    await client.readUntil(mark);
    writeFileSync(join(folder, name), '');
    assert.equal(await child.heard(), true, `${mark} waited for the handler`);
  };
  return { client, arrivesFirst };
}

for (const path of ['/accepted', '/later', '/hints', '/flush', '/upgrade']) {
  test(`a lone request's reply does not wait for synchronous work: ${path}`, async () => {
    const { client, arrivesFirst } = await blocking();
    client.send(requestText('GET', path, { Connection: 'Upgrade', Upgrade: 'x' }));
    await arrivesFirst('\r\n\r\n');
  });
}

test("a lone request's reply does not wait for synchronous work over TLS", async () => {
  const { client, arrivesFirst } = await blocking((await certificates()).server);
  client.send(get('/accepted'));
  await arrivesFirst('\r\n\r\n');
});

test('an awaited write or end has reached the operating system', async () => {
  const { client, arrivesFirst } = await blocking();
  client.send(get('/writes') + get('/slow'));
  for (const name of 'abc') await arrivesFirst(`<${name}>`, name);
});

test('a batch that has waited leaves before the next handler runs', async () => {
  const { client, arrivesFirst } = await blocking();
  client.send(get('/slow') + get('/blocks'));
  await arrivesFirst('slow');
});

test('replies do not wait for all the async handlers of their turn', async () => {
  const file = join(tempDir(), 'seen');
  const work = async ({ serve, block, blockUntil, say }, file) => {
    let count = 0;
    const server = await serve({}, async ({ path }, response) => {
      if (path === '/accept') return response.send();
      if (path === '/gather') {
        response.send('ready');
        return block(500);
      }
      await null;
      if (++count === 3) say(blockUntil(file));
      block(5);
      response.send('done');
    });
    say(server.port);
  };
  const child = inChild(work, file);
  const server = { port: await child.heard() };
  const clients = await Promise.all([1, 2, 3].map(() => rawClient(server)));
  for (const client of clients) await client.ask('GET', '/accept');
  await clients[0].ask('GET', '/gather');
  await Promise.any(clients.map((client) => client.ask('GET', '/')));
  writeFileSync(file, '');
  assert.equal(await child.heard(), true);
});

test('a handler that writes without end lets the event loop turn', async () => {
  let isDue = false;
  const { client } = await connected(async (_request, response) => {
    setTimeout(() => {
      isDue = true;
    });
    // So little that the system always takes it at once.
    for (let count = 0; count < 100 && !isDue; count++) {
      await response.write('.');
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
    }
    await response.end(String(isDue));
  });
  assert.match((await client.ask('GET', '/')).body, /^\.+true$/);
});

test('flush resolves after a complete reply, and rejects once the client is gone', async () => {
  const outcomes = [];
  const { client, server } = await connected(async (request, response) => {
    if (request.path === '/') response.send('whole');
    else await response.write('begun').then(() => aborted(request.signal));
    await until(() => server.connections === 0);
    outcomes.push(
      await response.flush().then(
        () => 'ok',
        ({ code }) => code,
      ),
    );
  });
  assert.equal((await client.ask('GET', '/', { Connection: 'close' })).body, 'whole');
  await until(() => outcomes.length === 1);
  const leaving = await rawClient(server);
  await leaving.send(get('/gone')).readUntil('begun');
  leaving.socket.resetAndDestroy();
  await until(() => outcomes.length === 2);
  assert.match(outcomes.join(), /^ok,(CLOSED|CONNECTION_RESET)$/);
});

for (const how of ['run', 'enterWith']) {
  test(`each handler starts in the context of serve, after another's ${how}`, async () => {
    const storage = new AsyncLocalStorage();
    const hooks = new Set();
    const note = (name) => hooks.add(`${name} in ${storage.getStore()}`);
    const handler = ({ path }, response) => {
      const found = String(storage.getStore());
      const answer = async () => {
        if (path === '/async') await sleep(1);
        response.send(`${found} ${storage.getStore()}`);
        throw new Error('for onError');
      };
      if (path === '/') return response.send(found);
      if (how === 'run') return storage.run('mine', answer);
      storage.enterWith('mine');
      return answer();
    };
    const hook = (name) => () => [note(name), storage.enterWith('hook')];
    const options = { onError: hook('onError'), onResponse: hook('onResponse') };
    const server = await storage.run('serve', () => startServer(handler, options));
    const client = await storage.run('client', () => rawClient(server));
    const paths = ['/async', '/', '/sync', '/', '/sync', '/async', '/'];
    client.send(paths.map(get).join(''));
    for (const path of paths)
      assert.equal((await client.reply()).body, path === '/' ? 'serve' : 'serve mine');
    assert.deepEqual([...hooks].sort(), ['onError in serve', 'onResponse in serve']);
  });
}

test('a handler that calls a Unix-socket upstream lends nobody its store', async () => {
  const storage = new AsyncLocalStorage();
  const path = socketPath();
  await startServer(
    (_request, response) =>
      response.send(String(storage.getStore()), { headers: { Connection: 'close' } }),
    { path },
  );
  const upstream = new HttpClient({ socketPath: path });
  defer(() => upstream.close());
  const server = await startServer((request, response) => {
    const found = storage.getStore();
    return storage.run(request.path, async () => {
      response.send(
        `${found} ${await upstream.getText('http://localhost/')} ${storage.getStore()}`,
      );
    });
  });
  const ask = async (_, id) => {
    const client = await rawClient(server);
    for (let round = 0; round < 10; round++) {
      assert.equal((await client.ask('GET', `/${id}`)).body, `undefined undefined /${id}`);
    }
  };
  await Promise.all(Array.from({ length: 16 }, ask));
});

for (const [state, graceMs] of [
  ['streaming', 60_000],
  ['silent', 300],
]) {
  test(`close keeps the process alive and settles, when the client of a ${state} handler has left`, async () => {
    const work = async ({ serve, say }, { state, graceMs }) => {
      const server = await serve({}, (request, response) => {
        if (state === 'streaming') response.write('data: 1\n\n');
        request.signal.onabort = async () => {
          await server.close({ graceMs });
          say('saved');
        };
        say('running');
      });
      say(server.port);
    };
    const child = inChild(work, { state, graceMs });
    const client = (await rawClient({ port: await child.heard() })).send(get('/'));
    await child.heard();
    if (state === 'streaming') await client.readUntil('data: 1');
    client.socket.end();
    assert.deepEqual([await child.heard(), await child.exited], ['saved', 0]);
  });
}

const PART = '--B\r\nContent-Disposition: form-data; name="f"; filename="f"\r\n\r\n';
const SNIFFS = {
  chunk: (request) => request[Symbol.asyncIterator]().next(),
  part: (request) => request.parts()[Symbol.asyncIterator]().next(),
  'chunk of a part': async (request) => SNIFFS.chunk((await SNIFFS.part(request)).value),
};

for (const [what, sniff] of Object.entries(SNIFFS)) {
  for (const status of [415, 200]) {
    test(`an upload does not freeze when its handler reads one ${what} and answers ${status}`, async () => {
      const { client } = await connected(
        async (request, response) => {
          await sniff(request);
          response.send('', { status });
        },
        { timeoutMs: 60_000 },
      );
      const fields = {
        'Content-Type': 'multipart/form-data; boundary=B',
        'Content-Length': PART.length + 30 * MiB,
      };
      client.send(requestText('POST', '/', fields) + PART);
      const progress = flood(client, Buffer.alloc(MiB), 30);
      assert.equal((await client.reply()).status, status);
      await until(() => progress.sent === 30 * MiB);
      assert.equal(await client.rest(), '');
    });
  }
}

test('a short rest is skipped, and its connection kept', async () => {
  const { client } = await connected(async (request, response) => {
    if (request.method === 'GET') return hello(request, response);
    await SNIFFS.chunk(request);
    response.send('', { status: 415 });
  });
  assert.equal((await client.ask('POST', '/', {}, 'x'.repeat(900_000))).status, 415);
  assert.equal((await client.ask('GET', '/')).body, 'hello');
});

test('a loop that goes on after a 202 and its handler still gets the whole body', async () => {
  let counting;
  const count = async (request) => {
    let size = 0;
    for await (const chunk of request) {
      size += chunk.length;
      await sleep(2);
    }
    return size;
  };
  const { client } = await connected((request, response) => {
    counting = count(request);
    response.send('', { status: 202 });
  });
  assert.equal((await client.ask('POST', '/', {}, 'x'.repeat(4 * MiB))).status, 202);
  assert.equal(await counting, 4 * MiB);
});

test.run();
