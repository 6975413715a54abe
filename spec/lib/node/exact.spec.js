// Odd requests, timeouts and closes, beside node:http. Where `exactOnly` stands, `createServer` has
// a rule of its own, and only the flag, `Server` and `createSecureServer` follow Node.

import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import http from 'node:http';
import { Writable } from 'node:stream';
import { createServer, Server } from 'wirelathe/node';
import { assert, defer, sleep, suite, until } from '../../support/harness.js';
import { requestText } from '../../support/raw-client.js';
import { differential, listening, NODE, peer } from './support.js';

const test = suite('createServer: as Node does it');
const same = differential(test);

const get = (target, fields) => requestText('GET', target, fields);
const CHUNKED = requestText('POST', '/', { 'Transfer-Encoding': 'chunked' });
const THREE_CHUNKS = `${CHUNKED}1\r\na\r\n1\r\nb\r\n1\r\nc\r\n0\r\n\r\n`;
const echoUrl = (req, res) => res.end(req.url);
const untilEnd = (request) => (client) => client.send(request).then(client.ended);
const reporting = (server, log) =>
  server.on('clientError', ({ message, bytesParsed }, socket) => {
    log(`${message} at ${bytesParsed}`);
    socket.end('refused');
  });

const slowly = (log) =>
  new Writable({
    highWaterMark: 1,
    write: (chunk, _encoding, done) => setTimeout(done, 2, log(`got ${chunk}`) && null),
  });
for (const [how, read] of Object.entries({
  pipe: (req, log) => req.pipe(slowly(log)),
  'data and pause': (req, log) =>
    req.on(
      'data',
      (chunk) => log(`got ${chunk}`) && setTimeout(() => req.resume(), 2, req.pause()),
    ),
  async 'for await'(req, log) {
    let body = '';
    for await (const chunk of req) body += await sleep(2, chunk);
    for (const letter of body) log(`got ${letter}`);
  },
})) {
  same(`after an early answer, a reader by ${how} gets the whole body`, {
    app(req, res, log) {
      read(req, log);
      res.writeHead(202).end();
    },
    async client(client, { saw }) {
      await client.send(THREE_CHUNKS);
      await Promise.all([client.sees('202'), saw('got c'), saw('req1 close')]);
    },
    byEmitter: true,
    shows: /got a.*got b.*got c/s,
  });
}

same('a chunk of a body has its memory to itself', {
  app: (req, res) => req.once('data', ({ buffer }) => res.end(`[${Buffer.from(buffer)}]`)),
  client: (client) => client.send(requestText('POST', '/', {}, 'own')).then(() => client.sees(']')),
  byEmitter: true,
  shows: /\[own\]/,
});

same('headers is one object, which edits of rawHeaders do not reach, and can be replaced', {
  app(req, res, log) {
    req.rawHeaders.fill('hidden');
    if (req.url === '/2') req.headers = { mine: 1 };
    req.headers.added = 1;
    log(JSON.stringify(req.headers));
    res.end();
  },
  async client(client, { saw }) {
    for (const n of [1, 2])
      await client.send(get(`/${n}`, { A: 'b' })).then(() => saw(`res${n} close`));
    await until(() => client.text.split('200 OK').length === 3);
  },
  plainOnly: true,
  byEmitter: true,
  shows: /"a":"b","added":1.*"mine":1,"added":1/s,
});

same('repeated, odd and many names make the same headers', {
  app: (req, res) => res.end(`${JSON.stringify([req.headers, req.headersDistinct])}.end`),
  async client(client, { saw }) {
    const fields = [
      'A: 1\r\na: 2\r\nCookie: a\r\nCOOKIE: b\r\nAge: 1\r\nage: 2',
      'Set-Cookie: a',
      '__proto__: a\r\nconstructor: b\r\n7: c\r\nempty:',
      `${'Long'.repeat(20)}: a`,
      ...Array.from({ length: 6 }, (_, n) =>
        Array.from({ length: 201 }, (_, at) => `N${n}-${at % 200}: ${at}`).join('\r\n'),
      ),
    ];
    for (const [at, lines] of fields.entries()) {
      await client.send(`GET / HTTP/1.1\r\nHost: h\r\n${lines}\r\n\r\n`);
      await saw(`res${at + 1} close`);
    }
    await until(() => client.text.split('.end').length > fields.length);
  },
  plainOnly: true,
  byEmitter: true,
  shows: /"a":"1, 2","cookie":"a; b","age":"1".*"n5-0":"0, 200"/s,
});

for (const [name, pieces] of [
  ['a word with no line end', ['status']],
  ['a method that goes wrong in a later read', ['PO', 'X']],
  ['junk behind a good request', [`${get('/')}GOT it`]],
]) {
  same(`refuses ${name} at once`, {
    app() {},
    setUp: reporting,
    async client(client) {
      for (const piece of pieces) await client.send(piece).then(() => sleep(10));
      await client.ended();
    },
    plainOnly: true,
    byEmitter: true,
    shows: /HPE_INVALID_METHOD.*Invalid method encountered/s,
  });
}

const fields = (count) => Object.fromEntries(Array.from({ length: count }, (_, n) => [`F${n}`, n]));
for (const [name, request, shows = /200 OK/] of [
  ['two Host fields', 'GET / HTTP/1.1\r\nHost: a\r\nHost: b\r\n\r\n'],
  ['a path as Host', get('/', { Host: '/var/run/a.sock' })],
  ['GET *', get('*')],
  ['two spaces in the request line', 'GET  / HTTP/1.1\r\nHost: a\r\n\r\n'],
  ['HTTP/2.0 in the request line', 'GET / HTTP/2.0\r\nHost: a\r\n\r\n'],
  ['400 fields', get('/', fields(400))],
  ['1,100 fields', get('/', fields(1100)), /HTTP\/1.1 (200|431)/],
  [
    'a head that is over the limit by its line ends',
    get('/', { ...fields(500), A: 'x'.repeat(12_000) }),
  ],
  ['a coding before chunked', `${CHUNKED.replace('chunked', 'gzip, chunked')}0\r\n\r\n`],
  ['Proxy-Connection', get('/', { 'Proxy-Connection': 'close' }), /Connection: close/],
]) {
  same(`reads ${name}, on a connection that has been used`, {
    app: (req, res) => res.end(`${req.httpVersion} ${Object.keys(req.headers).length}`),
    async client(client, { saw }) {
      await client.send(get('/'));
      await Promise.all([client.sees('1.1 1'), saw('res1 close')]);
      client.text = '';
      await client.send(request.slice(0, 5)).then(() => sleep(2));
      await client.send(request.slice(5));
      await client.sees('\r\n\r\n');
      await (client.text.includes('Connection: close') ? client.ended() : saw('res2 close'));
    },
    exactOnly: true,
    byEmitter: true,
    shows,
  });
}

same("a bad head gets Node's own error", {
  setUp: reporting,
  client: untilEnd(get('/', { 'Content-Length': 'many' })),
  exactOnly: true,
  byEmitter: true,
  shows: /Invalid character in Content-Length at \d+/,
});

for (const [name, request] of [
  ['in HTTP/1.0', 'GET / HTTP/1.0\r\nConnection: Upgrade\r\nUpgrade: a\r\n\r\nrest'],
  ['with a body', requestText('POST', '/', { Connection: 'Upgrade', Upgrade: 'a' }, 'rest')],
]) {
  same(`an upgrade ${name}`, {
    setUp: (server) =>
      server.on('upgrade', (_req, socket, head) => socket.resume().end(`[${head}]`)),
    client: untilEnd(request),
    exactOnly: true,
    byEmitter: true,
    shows: /^\[(rest)?\]/,
  });
}

same('100-continue counts anywhere in Expect', {
  app: echoUrl,
  client: (client) =>
    client.send(get('/a.', { Expect: 'a, 100-Continue' })).then(() => client.sees('/a.')),
  byEmitter: true,
  shows: /^HTTP\/1.1 100/,
});

const waiting = [];
same('handlers may wait for a hundred pipelined requests', {
  app(req, res) {
    waiting.unshift(() => res.end(`${req.url}.`));
    if (waiting.length === 100) for (const answer of waiting.splice(0)) answer();
  },
  async client(client, { saw }) {
    await client.send(Array.from({ length: 100 }, (_, n) => get(`/${n + 1}`)).join(''));
    await Promise.all([client.sees('/100.'), saw('res100 close')]);
  },
  exactOnly: true,
  plainOnly: true,
  byEmitter: true,
  shows: /\/1\..*\/100\./s,
});

same('a request behind one with no Host is still emitted', {
  app() {},
  client: untilEnd(`${get('/').replace(/Host.*\r\n/, '')}${get('/')}`),
  exactOnly: true,
  plainOnly: true,
  byEmitter: true,
  since: 24,
  shows: /400 Bad.*server request/s,
});

const held = [];
same('a handler may wait for a later request while many small replies wait for it', {
  app(req, res) {
    if (req.url === '/1') held.push(res);
    else res.end(`${req.url}.`);
    if (req.url === '/60') held.pop().end('/1.');
  },
  async client(client, { saw }) {
    for (let n = 1; n <= 60; n++) await client.send(get(`/${n}`)).then(() => sleep(1));
    await Promise.all([client.sees('/60.'), saw('res60 close')]);
  },
  exactOnly: true,
  plainOnly: true,
  byEmitter: true,
  shows: /\/1\..*\/60\./s,
});

test('Server holds back a client that pipelines and never reads, until it does', async () => {
  const reply = 'x'.repeat(2 ** 20);
  let handled = 0;
  const server = new Server((_req, res) => res.end(++handled < 40 ? reply : 'last.'));
  const { socket } = await peer((await listening(server)).port);
  socket.pause().removeAllListeners('data');
  for (let n = 0; n < 40; n++) await sleep(3, socket.write(get('/')));
  assert.ok(handled < 30, `${handled} requests were handled`);
  let tail = '';
  socket.on('data', (bytes) => (tail = (tail + bytes.subarray(-5)).slice(-5))).resume();
  await until(() => tail === 'last.');
});

test('names that differ in one letter, or only in length, are told apart', async () => {
  const server = createServer((req, res) => res.end(`${JSON.stringify(req.rawHeaders)}\n`));
  const client = await peer((await listening(server)).port);
  for (let length = 1; length <= 36; length++) {
    const plain = 'a'.repeat(length);
    const twins = Array.from(plain, (_, at) => `${plain.slice(0, at)}A${plain.slice(at + 1)}`);
    const pairs = [['Host', 'h'], ...[plain, ...twins].map((name, at) => [name, `${at}`])];
    const head = `GET / HTTP/1.1\r\n${pairs.map((pair) => `${pair.join(': ')}\r\n`).join('')}\r\n`;
    // Often enough for a name to take another's place in the table.
    for (let round = 0; round < 4; round++) {
      client.text = '';
      await client.send(head).then(() => client.sees(']\n'));
      assert.deepEqual(JSON.parse(client.text.split('\r\n\r\n')[1]), pairs.flat());
    }
  }
});

test("a socket's close listeners do not throw when they are called on another object", async () => {
  const server = new Server((req, res) => {
    for (const listener of req.socket.listeners('close')) listener.call(req);
    res.end('still.');
  });
  const client = await peer((await listening(server)).port);
  await client.send(get('/')).then(() => client.sees('\r\n\r\n'));
  assert.match(client.text, /^HTTP\/1.1 200/);
});

same('a reply to a client that has just left does not finish', {
  app: (req, res) => req.socket.on('end', () => setImmediate(() => res.end('late'))),
  async client(client, { saw }) {
    await client.send(get('/'));
    await saw('server request');
    client.socket.end();
    await Promise.all([client.ended(), saw('res1 close')]);
  },
  byEmitter: true,
  shows: /^(?!.*res1 finish).*res1 close/s,
});

same('close ends a connection whose reply has just been made', {
  options: { keepAliveTimeout: 70_000 },
  async app({ socket }, res) {
    await sleep(1);
    res.end('bye');
    socket.server.close();
  },
  client: untilEnd(get('/')),
  byEmitter: true,
  shows: /\r\nbye/,
});

same('a request still ends if its handler answers and closes every connection', {
  app({ socket }, res) {
    res.end('bye');
    socket.server.closeAllConnections();
  },
  client: untilEnd(get('/')),
  plainOnly: true,
  byEmitter: true,
  shows: /\r\nbye.*req1 close/s,
});

same('close ends a connection as soon as its client has the answer', {
  options: { keepAliveTimeout: 70_000 },
  app: echoUrl,
  async client(client, { server }) {
    client.socket.once('data', () => server.close());
    await untilEnd(get('/a.'))(client);
  },
  byEmitter: true,
  shows: /\/a\./,
});

same("a subclass reaches our connections by Node's own methods", {
  app: echoUrl,
  async client(client, { server, saw }) {
    await client.send(get('/'));
    await saw('res1 close');
    http.Server.prototype.closeAllConnections.call(server);
    await client.ended();
  },
  exactOnly: true,
  shows: /socket close/,
});

for (const [name, limits] of Object.entries({
  'until the next check': { headersTimeout: 20, requestTimeout: 20 },
  'if only requestTimeout is lowered': { connectionsCheckingInterval: 5, requestTimeout: 20 },
})) {
  same(`a slow body lasts ${name}`, {
    app: (req, res) => req.resume().on('end', () => res.end('whole')),
    setUp: (server) => Object.assign(server, limits),
    async client(client) {
      await client.send(requestText('POST', '/', { 'Content-Length': 1 }));
      await sleep(80);
      await client.send('a').then(() => client.sees('whole'));
    },
    exactOnly: true,
    plainOnly: true,
    byEmitter: true,
    shows: /whole/,
  });
}

same('close, and a connection that has sent nothing', {
  async client(client, { server }) {
    server.close();
    await (NODE >= 26 ? client.ended() : sleep(20));
  },
  byEmitter: true,
  plainOnly: true,
  shows: /socket close false/,
});

test("a patch of IncomingMessage's prototype hears the events of an unread request", async () => {
  const heard = [];
  const { prototype } = http.IncomingMessage;
  const { emit } = prototype;
  prototype.emit = function (event, ...args) {
    heard.push(event);
    return emit.call(this, event, ...args);
  };
  defer(() => delete prototype.emit);
  await (await peer((await listening(createServer(echoUrl))).port)).send(get('/'));
  await until(() => heard.includes('close'));
  assert.deepEqual(heard.slice(-2), ['end', 'close']);
});

const store = new AsyncLocalStorage();
same("a response's timeout is heard in the context that set it", {
  app: (_req, res) =>
    store.run('mine', () => res.setTimeout(5, () => res.end(`[${store.getStore()}]`))),
  client: (client) => client.send(get('/')).then(() => client.sees(']')),
  byEmitter: true,
  shows: /\[mine\]/,
});

for (const create of [createServer, Server]) {
  // Node 20 throws for some of these; later versions take them for no limit.
  test(`${create.name}: a timeout that is text closes nothing early`, async () => {
    const texts = { keepAliveTimeout: '65000', headersTimeout: '1', requestTimeout: '1' };
    const server = Object.assign(create(echoUrl), texts);
    const client = await peer((await listening(server)).port);
    for (const target of ['/1.', '/2.']) {
      await client.send(get(target).slice(0, 9)).then(() => sleep(30));
      await client.send(get(target).slice(9)).then(() => client.sees(target));
    }
    assert.match(client.text, /timeout=65.*timeout=65/s);
  });

  test(`${create.name}: close lets a large reply leave whole, and then ends`, async () => {
    const body = 'x'.repeat(20e6);
    const server = create({ keepAliveTimeout: 70_000 }, async (_req, res) => {
      await sleep(1);
      res.end(body);
      server.close();
    });
    const client = await peer((await listening(server)).port);
    await Promise.all([once(server, 'close'), untilEnd(get('/'))(client)]);
    assert.equal(client.text.split('\r\n\r\n')[1].length, body.length);
  });
}

test.run();
