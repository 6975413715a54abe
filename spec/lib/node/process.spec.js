// What shows only in a process of its own: exits, blocked loops, uncaught exceptions, fake timers
// and node:cluster. And AsyncLocalStorage, whose stores must not cross between requests.

import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createServer } from 'wirelathe/node';
import { certificates } from '../../support/certificates.js';
import { assert, sleep, suite, tempDir, until } from '../../support/harness.js';
import { start } from '../../support/programs.js';
import { rawClient, requestText } from '../../support/raw-client.js';
import { listening, peer } from './support.js';

const test = suite('createServer: the process');

const GET = requestText('GET', '/');
const imported = (name) => `await import(${JSON.stringify(import.meta.resolve(name))})`;

/**
 * Runs `code`, which calls `serve(listener, options)`, after `first`. In it, `block()` stops the
 * loop until the test calls `release()`.
 */
async function program(code, first = '') {
  const file = join(tempDir(), 'program.mjs');
  const gate = `${file}.gate`;
  writeFileSync(
    file,
    `import { existsSync, rmSync } from 'node:fs';
    ${first}
    const { createServer } = ${imported('wirelathe/node')};
    const block = () => {
      const gate = ${JSON.stringify(gate)}, nap = new Int32Array(new SharedArrayBuffer(4));
      for (let n = 0; n < 3000 && !existsSync(gate); n++) Atomics.wait(nap, 0, 0, 5);
      rmSync(gate);
    };
    const serve = (listener, options = {}) =>
      createServer(options, listener).listen(0, '127.0.0.1', function () {
        console.log(String(this.address().port));
      });
    ${code}`,
  );
  const child = await start(process.execPath, [file]);
  await until(() => child.output.includes('\n'));
  const port = Number.parseInt(child.output, 10);
  assert.ok(port, child.output);
  return { child, port, release: () => writeFileSync(gate, '') };
}

for (const secure of [false, true]) {
  test(`process.exit loses nothing${secure ? ', with TLS' : ''}`, async () => {
    const { ca, server } = await certificates();
    const options = JSON.stringify(secure ? { tls: server } : {});
    // With two requests in the turn, the replies wait for its end.
    const { port } = await program(`
      let count = 0; // either may be read first
      const exitAtSecond = () => ++count === 2 && process.exit();
      serve((req, res) => { res.end('bye'); exitAtSecond(); }, ${options})
        .on('upgrade', (req, socket) => { socket.write('switched'); exitAtSecond(); });`);
    const clients = [
      await peer(port, secure && { ca: ca.cert }),
      await peer(port, secure && { ca: ca.cert }),
    ];
    await clients[0].send(requestText('GET', '/', { Connection: 'upgrade', Upgrade: 'x' }));
    await clients[1].send(requestText('GET', '/last'));
    await Promise.all([clients[0].sees('switched'), clients[1].sees('bye')]);
  });
}

test('process.exit right after pipelined replies delivers them all', async () => {
  const { port } = await program(
    `serve((req, res) => res.end(req.url, () => req.url === '/3' && process.exit()));`,
  );
  const client = await peer(port);
  await client.send(['/1', '/2', '/3'].map((target) => requestText('GET', target)).join(''));
  await client.ended();
  assert.match(client.text, /\/1.*\/2.*\/3$/s);
});

test('long synchronous work does not hold back what was written before it', async () => {
  const { port, release } = await program(`serve(async (req, res) => {
    if (req.url === '/later') await new Promise((resolve) => setTimeout(resolve, 5));
    res.flushHeaders();
    block();
    await new Promise((resolve) => res.write('step', resolve));
    block();
    res.end('done');
    block();
  });`);
  for (const target of ['/', '/later']) {
    const client = await peer(port);
    await client.send(requestText('GET', target));
    for (const mark of ['200 OK', 'step', 'done']) {
      await client.sees(mark);
      release();
    }
  }
});

test('what a listener throws is uncaught, and the server goes on', async () => {
  const { child, port } = await program(`
    process.on('uncaughtException', (error, origin) => console.log(origin, error.message));
    const thrower = (name) => () => { throw new Error(name); };
    serve((req, res) => {
      res.end('answered');
      req.on('data', thrower('data'));
      thrower('request')();
    })
      .on('clientError', thrower('clientError'))
      .on('upgrade', (req, socket) => { socket.on('data', thrower('bytes')); thrower('upgrade')(); });`);
  const reports = (name) => until(() => child.output.includes(`uncaughtException ${name}`));
  const client = await rawClient({ port });
  assert.equal((await client.ask('PUT', '/', { 'Content-Length': 1 })).body, 'answered');
  await reports('request');
  client.send('x');
  await reports('data');
  assert.equal((await client.ask('GET', '/')).body, 'answered');
  client.send(requestText('GET', '/', { Connection: 'upgrade', Upgrade: 'x' }));
  await reports('upgrade');
  client.send('x');
  await reports('bytes');
  (await rawClient({ port })).send('nonsense\r\n');
  await reports('clientError');
});

const FAKE = `const clock = (${imported('@sinonjs/fake-timers')}).default.install`;
const FAKE_TIMERS = `${FAKE}({ toNotFake: ['nextTick'] });`; // Node's streams need that one
for (const [when, before, after] of [
  ['from before the import', FAKE_TIMERS, ''],
  ['from after the import', '', FAKE_TIMERS],
  ['and a fake nextTick during the import', `${FAKE}();`, 'clock.uninstall();'],
]) {
  test(`fake timers ${when} stop neither requests nor timeouts`, async () => {
    const code = `${after} serve((req, res) => req.pipe(res), { headersTimeout: 500 });`;
    const client = await rawClient(await program(code, before));
    for (const body of ['one', 'two'])
      assert.equal((await client.ask('PUT', '/', {}, body)).body, body);
    assert.equal((await client.send('GET').reply()).status, 408);
  });
}

test('node:cluster shares the port, and a worker that disconnects finishes its request', async () => {
  const { child, port } = await program(
    `if (cluster.isPrimary) {
      const workers = [cluster.fork(), cluster.fork()];
      const ports = workers.map((worker) => new Promise((go) => worker.on('listening', go)));
      console.log(String((await Promise.all(ports))[0].port));
      cluster.on('message', () => cluster.disconnect());
    } else {
      createServer((req, res) => {
        if (req.url === '/stop') process.send('stop');
        setTimeout(() => res.end(String(cluster.worker.id)), req.url === '/stop' ? 100 : 0);
      }).listen(0, '127.0.0.1');
    }`,
    `import cluster from 'node:cluster';`,
  );
  const ids = new Set();
  await until(
    async () => ids.add((await (await rawClient({ port })).ask('GET', '/')).body).size === 2,
  );
  const exited = once(child, 'exit');
  const last = await (await rawClient({ port })).ask('GET', '/stop', { Connection: 'close' });
  assert.deepEqual([last.status, (await exited)[0]], [200, 0]);
});

for (const how of ['run', 'enterWith']) {
  test(`a store that is set with ${how} stays with its request`, async () => {
    const store = new AsyncLocalStorage();
    const seen = new Set();
    const note = (name) => () => seen.add(`${name}: ${store.getStore()}`);
    const handle = async (req, res) => {
      res.on('finish', note(`${req.url} finish`));
      if (req.url === '/a') await sleep(10);
      await req.toArray();
      note(`${req.url} body`)();
      res.end(req.url === '/a' ? Buffer.alloc(200_000) : '');
    };
    const server = store.run('server', createServer, (req, res) => {
      note('start')();
      if (req.url !== '/a') return handle(req, res);
      if (how === 'run') return store.run('a', handle, req, res);
      store.enterWith('a');
      return handle(req, res);
    });
    server.on('connection', (socket) => socket.on('close', note('close')));
    const { port } = await listening(server);
    const [first, second] = [await rawClient({ port }), await rawClient({ port })];
    // The first body is large enough to stop the reading, which its reader then starts again.
    first.send(
      requestText('PUT', '/a', {}, 'x'.repeat(600_000)) + requestText('PUT', '/b', {}, 'x'),
    );
    second.send(GET);
    await Promise.all([first.reply().then(() => first.reply()), second.reply()]);
    await first.ask('GET', '/');
    store.run('closer', () => server.close());
    await until(() => seen.has('close: server'));
    const strays = [...seen].filter(
      (line) => !line.endsWith(line.startsWith('/a') ? ': a' : ': server'),
    );
    assert.deepEqual([strays, seen.size], [[], 8]);
    store.disable();
  });
}

test.run();
