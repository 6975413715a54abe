// `req.socket`, beside node:http: its stream, its names, and giving it to somebody else.

import { fork } from 'node:child_process';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import tls from 'node:tls';
import { createSecureServer, createServer, Server } from 'wirelathe/node';
import { certificates } from '../../support/certificates.js';
import { assert, defer, posix, suite, tempDir, until } from '../../support/harness.js';
import { requestText } from '../../support/raw-client.js';
import { differential, listening, peer } from './support.js';

const test = suite('createServer: the socket');
const same = differential(test);

const get = (target, fields) => requestText('GET', target, fields);
const UPGRADE = get('/', { Connection: 'Upgrade', Upgrade: 'shout' });
const echoUrl = (req, res) => res.end(req.url);
const asking =
  (...targets) =>
  async (client, { saw }) => {
    for (const [at, target] of targets.entries()) {
      await client.send(get(target));
      await Promise.all([client.sees(target), saw(`res${at + 1} close`)]);
    }
  };

function namesOf(object) {
  const parent = Object.getPrototypeOf(object);
  return [...Object.getOwnPropertyNames(object), ...(parent ? namesOf(parent) : [])];
}

same("it has no public name that Node's lacks, so a program may add any", {
  setUp: (server) => server.on('connection', (socket) => Object.assign(socket, { context: {} })),
  app({ socket, url }, res, log) {
    const model = socket.encrypted ? new tls.TLSSocket() : new net.Socket();
    log(namesOf(socket).filter((name) => !/^(_|parser$|timeout$)/.test(name) && !(name in model)));
    log(`${socket.constructor.name} ${socket._server === socket.server}`);
    model.destroy();
    res.end(url);
  },
  client: asking('/a.'),
  plainOnly: true,
  shows: /\ncontext\nSocket true/,
});

same('a wrapper of emit reads a PROXY line, and puts the rest back', {
  app: (req, res) => res.end(`${req.socket.proxied} ${req.url}`),
  setUp(server) {
    const { emit } = server;
    server.emit = (event, ...args) => {
      const [socket] = args;
      if (event !== 'connection' || socket.proxied) return emit.call(server, event, ...args);
      socket.once('data', (bytes) => {
        const end = bytes.indexOf('\r\n');
        socket.proxied = `${bytes.subarray(0, end)}`;
        socket.pause().unshift(bytes.subarray(end + 2));
        emit.call(server, event, socket);
        socket.resume();
      });
      return true;
    };
  },
  greeting: `PROXY UNKNOWN\r\n${get('/1.')}`,
  async client(client, { saw }) {
    await saw('res1 close');
    await client.send(get('/2.'));
    await Promise.all([client.sees('/2.'), saw('res2 close')]);
  },
  plainOnly: true,
  byEmitter: true,
  shows: /200 OK.*PROXY UNKNOWN \/1\..*PROXY UNKNOWN \/2\./s,
});

same('pause and resume tell of themselves, and hold the next request back', {
  app({ socket, url }, res, log) {
    res.end(url);
    if (url !== '/1.') return;
    for (const event of ['pause', 'resume']) socket.once(event, () => log(event));
    setImmediate(() => {
      log(`paused ${socket.pause().isPaused()}`);
      setTimeout(() => log(`paused ${socket.resume().isPaused()}`), 30);
    });
  },
  async client(client, { saw }) {
    await client.send(get('/1.'));
    await saw('paused true');
    await client.send(get('/2.'));
    await Promise.all([client.sees('/2.'), saw('res2 close')]);
  },
  plainOnly: true,
  byEmitter: true,
  shows: /pause\npaused true\npaused false\nresume\nserver request/,
});

same("a pause in a 'connection' listener does not keep the first request away", {
  app: echoUrl,
  setUp: (server) => server.on('connection', (socket) => socket.pause()),
  client: asking('/1.', '/2.'),
  plainOnly: true,
  byEmitter: true,
  shows: /\/2\./,
});

same('a data listener that a handler adds hears later bytes only', {
  app({ socket, url }, res, log) {
    if (url === '/1.') socket.on('data', (bytes) => log(`data ${`${bytes}`.slice(0, 7)}`));
    res.end(url);
  },
  client: asking('/1.', '/2.'),
  byEmitter: true,
  shows: /^(?!.*data GET \/1).*data GET \/2/s,
});

same('hundreds of pipelined requests pass through the stream in order', {
  app: (req, res) => res.end(`${'x'.repeat(req.url.endsWith('0') ? 70_000 : 1)}${req.url}.`),
  setUp: (server) => server.on('connection', (socket) => socket.on('data', () => {})),
  async client(client, { saw }) {
    await client.send(Array.from({ length: 101 }, (_, n) => get(`/${n + 1}`)).join(''));
    await Promise.all([client.sees('/101.'), saw('res101 close')]);
  },
  plainOnly: true,
  byEmitter: true,
  shows: /\/101\./,
});

same('corked writes are counted, and wait', {
  app({ socket }, res, log) {
    res.cork();
    res.write('milk');
    log(`holds ${res.writableLength} ${socket.writableLength} ${socket.bytesWritten}`);
    res.uncork();
    res.end('/a.');
  },
  client: asking('/a.'),
  byEmitter: true,
  shows: /holds [1-9]/,
});

same('end and a large write keep their places behind corked writes', {
  app({ socket }, _res, log) {
    socket.write('a', () => log('wrote a'));
    socket.write('b'.repeat(100_000), () => log('wrote b'));
    socket.cork();
    socket.write('c');
    socket.end('d');
  },
  client: (client) => client.send(get('/')).then(client.ended),
  byEmitter: true,
  shows: /^ab+cd\n.*wrote a\nwrote b/s,
});

same('what is corked when the socket is destroyed is not sent, and its callback is told', {
  app({ socket }, _res, log) {
    socket.cork();
    socket.write('lost', (error) => log(`write ${error?.code}`));
    socket.destroy();
  },
  client: (client) => client.send(get('/')).then(client.ended),
  byEmitter: true,
  shows: /^\n.*write ERR_STREAM_DESTROYED/s,
});

same('setEncoding is refused, and setNoDelay reaches the handle', {
  app({ socket, url }, res, log) {
    assert.throws(
      () => socket.setEncoding('utf8'),
      (error) => log(`${error.code} ${error.message}`) > 0,
    );
    socket._handle.setNoDelay = (value) => log(`noDelay ${value}`) && 0;
    socket.setNoDelay(false).setNoDelay(true);
    res.end(url);
  },
  client: asking('/a.'),
  plainOnly: true,
  shows: /ERR_HTTP_SOCKET_ENCODING.*noDelay false\nnoDelay true/s,
});

same("an upgraded socket has none of the server's listeners, and ends as Node's does", {
  setUp: (server, log) =>
    server.on('upgrade', (_req, socket) => {
      const counts = ['data', 'drain', 'timeout'].map((event) => socket.listenerCount(event));
      log(`${counts} ${socket.parser} ${socket.allowHalfOpen === !socket.encrypted}`);
      log(`secure ${socket._secureEstablished}`);
      socket.resume().write('ready');
      if (socket.allowHalfOpen) socket.on('end', () => socket.end());
    }),
  client: (client) => client.send(UPGRADE).then(() => client.sees('ready')),
  byEmitter: true,
  shows: /0,0,0 null true/,
});

test('a TLS socket keeps its raw socket and what SNICallback noted, and closes with it', async () => {
  const { ca, server: options } = await certificates();
  const seen = [];
  let raw;
  function SNICallback(name, done) {
    this.noted = name;
    done();
  }
  const server = createSecureServer({ ...options, SNICallback }, ({ socket }) => {
    seen.push(socket.noted, socket._parent === raw);
    socket.on('error', (error) => seen.push(error)).on('close', (failed) => seen.push(failed));
    raw.destroy();
  }).on('connection', (socket) => {
    raw = socket;
  });
  const { port } = await listening(server);
  await (await peer(port, { ca: ca.cert, servername: 'localhost' })).send(get('/'));
  await until(() => seen.length > 2);
  assert.deepEqual(seen, ['localhost', true, false]);
});

test("the channel net.server.socket gets the handler's socket", async () => {
  const published = [];
  const note = ({ socket }) => published.push(socket);
  subscribe('net.server.socket', note);
  defer(() => unsubscribe('net.server.socket', note));
  const server = new Server((req, res) => res.end(`[${published.includes(req.socket)}]`));
  const client = await peer((await listening(server)).port);
  await client.send(get('/'));
  await client.sees(']');
  assert.match(client.text, /\[true\]/);
});

for (const [event, request] of [
  ['connection', ''],
  ['request', get('/')],
  ['upgrade', UPGRADE],
]) {
  for (const create of [createServer, Server]) {
    test(`${create.name}: a socket from '${event}' can be sent to a child`, {
      needs: [posix],
    }, async () => {
      const file = join(tempDir(), 'child.cjs');
      writeFileSync(
        file,
        `process.on('message', (_, socket) => {
          socket.write('child ');
          socket.once('data', (bytes) => socket.end(bytes));
        }).send('ready');`,
      );
      const child = fork(file, { execArgv: [] });
      defer(() => child.kill());
      await once(child, 'message');
      let keptSocket = false;
      const server = create().on(event, (first, res) => {
        child.send('take', first.socket ?? first);
        if (event === 'request') keptSocket = res.end('lost').socket !== null;
      });
      const client = await peer((await listening(server)).port);
      await client.send(request);
      await client.sees('child ');
      await client.send('echo');
      await client.ended();
      assert.equal(client.text, 'child echo');
      assert.deepEqual([server._connections, keptSocket], [0, false]);
    });
  }
}

test.run();
