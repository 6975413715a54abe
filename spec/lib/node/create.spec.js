// `Server` and `createSecureServer`, whose options and defaults are Node's own.

import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import tls from 'node:tls';
import { inherits } from 'node:util';
import { createSecureServer, createServer, Server } from 'wirelathe/node';
import { certificates, openssl, peerCertificates } from '../../support/certificates.js';
import { assert, suite } from '../../support/harness.js';
import { rawClient, requestText } from '../../support/raw-client.js';
import { listening, peer } from './support.js';

const test = suite('Server and createSecureServer');

const who = (_req, res) => res.end(/parserOnIncoming/.test(new Error().stack) ? 'Node.' : 'ours.');
const failure = (action) => {
  try {
    action();
  } catch ({ name, code, message }) {
    return { name, code, message };
  }
  assert.fail(`${action} did not throw`);
};

async function servedBy(server, secure) {
  const client = await peer(server.address()?.port ?? (await listening(server)).port, secure);
  client.send(requestText('GET', '/', { Connection: 'close' }));
  await client.ended();
  return client.text.slice(-5, -1);
}

test('Server can be made, called, subclassed and called on an object', async () => {
  class Child extends Server {}
  function Old(listener) {
    Server.call(this, { keepAliveTimeout: 7 }, listener);
  }
  inherits(Old, Server);
  const servers = [new Server(who), Server({}, who), new Child(who), new Old(who)];
  for (const server of [...servers, createServer(who)]) {
    assert.ok(server instanceof Server && server instanceof http.Server);
    assert.equal(await servedBy(server), 'ours');
  }
  assert.deepEqual(
    servers.map((server) => server.constructor),
    [Server, Server, Child, Old],
  );
  assert.equal(servers[3].keepAliveTimeout, 7);
  assert.ok(!(http.createServer() instanceof Server || createServer() instanceof Child));
});

test("a subclass's methods are called, and reach our connections", async () => {
  const calls = [];
  class Child extends Server {
    emit(event, ...args) {
      calls.push(event);
      return super.emit(event, ...args);
    }
    closeIdleConnections() {
      calls.push('closing idle');
      super.closeIdleConnections();
    }
  }
  const { server, port } = await listening(new Child(who));
  const client = await rawClient({ port });
  assert.equal((await client.ask('GET', '/')).body, 'ours.');
  await once(server.close(), 'close');
  assert.deepEqual(
    calls.filter((call) => !call.endsWith('Listener')),
    ['listening', 'connection', 'request', 'closing idle', 'close'],
  );
});

test("they have Node's properties, defaults and errors, and no warning", async () => {
  const { server: pair } = await certificates();
  const warnings = [];
  process.on('warning', (warning) => warnings.push(warning));
  const plain = (server) =>
    Reflect.ownKeys(server)
      .filter((key) => Object.prototype.propertyIsEnumerable.call(server, key))
      .map((key) => [key, Object(server[key]) === server[key] ? 'object' : server[key]]);
  const events = (server) => server.eventNames().map((name) => [name, server.listenerCount(name)]);
  for (const [ours, nodes] of [
    [Server, http.createServer],
    [createSecureServer, https.createServer],
  ]) {
    const [a, b] = [ours, nodes].map((create) => create({ ...pair, unheardOf: 1 }));
    assert.deepEqual(plain(a), plain(b));
    assert.deepEqual(events(a).sort(), events(b).sort());
    for (const wrong of [8080, { requestTimeout: -1 }, { maxHeaderSize: 'x' }]) {
      assert.deepEqual(...[ours, nodes].map((create) => failure(() => create(wrong))));
    }
  }
  for (const wrong of [
    { ciphers: 1 },
    { key: 'x' },
    { SNICallback: 1 },
    { handshakeTimeout: 'x' },
  ]) {
    const both = [createSecureServer, https.createServer];
    assert.deepEqual(...both.map((create) => failure(() => create(wrong))));
  }
  await new Promise(setImmediate);
  assert.deepEqual(warnings, []);
});

test("Node's TLS options all work", async () => {
  const { ca, server: pair, client } = await certificates();
  const cipher = 'TLS_CHACHA20_POLY1305_SHA256';
  const { SSL_OP_NO_TLSv1_3 } = (await import('node:crypto')).constants;
  const SNICallback = (_name, done) => setImmediate(done, null, tls.createSecureContext(client));
  const seen = async (options, asked, look, setUp) => {
    const server = createSecureServer(options, who);
    setUp?.(server);
    const facts = [];
    server.on('request', (req) => facts.push(look(req.socket)));
    return [await servedBy(server, { ca: ca.cert, ...asked }), ...facts];
  };
  for (const [options, asked, look, fact, setUp] of [
    [{ ...pair, ciphers: cipher }, {}, (socket) => socket.getCipher().name, cipher],
    [{ ...pair, secureOptions: SSL_OP_NO_TLSv1_3 }, {}, (s) => s.getProtocol(), 'TLSv1.2'],
    [{ SNICallback }, { servername: 'client.test' }, (s) => s.servername, 'client.test'],
    [{ cert: pair.cert, key: [{ pem: pair.key }] }, {}, (socket) => socket.encrypted, true],
    [{ ...pair, requestCert: true, rejectUnauthorized: false }, {}, (s) => s.authorized, false],
    [pair, { ALPNProtocols: ['h2', 'http/1.1'] }, (socket) => socket.alpnProtocol, 'http/1.1'],
    [undefined, {}, (socket) => socket.encrypted, true, (s) => s.setSecureContext(pair)],
  ]) {
    assert.deepEqual(await seen(options, asked, look, setUp), ['ours', fact], `${look}`);
  }
  const { server, port } = await listening(createSecureServer({ ...pair, handshakeTimeout: 20 }));
  const [[error]] = await Promise.all([once(server, 'tlsClientError'), peer(port)]);
  assert.equal(error.code, 'ERR_TLS_HANDSHAKE_TIMEOUT');
});

test('both of an RSA and an EC pair are served', { needs: [openssl] }, async () => {
  const { ca, rsa, ec } = await peerCertificates();
  const pairs = { key: [rsa.valid.key, ec.valid.key], cert: [rsa.valid.cert, ec.valid.cert] };
  const server = createSecureServer(pairs, who);
  for (const sigalgs of ['rsa_pss_rsae_sha256', 'ecdsa_secp256r1_sha256']) {
    assert.equal(await servedBy(server, { ca: ca.cert, sigalgs }), 'ours');
  }
});

test('a lenient server is left to Node', async () => {
  const { ca, server: pair } = await certificates();
  const options = { ...pair, insecureHTTPParser: true };
  assert.equal(await servedBy(new Server(options, who)), 'Node');
  assert.equal(await servedBy(createSecureServer(options, who), { ca: ca.cert }), 'Node');
});

test.run();
