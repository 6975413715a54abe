// wirelathe/register, each time in a process of its own that has no other word of Wirelathe in it.

import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { certificates } from '../support/certificates.js';
import { root } from '../support/faults.js';
import { assert, suite, tempDir } from '../support/harness.js';
import { run } from '../support/programs.js';

const test = suite('register');
const FLAG = ['--import', 'wirelathe/register'];

const PRELUDE = `
  const [http, net, { once }] = ['http', 'net', 'events'].map(process.getBuiltinModule);
  const who = (req, res) => res.end(/parserOnIncoming/.test(new Error().stack) ? 'Node' : 'ours');
  const open = async (server) => (await once(server.listen(0, '127.0.0.1'), 'listening'), server);
  const ask = async (server, { before = '', tls } = {}) => {
    const to = { host: '127.0.0.1', port: server.address().port, rejectUnauthorized: false };
    const socket = (tls ? process.getBuiltinModule('tls') : net).connect(to);
    socket.write(before + 'GET / HTTP/1.1\\r\\nHost: a\\r\\nConnection: close\\r\\n\\r\\n');
    return (await socket.toArray()).join('').split('\\r\\n\\r\\n')[1];
  };
  const served = async (server, how) => ask(await open(server), how).finally(() => server.close());
  const tools = { http, net, once, who, open, ask, served };`;

function script(source, name = 'main.mjs') {
  const file = join(tempDir(), name);
  writeFileSync(file, source);
  return file;
}

/** Runs `work(tools, input)` to a natural end: what it returned, and what NODE_DEBUG printed. */
async function inNode(work, { flags = FLAG, env, input, imports = '' } = {}) {
  const call = `await (${work})(tools, ${JSON.stringify(input)})`;
  const file = script(`${imports}${PRELUDE} console.log(JSON.stringify(${call}) ?? '');`);
  const options = { cwd: root, env: { ...process.env, NODE_DEBUG: 'wirelathe', ...env } };
  const { status, stdout, stderr } = await run(process.execPath, [...flags, file], options);
  assert.equal(status, 0, stderr);
  return { result: JSON.parse(stdout), log: stderr.replace(/^WIRELATHE \d+: | on port \d+/gm, '') };
}

const serveOne = ({ http, who, served }) => served(http.createServer(who));
const preload = (source) => ['--require', script(source, 'preload.cjs')];
const url = (...path) => pathToFileURL(join(...path)).href;

test('works by --import, --require and NODE_OPTIONS, and is silent unless asked', async () => {
  for (const [how, result, log] of [
    [{}, 'ours', 'took over the http server\n'],
    [{ flags: ['--require', 'wirelathe/register'], env: { NODE_DEBUG: '' } }, 'ours', ''],
    [{ flags: [], env: { NODE_OPTIONS: FLAG.join(' '), NODE_DEBUG: '' } }, 'ours', ''],
    [{ flags: [] }, 'Node', ''],
  ]) {
    assert.deepEqual(await inNode(serveOne, how), { result, log });
  }
});

test("takes every way of making a server, and leaves Node's classes as they are", async () => {
  const work = async ({ who, served }, pair) => {
    const made = [];
    for (const [module, named, tls] of globalThis.modules) {
      const { Server } = module;
      class Child extends Server {}
      function Old(...args) {
        Server.call(this, ...args);
      }
      Object.setPrototypeOf(Old.prototype, Server.prototype);
      for (const [server, Class] of [
        [module.createServer(pair, who), Server],
        [named.createServer(pair, who), Server],
        [new named.Server(pair, who), Server],
        [Server(pair, who), Server],
        [new Child(pair, who), Child],
        [new Old(pair, who), Old],
      ]) {
        const isIntact = server.constructor === Class && server instanceof Server;
        made.push(`${isIntact} ${await served(server, { tls })}`);
      }
    }
    return made;
  };
  const imports = `
    import plain, * as a from 'node:http';
    import secure, * as b from 'https';
    globalThis.modules = [[plain, a, false], [secure, b, true]];`;
  const { result } = await inNode(work, { imports, input: (await certificates()).server });
  assert.deepEqual(result, Array(12).fill('true ours'));
});

test('a server looks and behaves as it does without the flag', async () => {
  const work = async ({ http, net, served }) => {
    const store = new (await import('node:async_hooks')).AsyncLocalStorage();
    class IncomingMessage extends http.IncomingMessage {}
    class ServerResponse extends http.ServerResponse {}
    const options = { IncomingMessage, ServerResponse, highWaterMark: 1234, unheardOf: 1 };
    const server = http.createServer(options, (req, res) => {
      const areCustom = req instanceof IncomingMessage && res instanceof ServerResponse;
      res.end(`${areCustom} ${res.writableHighWaterMark} ${store.getStore()}`);
    });
    const other = Object.assign(net.createServer(), { timeout: 5 });
    return [
      Object.entries(server).map(([name, value]) => [name, Object(value) === value || value]),
      `${server.maxConnections}`,
      [other.timeout, Object.keys(other).at(-1), server.listenerCount('connection')],
      await store.run('listen', () => served(server)),
    ];
  };
  const [ours, nodes] = await Promise.all([inNode(work), inNode(work, { flags: [] })]);
  assert.deepEqual(ours, { result: nodes.result, log: 'took over the http server\n' });
  assert.match(ours.result[3], /^true 1234 /);
});

test('works in a worker thread and in a cluster', async () => {
  const work = async (tools) => {
    const threads = await import('node:worker_threads');
    const { default: cluster } = await import('node:cluster');
    if (!threads.isMainThread || cluster.isWorker) {
      const by = await tools.served(tools.http.createServer(tools.who));
      if (cluster.isWorker) process.send(by, process.exit);
      else threads.parentPort.postMessage(by);
      return undefined;
    }
    const workers = [new threads.Worker(new URL(import.meta.url)), cluster.fork()];
    return Promise.all(workers.map(async (worker) => (await tools.once(worker, 'message'))[0]));
  };
  for (const flags of [FLAG, ['--require', 'wirelathe/register']]) {
    assert.deepEqual((await inNode(work, { flags })).result, ['ours', 'ours']);
  }
});

test('two copies of it, and wirelathe/node beside them, run each request once', async () => {
  const copy = tempDir();
  cpSync(join(root, 'dist/bundle'), copy, { recursive: true, filter: (f) => !f.endsWith('.map') });
  const work = async ({ http, who, served }, entry) => {
    const { createServer, Server } = await import(entry);
    const counts = [];
    for (const server of [http.createServer(who), createServer(who), new Server(who)]) {
      const events = [];
      for (const name of ['connection', 'request']) server.on(name, () => events.push(name));
      counts.push([await served(server), events, server.maxConnections ?? null]);
    }
    return counts;
  };
  const flags = ['--require', join(copy, 'register.cjs'), ...FLAG, ...FLAG];
  const { result, log } = await inNode(work, { flags, input: url(root, 'dist/bundle/node.js') });
  const expected = [null, 100_000, null].map((most) => ['ours', ['connection', 'request'], most]);
  assert.deepEqual([result, log], [expected, 'took over the http server\n'.repeat(3)]);
});

test('the CommonJS copy of wirelathe/node, which Jest takes, may load the engine first', async () => {
  const flags = [...FLAG, '--import', url(root, 'dist/bundle/node.cjs')];
  const log = 'took over the http server\n';
  assert.deepEqual(await inNode(serveOne, { flags }), { result: 'ours', log });
});

test('OpenTelemetry makes the same spans, whether it starts before us or after', async () => {
  const traced = join(root, 'spec/lib/node/traced.cjs');
  const late = script(`require(${JSON.stringify(traced)});`, 'late.cjs');
  const early = script(
    `const load = require('node:module').createRequire(${JSON.stringify(traced)});
     const http = require('node:http');
     const { createServer } = http;
     http.createServer = (app) => (load('wirelathe/register'), createServer(app));
     load(${JSON.stringify(traced)});`,
    'early.cjs',
  );
  const options = { cwd: root, env: { ...process.env, NODE_DEBUG: 'wirelathe' } };
  const [nodes, ...ours] = await Promise.all(
    [[late], [...FLAG, late], [early]].map((args) =>
      run(process.execPath, [...args, 'node:http'], options),
    ),
  );
  assert.equal(JSON.parse(nodes.stdout).length, 4);
  for (const { stdout, stderr } of ours) {
    assert.equal(stdout, nodes.stdout);
    assert.match(stderr, /took over the http server/);
  }
});

test('loads neither half, nor what they need, until it is used', async () => {
  const work = async ({ http, served, who }) => {
    const { cache } = (await import('node:module')).createRequire(import.meta.url);
    const loaded = () => [
      Object.keys(cache).flatMap((file) => file.match(/(register|engine|fetch)\.cjs$/)?.[1] ?? []),
      process.moduleLoadList.filter((name) => /^NativeModule (tls|https|.*undici)$/.test(name)),
    ];
    return [loaded(), await served(http.createServer(who)), loaded()];
  };
  const { result } = await inNode(work);
  assert.deepEqual(result, [[['register'], []], 'ours', [['register', 'engine'], []]]);
});

const LEFT = {
  'insecureHTTPParser is set': ({ http, who, served }) =>
    served(http.createServer({ insecureHTTPParser: true }, who)),
  'pauseOnConnect is set': async ({ http, who, open, ask }) => {
    const server = await open(http.createServer(who).on('connection', (s) => s.resume()));
    return ask(Object.assign(server, { pauseOnConnect: true }).unref());
  },
  "the program has replaced Node's connection listener": ({ http, who, served }) => {
    const server = http.createServer(who);
    const [listener] = server.listeners('connection');
    server.removeAllListeners('connection').on('connection', (socket) => {
      socket.once('readable', () => socket.read(7) && listener.call(server, socket));
    });
    return served(server, { before: 'PROXY\r\n' });
  },
  'the program emits sockets of its own': ({ http, net, who, served }) => {
    const known = new WeakSet();
    const server = http.createServer((req, res) => (known.has(req.socket) ? who(req, res) : null));
    return served(
      net.createServer((socket) => known.add(socket) && server.emit('connection', socket)),
    );
  },
  'node:http2 made it': async ({ who, served }, pair) => {
    const { createSecureServer } = await import('node:http2');
    return served(createSecureServer({ ...pair, allowHTTP1: true }, who), { tls: true });
  },
};

for (const [reason, work] of Object.entries(LEFT)) {
  test(`Node serves, and NODE_DEBUG says so, when ${reason}`, async () => {
    const { result, log } = await inNode(work, { input: (await certificates()).server });
    assert.equal(result, 'Node');
    assert.match(log, new RegExp(`^left .*: ${reason}\n$`, 'm'));
  });
}

test('Node serves under --insecure-http-parser, unless the server says no to it', async () => {
  const work = async ({ http, who, served }) => [
    await served(http.createServer(who)),
    await served(http.createServer({ insecureHTTPParser: false }, who)),
  ];
  const flag = '--insecure-http-parser';
  for (const how of [{ flags: [...FLAG, flag] }, { env: { NODE_OPTIONS: flag } }]) {
    assert.deepEqual((await inNode(work, how)).result, ['Node', 'ours']);
  }
});

test('closing a server reaches both our connections and those left to Node', async () => {
  const work = async ({ http, net, once, open }) => {
    const server = await open(http.createServer());
    const closes = [];
    for (const insecureHTTPParser of [false, true]) {
      Object.assign(server, { insecureHTTPParser });
      const socket = net.connect(server.address().port, '127.0.0.1');
      socket.resume().write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
      closes.push(once(socket, 'close'));
      await once(server, 'request');
    }
    server.close().closeAllConnections();
    return (await Promise.all([...closes, once(server, 'close')])).length;
  };
  const { result, log } = await inNode(work);
  assert.equal(result, 3);
  assert.match(log, /^took over .*\nleft to Node .*\n$/);
});

test('a runtime that we do not know keeps its server and its fetch', async () => {
  const work = async (tools) => [
    await tools.served(tools.http.createServer(tools.who)),
    /undici/.test(fetch),
  ];
  for (const runtime of ['node 99.0.0', 'node 22.11.0', 'node 20.18.3', 'bun 1.5.0']) {
    const [name, value] = runtime.split(' ');
    const claim = `Object.defineProperty(process.versions, '${name}', { value: '${value}' })`;
    const { result, log } = await inNode(work, { flags: [...preload(claim), ...FLAG] });
    assert.deepEqual(result, ['Node', true]);
    assert.match(log, /^left everything alone: /);
  }
});

test('a Node too old to ask for its modules starts as ever', async () => {
  const flags = [...preload('delete process.getBuiltinModule'), ...FLAG];
  const args = [...flags, '-p', '/undici/.test(fetch)'];
  const { stdout, stderr } = await run(process.execPath, args, { cwd: root });
  assert.deepEqual([stdout, stderr], ['true\n', '']);
});

test("serves under Node's stricter flags", async () => {
  const has = (flag) => process.allowedNodeEnvironmentFlags.has(flag);
  const permission = has('--permission') ? '--permission' : '--experimental-permission';
  const runs = [
    ['--jitless'],
    ['--frozen-intrinsics', '--disallow-code-generation-from-strings', '--disable-proto=throw'],
    ['--no-experimental-require-module', '--pending-deprecation', '--throw-deprecation'],
    [permission, '--allow-fs-read=*', ...['--allow-net'].filter(has)],
  ].map(async (flags) => (await inNode(serveOne, { flags: [...flags, ...FLAG] })).result);
  assert.deepEqual(await Promise.all(runs), Array(4).fill('ours'));
});

test('the engine loads once, and under fake timers its timeouts still fire', async () => {
  const work = async ({ http, net, open, served, who }) => {
    const { cache } = (await import('node:module')).createRequire(import.meta.url);
    (await import('node:test')).mock.timers.enable();
    const server = await open(http.createServer({ keepAliveTimeout: 1 }, who));
    server.keepAliveTimeoutBuffer = 0;
    const socket = net.connect(server.address().port, '127.0.0.1');
    socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    const first = (await socket.toArray()).join('').slice(-4);
    server.close();
    for (const file of Object.keys(cache)) delete cache[file];
    return [first, await served(http.createServer(who)), Object.keys(cache)];
  };
  assert.deepEqual((await inNode(work)).result, ['ours', 'ours', []]);
});

test('without a private member Node serves, and the explicit imports name it', async () => {
  const work = async ({ http, who, served }, entry) => {
    const ours = await import(entry);
    const refusals = [ours.createServer, ours.Server, ours.createSecureServer].map((create) => {
      try {
        return create() && 'made';
      } catch (error) {
        return error.message;
      }
    });
    return [await served(http.createServer(who)), ...refusals];
  };
  for (const [member, removal] of Object.entries({
    _connectionListener: 'delete http._connectionListener',
  })) {
    const flags = [...preload(`const http = require('http'); ${removal}`), ...FLAG];
    const { result, log } = await inNode(work, { flags, input: url(root, 'dist/bundle/node.js') });
    assert.equal(result.shift(), 'Node');
    for (const text of [...result, log]) assert.match(text, new RegExp(`needs \\S*${member}`));
  }
});

test('Node serves without a member of Buffer that we could work round', async () => {
  // Older versions of Node need it themselves, so it is gone only while the server is made.
  const work = ({ http, who, served }) => {
    const { latin1Slice } = Buffer.prototype;
    delete Buffer.prototype.latin1Slice;
    const server = http.createServer(who);
    Object.assign(Buffer.prototype, { latin1Slice });
    return served(server);
  };
  const { result, log } = await inNode(work);
  assert.equal(result, 'Node');
  assert.match(log, /^left a server to Node: .*latin1Slice/);
});

const bothHalves = async ({ http, who, open }) => {
  const server = await open(http.createServer(who));
  const wrapped = fetch;
  let calls = 0;
  // As Next.js does.
  globalThis.fetch = (...args) => ++calls && wrapped(...args);
  const answers = [];
  for (const target of [`http://127.0.0.1:${server.address().port}`, 'data:,inline']) {
    answers.push(await (await fetch(target)).text());
  }
  server.close();
  return [...answers, calls, wrapped.name, wrapped.length];
};

test('WIRELATHE_REGISTER picks a half, and a wrong word is a warning', async () => {
  for (const [value, by, hasFetch] of [
    ['', 'ours', true],
    ['server', 'ours', false],
    ['fetch', 'Node', true],
    ['fetch, server', 'ours', true],
    ['sever', 'Node', false],
  ]) {
    const { result, log } = await inNode(bothHalves, { env: { WIRELATHE_REGISTER: value } });
    assert.deepEqual(result, [by, 'inline', 2, 'fetch', 1]);
    assert.equal(log.includes('took over the global fetch'), hasFetch, value);
    assert.equal(log.includes('takes "server" or "fetch", not "sever"'), value === 'sever');
  }
});

test('a fetch that was replaced before us stays', async () => {
  const flags = [...preload(`globalThis.fetch = async () => 'mocked'`), ...FLAG];
  const { result, log } = await inNode(() => fetch('http://127.0.0.1:1'), { flags });
  assert.deepEqual(
    [result, log],
    ['mocked', "left fetch alone: the global one is not Node's own\n"],
  );
});

test('a half that cannot be loaded is left to Node', async () => {
  const alone = join(tempDir(), 'register.cjs');
  cpSync(join(root, 'dist/bundle/register.cjs'), alone);
  const { result, log } = await inNode(bothHalves, { flags: ['--require', alone] });
  assert.deepEqual(result.slice(0, 2), ['Node', 'inline']);
  assert.match(log, /left a server to Node: Cannot find.*left fetch to Node: Cannot find/s);
});

test.run();
