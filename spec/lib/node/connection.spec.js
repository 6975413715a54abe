// The life of a connection, beside node:http: keep-alive, pipelining, aborts, bad requests,
// timeouts and upgrades.

import net from 'node:net';
import { text } from 'node:stream/consumers';
import { TLSSocket } from 'node:tls';
import { sleep, suite } from '../../support/harness.js';
import { requestText } from '../../support/raw-client.js';
import { differential } from './support.js';

const test = suite('createServer: connections');
const same = differential(test);

const get = (target, fields) => requestText('GET', target, fields);
const HALF_A_BODY = `${requestText('POST', '/', { 'Content-Length': 10 })}half`;
const CHUNKED = requestText('POST', '/', { 'Transfer-Encoding': 'chunked' });
const echoUrl = (req, res) => res.end(req.url);
const reading = (req) => req.resume();
const untilEnd = (request) => (client) => client.send(request).then(client.ended);

same('keeps a connection for the next request', {
  app: echoUrl,
  async client(client, { saw }) {
    for (const n of [1, 2, 3]) {
      await client.send(get(`/${n}.`));
      await Promise.all([client.sees(`/${n}.`), saw(`res${n} close`)]);
    }
  },
  shows: /keep-alive.*\/3\./s,
});

for (const [name, request, app] of [
  ['the client asks to', get('/', { Connection: 'close' }), echoUrl],
  ['the handler asks to', get('/'), (_req, res) => res.setHeader('Connection', 'close').end()],
  ['the client speaks HTTP/1.0', 'GET / HTTP/1.0\r\n\r\n', echoUrl],
  ['a body has no length', 'GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n', echoUrl],
]) {
  same(`closes when ${name}`, {
    app,
    client: untilEnd(request),
    byEmitter: true,
    shows: /Connection: close/,
  });
}

same('answers pipelined requests in order, whichever is ready first', {
  app: async (req, res) => {
    const body = await text(req);
    if (req.url === '/1') await sleep(20);
    res.write(body);
    res.end(`${req.url}.`);
  },
  async client(client, { saw }) {
    await client.send(get('/1') + requestText('POST', '/2', {}, 'body') + get('/3'));
    await Promise.all([client.sees('/3.'), saw('res3 close')]);
  },
  byEmitter: true,
  shows: /\/1\..*body.*\/2\..*\/3\./s,
});

same('answers hundreds of pipelined requests, some of them at length', {
  app: (req, res) => res.end(`${'x'.repeat(req.url.endsWith('00') ? 70_000 : 1)}${req.url}.`),
  async client(client, { saw }) {
    await client.send(Array.from({ length: 301 }, (_, n) => get(`/${n + 1}`)).join(''));
    await Promise.all([client.sees('/301.'), saw('res301 close')]);
  },
  byEmitter: true,
  shows: /\/301\./,
});

same('maxRequestsPerSocket', {
  app: echoUrl,
  setUp: (server) => Object.assign(server, { maxRequestsPerSocket: 2 }),
  client: (client) =>
    client.send(get('/1') + get('/2') + get('/3')).then(() => client.sees('0\r\n\r\n')),
  byEmitter: true,
  shows: /max=2.*Connection: close.*503.*dropRequest/s,
});

for (const [how, leave] of [
  ['ends', (client) => client.socket.end()],
  ['resets', (client) => client.reset()],
]) {
  for (const [when, request, app, mark] of [
    ['while its body is read', HALF_A_BODY, reading],
    ['while the handler thinks', get('/'), () => {}],
    ['after its body was read', requestText('POST', '/', {}, 'all'), reading],
    ['in the middle of the response', get('/'), (_req, res) => res.write('part'), 'part'],
  ]) {
    same(`the client ${how} ${when}`, {
      app,
      async client(client, { saw }) {
        await client.send(request);
        await (mark ? client.sees(mark) : saw('server request'));
        await sleep(5);
        leave(client);
        await saw('res1 close');
        if (how === 'ends') await client.ended();
      },
      shows: /^(?!.*res1 finish).*res1 close/s,
    });
  }
}

same('a client that ends with its request gets a prompt reply', {
  app: async (req, res) => res.end(await text(req)),
  async client(client) {
    client.socket.end(requestText('POST', '/', {}, 'prompt'));
    await client.ended();
  },
  byEmitter: true,
  shows: /\r\nprompt/,
});

same('httpAllowHalfOpen lets it wait for a slow one', {
  app: (_req, res) => setTimeout(() => res.end('slow'), 30),
  setUp: (server) => Object.assign(server, { httpAllowHalfOpen: true }),
  async client(client) {
    client.socket.end(get('/'));
    await client.ended();
  },
  plainOnly: true,
  byEmitter: true,
  shows: /\r\nslow/,
});

for (const [name, app, shows] of [
  ['res.destroy()', (_req, res) => res.destroy(), /res1 close/],
  [
    'res.destroy(error)',
    (_req, res) => res.destroy(Object.assign(new Error(), { code: 'MINE' })),
    /clientError MINE/,
  ],
  ['req.destroy()', (req) => req.destroy(), /req1 aborted/],
  [
    'a cut in a chunked body',
    (req, res) => res.write('a', () => req.socket.destroy()),
    /1\r\na\r\n\n/,
  ],
  ['destroy after the end', (req, res) => res.end('whole', () => req.socket.destroy()), /whole/],
  ['socket.end(text)', (req) => req.socket.end('raw'), /^raw/],
]) {
  same(`the handler closes with ${name}`, {
    app,
    client: untilEnd(get('/')),
    byEmitter: true,
    shows,
  });
}

const BAD = {
  'an unknown method': ['BREW / HTTP/1.1\r\nHost: h\r\n\r\n', 'INVALID_METHOD'],
  'a TLS hello': ['\x16\x03\x01\x02\x00', 'INVALID_METHOD'],
  'a target that is no path': [get('?'), 'INVALID_URL'],
  'a path in raw UTF-8': [get('/caf\xc3\xa9'), 'INVALID_URL'],
  'a query in raw latin1': [get('/?q=\xe9'), 'INVALID_URL'],
  'a backslash in the host of a whole URL': [get('http://a\\@b/'), 'INVALID_URL'],
  'a brace in the host of CONNECT': ['CONNECT a{b:1 HTTP/1.1\r\n\r\n', 'INVALID_URL'],
  'a length in the trailers': [
    `${CHUNKED}0\r\nContent-Length: 1\r\n\r\n`,
    'INVALID_CONTENT_LENGTH',
  ],
  'a coding in the trailers': [
    `${CHUNKED}0\r\nTransfer-Encoding: chunked\r\n\r\n`,
    'INVALID_TRANSFER_ENCODING',
  ],
  'a bad version': ['GET / HTTP/1.x\r\n\r\n', 'INVALID_VERSION'],
  'a space before a colon': [get('/', { 'A ': 'b' }), 'INVALID_HEADER_TOKEN'],
  'a signed length': [get('/', { 'Content-Length': '+1' }), 'INVALID_CONTENT_LENGTH'],
  'a bad chunk size': [`${CHUNKED}z\r\n`, 'INVALID_CHUNK_SIZE'],
  'a long chunk extension': [`${CHUNKED}1;${'x'.repeat(17_000)}`, 'CHUNK_EXTENSIONS_OVERFLOW', 413],
  'a large head': [get('/', { A: 'x'.repeat(17_000) }), 'HEADER_OVERFLOW', 431],
  'a long target': [get(`/${'x'.repeat(17_000)}`), 'HEADER_OVERFLOW', 431],
};
for (const [name, [request, code, status = 400]] of Object.entries(BAD)) {
  same(`refuses ${name}`, {
    app: reading,
    client: untilEnd(request),
    byEmitter: true,
    shows: new RegExp(`^HTTP/1.1 ${status}.*clientError HPE_${code}`, 's'),
  });
}

same('the path and query of a whole URL may hold what its host may not', {
  app: echoUrl,
  client: untilEnd(get('http://h/a|b?c={d}', { Connection: 'close' })),
  byEmitter: true,
  shows: /^HTTP\/1.1 200.*http:\/\/h\/a\|b\?c=\{d\}/s,
});

same('maxHeaderSize', {
  options: { maxHeaderSize: 100_000 },
  app: (req, res) => res.end(`${req.headers.a.length}`),
  client: untilEnd(get('/', { A: 'x'.repeat(90_000), Connection: 'close' })),
  byEmitter: true,
  shows: /\r\n90000/,
});

for (const requireHostHeader of [true, false]) {
  same(`no Host, with requireHostHeader ${requireHostHeader}`, {
    options: { requireHostHeader },
    app: echoUrl,
    client: untilEnd(get('/', { Host: undefined, Connection: 'close' })),
    byEmitter: true,
    shows: requireHostHeader ? /^HTTP\/1.1 400/ : /^HTTP\/1.1 200/,
  });
}

same('a listener for clientError gives its own answer', {
  setUp: (server) =>
    server.on('clientError', (error, socket) => socket.end(`${error.code} ${error.rawPacket}`)),
  client: untilEnd('<nonsense>'),
  shows: /^HPE_INVALID_METHOD <nonsense>/,
});

same('a head that is cut short', {
  async client(client) {
    client.socket.end('GET / HT');
    await client.ended();
  },
  shows: /clientError HPE_INVALID_EOF_STATE/,
});

const QUICK = { headersTimeout: 150, requestTimeout: 250, connectionsCheckingInterval: 10 };
for (const [name, request] of [
  ['a silent client', ''],
  ['a slow head', 'GET / HTTP/1.1\r\n'],
  ['a slow body', HALF_A_BODY],
]) {
  same(`times ${name} out`, {
    options: QUICK,
    app: reading,
    client: untilEnd(request),
    byEmitter: true,
    shows: /^HTTP\/1.1 408.*ERR_HTTP_REQUEST_TIMEOUT/s,
  });
}

same('those timeouts spare a slow handler', {
  options: QUICK,
  app: (_req, res) => setTimeout(() => res.end('late'), 300),
  client: (client) => client.send(get('/')).then(() => client.sees('late')),
  plainOnly: true,
  shows: /late/,
});

same('keepAliveTimeout closes an idle connection, but not a busy one', {
  options: { keepAliveTimeout: 50, keepAliveTimeoutBuffer: 100 },
  app: (req, res, log) => {
    log(`timeout ${req.socket.timeout}`);
    res.end();
  },
  async client(client, { saw }) {
    await client.send(get('/'));
    await saw('res1 close');
    await untilEnd(get('/'))(client);
  },
  plainOnly: true,
  shows: /timeout 0.*socket timeout\nserver timeout\nsocket close/s,
});

same('server.timeout closes a silent connection', {
  app: reading,
  setUp: (server) => server.setTimeout(200),
  client: untilEnd(HALF_A_BODY),
  shows: /req1 timeout\nres1 timeout\nserver timeout\n.*\nreq1 aborted/,
});

for (const owner of ['req', 'res', 'socket']) {
  same(`${owner}.setTimeout`, {
    app(req, res) {
      ({ req, res, socket: req.socket })[owner].setTimeout(20, () =>
        res.writeHead(504, { Connection: 'close' }).end(),
      );
    },
    client: untilEnd(HALF_A_BODY),
    byEmitter: true,
    shows: /socket timeout/,
  });
}

same('the socket has what a net.Socket has', {
  app(req, res, log) {
    const { socket } = req;
    const unused = () => log('unused');
    socket.setTimeout(9000, unused).setTimeout(0, unused);
    const facts = {
      kinds: [socket instanceof net.Socket, socket instanceof TLSSocket],
      same: [res.socket, req.connection, req.client].map((other) => other === socket),
      chains: [socket.setNoDelay(true), socket.setKeepAlive(true, 1000), socket.unref().ref()].map(
        (result) => result === socket,
      ),
      ports: [
        socket.localPort === socket.server.address().port,
        socket.address().port === socket.localPort,
        socket.remotePort > 0,
      ],
      tls: socket.encrypted && [
        socket.getProtocol(),
        socket.getCipher().name,
        socket.getPeerCertificate(),
      ],
    };
    const names =
      'remoteAddress remoteFamily localAddress localFamily encrypted authorized alpnProtocol servername readable writable destroyed connecting pending readyState timeout bufferSize secureConnecting bytesRead';
    for (const name of names.split(' ')) facts[name] = socket[name];
    res.end(JSON.stringify(facts), () => log(`written ${socket.bytesWritten}`));
  },
  client: (client) => client.send(get('/')).then(() => client.sees('bytesRead')),
  shows: /"kinds":\[true,.*"remoteAddress":"127.0.0.1".*written \d+/s,
});

same("a listener for the socket's data sees the requests", {
  app: echoUrl,
  setUp: (server, log) =>
    server.on('connection', (socket) => socket.on('data', (bytes) => log(`data ${bytes}`))),
  client: (client) => client.send(get('/a.')).then(() => client.sees('/a.')),
  plainOnly: true,
  byEmitter: true,
  shows: /data GET \/a/,
});

const UPGRADE = get('/', { Connection: 'Upgrade', Upgrade: 'shout' });
const CONNECT = 'CONNECT example.test:443 HTTP/1.1\r\n\r\n';
const shouting = (event) => (server, log) =>
  server.on(event, (req, socket, head) => {
    log(
      `${req.url} ${req.upgrade} ${req.complete} ${req.socket === socket} ${socket.readableFlowing}`,
    );
    socket.write('ready ');
    socket.unshift(head);
    socket.on('data', (bytes) => socket.write(`${bytes}`.toUpperCase()));
    socket.on('end', () => socket.end(' bye'));
  });

for (const [event, request] of [
  ['upgrade', UPGRADE],
  ['connect', CONNECT],
]) {
  same(`${event} hands the socket over, and no timeout or close of the server's touches it`, {
    options: QUICK,
    setUp: shouting(event),
    async client(client, { server }) {
      await client.send(`${request}early `);
      await client.sees('EARLY');
      server.closeAllConnections();
      await sleep(event === 'upgrade' ? 280 : 0);
      await client.send('late');
      await client.sees('LATE');
    },
    shows: /^ready EARLY LATE.*true true true null/s,
  });
}

same('an upgraded socket keeps its bytes until they are read', {
  setUp: (server) =>
    server.on('upgrade', async (_req, socket, head) => {
      socket.write('ready ');
      await sleep(30);
      let count = head.length;
      socket.on('data', (bytes) => {
        count += bytes.length;
        if (count === 3e6) socket.end(`${count}`);
      });
    }),
  client: untilEnd(UPGRADE + 'x'.repeat(3e6)),
  shows: /^ready 3000000/,
});

same('an upgraded socket reports a reset', {
  setUp: (server) =>
    server.on('upgrade', (_req, socket) =>
      socket
        .on('error', () => {})
        .resume()
        .write('ready'),
    ),
  async client(client, { saw }) {
    await client.send(UPGRADE);
    await client.sees('ready');
    client.reset();
    await saw('socket close true');
  },
  shows: /socket error ECONNRESET/,
});

same('CONNECT without a listener', {
  app: echoUrl,
  client: untilEnd(CONNECT),
  shows: /^\nsocket close/,
});

same('shouldUpgradeCallback may decline', {
  since: 26,
  options: { shouldUpgradeCallback: (req) => req.headers.upgrade === 'websocket' },
  app: (_req, res) => res.end('declined'),
  setUp: shouting('upgrade'),
  client: (client) => client.send(UPGRADE).then(() => client.sees('declined')),
  shows: /declined/,
});

for (const method of ['close', 'closeIdleConnections', 'closeAllConnections']) {
  same(`${method} ends an idle connection`, {
    app: echoUrl,
    async client(client, { server, saw }) {
      await client.send(get('/'));
      await saw('res1 close');
      server[method]();
      await client.ended();
    },
    shows: /socket close false/,
  });

  same(`${method}, with a request under way`, {
    app: (req, res) => req.resume().on('end', () => res.end('done')),
    async client(client, { server, saw }) {
      await client.send(HALF_A_BODY);
      await saw('server request');
      server[method]();
      if (method === 'closeAllConnections') await client.ended();
      else await client.send('-whole').then(() => client.sees('done'));
    },
    shows: method === 'closeAllConnections' ? /req1 aborted/ : /\r\ndone/,
  });
}

test.run();
