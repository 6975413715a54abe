// Upgrading in place, and toDuplex under Node's own TLS and HTTP/2.

import { once } from 'node:events';
import http2 from 'node:http2';
import tls from 'node:tls';
import { Socket } from 'wirelathe/socket';
import { certificates } from '../../../support/certificates.js';
import { assert, defer, fails, suite, until } from '../../../support/harness.js';
import {
  dial,
  MIB,
  nodeServer,
  onEach,
  owned,
  pattern,
  rawPair,
  sameBytes,
  socketPair,
  tlsPair,
  upgrade,
} from '../../../support/transports.js';

const test = suite('startTls');
const each = onEach(test);
const { ca, server, client } = await certificates();
const asClient = { ca: ca.cert };
const asServer = { ...server, isServer: true };

async function converse(a, b) {
  a.write(pattern(MIB));
  a.end();
  sameBytes(await b.readStream(), pattern(MIB));
  b.writeLine('thanks');
  await b.close();
  assert.deepEqual([await a.readLine(), await a.readLine()], ['thanks', null]);
  await Promise.all([a.closed, b.closed]);
}

each('upgrades both sides after a plain exchange', async (a, b) => {
  await a.writeLine('STARTTLS');
  assert.equal(await b.readLine(), 'STARTTLS');
  b.writeLine('go ahead');
  const serving = b.startTls(asServer);
  assert.equal(await a.readLine(), 'go ahead');
  await Promise.all([a.startTls(asClient), serving]);
  assert.equal(a.security.certificate.status, 'valid');
  assert.deepEqual([b.security.protocol, b.security.certificate], ['TLSv1.3', undefined]);
  await converse(a, b);
});

each('a hello that is already buffered feeds the handshake', async (a, b) => {
  a.writeLine('STARTTLS');
  const connecting = a.startTls(asClient);
  assert.equal(await b.readLine(), 'STARTTLS');
  assert.equal((await b.peek(1))[0], 0x16);
  await Promise.all([b.startTls(asServer), connecting]);
  await converse(a, b);
});

for (const [side, options] of Object.entries({ client: asClient, server: asServer })) {
  each(`buffered plaintext fails a ${side}'s handshake, and never surfaces`, async (a, b) => {
    await b.write('go\r\nINJECTED COMMAND\r\n');
    await a.readLine();
    await fails(a.startTls(options), 'TLS', /in the TLS handshake with/);
    await fails(a.read(), 'TLS');
    await a.closed;
  });

  each(`a ${side} whose peer leaves during the handshake fails with TLS`, async (a, b) => {
    const failing = fails(a.startTls(options), 'TLS');
    await b.end();
    await failing;
  });

  test(`a ${side} whose peer has already left fails with TLS`, async () => {
    const [a, b] = await socketPair();
    await b.end();
    await a.read();
    await fails(a.startTls(options), 'TLS');
  });

  test(`a ${side}'s handshake can time out, be canceled or be destroyed`, async () => {
    const ways = {
      TIMEOUT: (socket) => socket.startTls({ ...options, timeoutMs: 20 }),
      CANCELED: (socket) => socket.startTls({ ...options, signal: AbortSignal.timeout(20) }),
      CLOSED: (socket) => {
        setTimeout(() => socket.destroy(), 20);
        return socket.startTls(options);
      },
    };
    for (const [code, start] of Object.entries(ways)) {
      const [a, b] = await socketPair();
      await fails(start(a), code);
      await Promise.all([a.closed, b.readStream()]);
    }
    const [a, b] = await socketPair();
    setTimeout(() => a.cancel(), 20);
    await fails(a.startTls(options), 'CANCELED');
    await b.readStream();
  });
}

test('a write made during the handshake waits, and travels encrypted', async () => {
  const [socket, peer] = await rawPair();
  const upgrading = socket.startTls(asClient);
  socket.writeLine('secret');
  await fails(socket.read(), 'BUSY');
  await fails(socket.startTls(asClient), 'BUSY');
  const closing = socket.close();
  const secured = owned(new tls.TLSSocket(peer, asServer));
  assert.equal((await secured.toArray()).join(''), 'secret\r\n');
  await Promise.all([upgrading.catch(() => {}), closing]);
});

test('a write made during a handshake that fails is never sent', async () => {
  const [a, b] = await socketPair();
  const upgrading = a.startTls({ ...asClient, timeoutMs: 20 });
  const writing = a.write('secret');
  await fails(upgrading, 'TIMEOUT');
  await fails(writing, 'TIMEOUT');
  assert.equal((await b.readStream()).includes('secret'), false);
});

test('bad options, or a cancel before it starts, leave the socket usable', async () => {
  const [a, b] = await socketPair();
  await fails(a.startTls({ isServer: true }), 'INVALID_ARGUMENT', /cert and key/);
  await fails(a.startTls({ ca: '/etc/ca.pem' }), 'INVALID_ARGUMENT', /PEM/);
  await fails(a.startTls({ signal: AbortSignal.abort() }), 'CANCELED');
  await converse(...(await upgrade([a, b])));
});

test('a server refuses an untrusted client, which a bare TLSSocket would let in', async () => {
  for (const [identity, trusted, code] of [
    [client, client.cert, 'CERTIFICATE'],
    [{}, ca.cert, 'TLS'],
  ]) {
    const [a, b] = await socketPair();
    const connecting = a.startTls({ ...asClient, ...identity });
    await fails(b.startTls({ ...asServer, requestCert: true, ca: trusted }), code);
    await connecting.catch(() => {});
  }
});

test('resumes a session with the host that was dialled, but not through a tunnel', async () => {
  const peer = await nodeServer(
    tls.createServer(server, (stream) => setImmediate(() => stream.end())),
  );
  const resumes = async (options) => {
    const socket = await dial(peer);
    await socket.startTls({ ...asClient, ...options });
    await socket.readStream();
    return socket.resumed;
  };
  const tunnel = { servername: 'localhost' };
  const results = [await resumes(), await resumes(), await resumes(tunnel), await resumes(tunnel)];
  assert.deepEqual(results, [false, true, false, false]);
});

test('upgrades over a TLSSocket that Socket.from took over', async () => {
  const listener = await nodeServer(tls.createServer(server));
  const stream = tls.connect({ port: listener.port, host: '127.0.0.1', ...asClient });
  const a = owned(Socket.from(stream));
  const [peer] = await once(listener, 'secureConnection');
  await converse(...(await upgrade([a, owned(Socket.from(peer))])));
});

test("Node's TLS runs over toDuplex, and gets the bytes that were buffered", async () => {
  const [a, b] = await socketPair();
  const stream = owned(tls.connect({ socket: a.toDuplex(), ...asClient }));
  await until(() => b.buffered > 0);
  const peer = owned(new tls.TLSSocket(b.toDuplex(), asServer));
  stream.end('through');
  assert.equal((await peer.toArray()).join(''), 'through');
});

test('node:http2 runs over toDuplex, after its preface was buffered', async () => {
  const h2 = http2.createSecureServer(server, (request, response) => request.pipe(response));
  const socket = await dial(await nodeServer(h2), { tls: { ...asClient, alpn: ['h2'] } });
  assert.equal(socket.security.alpn, 'h2');
  await until(() => socket.buffered > 0);
  const session = http2.connect('https://localhost', { createConnection: () => socket.toDuplex() });
  defer(() => session.destroy());
  const echo = async (tag) => {
    const request = session.request({ ':method': 'POST' }).end(pattern(MIB, tag));
    sameBytes(Buffer.concat(await request.toArray()), pattern(MIB, tag));
  };
  await Promise.all([1, 2, 3].map(echo));
  session.close();
  await socket.closed;
});

test('an inner half-close leaves the outer layer whole', async () => {
  const [a, b] = await upgrade(await tlsPair());
  await b.end();
  assert.equal(await a.read(), null);
  a.write(pattern(MIB));
  a.end();
  sameBytes(await b.readStream(), pattern(MIB));
});

test.run();
