// TLS at connect and listen: verification, identities, SNI, ALPN and session reuse.

import { constants, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { createCertificate } from 'wirelathe/certs';
import { listen } from 'wirelathe/socket';
import { certificates, openssl, peerCertificates } from '../../../support/certificates.js';
import { assert, fails, sleep, socketPath, suite } from '../../../support/harness.js';
import {
  dial,
  listening,
  nodeServer,
  owned,
  socketPair,
  withPublicApi,
} from '../../../support/transports.js';

const test = suite('TLS');
const { ca, server, client } = await certificates();
const trust = { ca: ca.cert };
const lookup = (_host, _options, done) => done(null, [{ address: '127.0.0.1', family: 4 }]);
const greeter = (options) => nodeServer(tls.createServer(options, greet));

function greet(stream) {
  stream.on('error', () => {});
  setImmediate(() => stream.end('hi\n'));
}

/** Reads to the end, by which time a TLS 1.3 session ticket has arrived. */
async function visit(peer, options) {
  const socket = await dial(peer, options);
  assert.equal(`${await socket.readStream()}`, 'hi\n');
  return socket;
}

const STATUSES = [
  ['valid', 'valid'],
  ['nomatch', 'nomatch', /wrong name/],
  ['expired', 'expired', /has expired/],
  ['revoked', 'revoked', /is revoked/],
  ['untrusted', 'untrusted', /is untrusted/],
  ['notYetValid', 'invalid', /is invalid \(CERT_NOT_YET_VALID/],
];
for (const type of ['rsa', 'ec']) {
  for (const [kind, status, reason] of STATUSES) {
    test(`an ${type} server that is ${kind} is ${status}`, { needs: [openssl] }, async () => {
      const peers = await peerCertificates();
      const peer = await greeter(peers[type][kind]);
      const options = { ...trust, crl: kind === 'untrusted' ? undefined : peers.crl };
      if (reason) await fails(dial(peer, { tls: options }), 'CERTIFICATE', reason);
      // Twice, since a resumed session would call itself authorized.
      for (let round = 0; round < 2; round++) {
        const { security, resumed } = await visit(peer, {
          tls: { ...options, insecure: !!reason },
        });
        const parsed = new X509Certificate(peers[type][kind].cert);
        assert.deepEqual(security.certificate, {
          status,
          issued: new Date(parsed.validFrom),
          expires: new Date(parsed.validTo),
          issuer: parsed.issuer.split('\n').join(', '),
          subject: kind === 'nomatch' ? 'CN=elsewhere.test' : 'O=Tests, CN=localhost',
          fingerprint: parsed.fingerprint256,
        });
        assert.equal(resumed, round === 1 && !reason);
      }
    });
  }

  test(`an insecure server tells the status of ${type} clients`, { needs: [openssl] }, async () => {
    const peers = await peerCertificates();
    for (const [kind, status] of STATUSES.filter(([name]) => name !== 'nomatch')) {
      const crl = kind === 'untrusted' ? undefined : peers.crl;
      const [, accepted] = await socketPair(
        { tls: { ...server, ...trust, crl, requestCert: true, insecure: true } },
        { tls: { ...trust, ...peers[type][kind] } },
      );
      assert.equal(accepted.security.certificate.status, status);
    }
  });
}

test('every list of a bundle loads; a missing one is invalid', { needs: [openssl] }, async () => {
  const peers = await peerCertificates();
  // The same list under another issuer's name: well formed, and about nobody here.
  const der = Buffer.from(peers.crl.replace(/-.*-/g, ''), 'base64');
  der[der.indexOf(new X509Certificate(ca.cert).subject.match(/CN=(.*)/)[1])] ^= 1;
  const other = `-----BEGIN X509 CRL-----\n${der.toString('base64')}\n-----END X509 CRL-----\n`;
  const peer = await greeter(peers.rsa.revoked);
  await fails(dial(peer, { tls: { ...trust, crl: other + peers.crl } }), 'CERTIFICATE', /revoked/);
  await fails(dial(peer, { tls: { ...trust, crl: other } }), 'CERTIFICATE', /invalid/);
});

test('expired does not imply trusted: only one fault is told', { needs: [openssl] }, async () => {
  const peer = await greeter((await peerCertificates()).rsa.expired);
  await fails(dial(peer, { tls: true }), 'CERTIFICATE');
  const { security } = await visit(peer, { tls: { insecure: true } });
  assert.equal(security.certificate.status, 'expired');
});

test('verifies by default, and names the peer and the phase', async () => {
  const peer = await greeter(server);
  const message = new RegExp(`127.0.0.1:${peer.port} is untrusted.*TLS handshake`);
  await fails(dial(peer, { tls: true }), 'CERTIFICATE', message);
});

test('sends a name as SNI, never an address', async () => {
  const listener = await listening({ tls: server });
  for (const [options, sent] of [
    [{ host: 'localhost', tls: trust }, 'localhost'],
    [{ host: 'localhost.', tls: trust }, 'localhost'],
    [{ host: '127.0.0.1', tls: trust }, undefined],
    [{ host: 'alias.test', tls: { ...trust, servername: 'localhost' } }, 'localhost'],
    [{ host: 'alias.test', tls: { ...trust, servername: '127.0.0.1' } }, undefined],
  ]) {
    const socket = await dial(listener, { ...options, lookup });
    const accepted = owned(await listener.accept());
    assert.deepEqual([socket.security.servername, accepted.security.servername], [sent, sent]);
  }
  for (const servername of [undefined, '']) {
    const options = { host: 'alias.test', lookup, tls: { ...trust, servername } };
    await fails(dial(listener, options), 'CERTIFICATE', /wrong name/);
  }
});

test('verifies over IPv6 and over a Unix socket', async () => {
  const path = socketPath();
  for (const where of [{ host: '::1' }, { path, host: 'localhost' }]) {
    const [socket] = await socketPair({ ...where, tls: server }, { ...where, tls: trust });
    assert.equal(socket.security.certificate.status, 'valid');
  }
});

test('a server picks its identity by SNI', async () => {
  const other = await createCertificate({ issuer: ca, hosts: ['*.other.test'] });
  const listener = await listening({ tls: { ...server, sni: { '*.other.test': other } } });
  const subjectFor = async (host) =>
    (await dial(listener, { host, lookup, tls: trust })).security.certificate.subject;
  assert.equal(await subjectFor('www.other.test'), 'CN=*.other.test');
  assert.equal(await subjectFor('localhost'), 'CN=localhost');
});

test('agrees on a protocol by ALPN, or fails', async () => {
  const offer = { tls: { ...server, alpn: ['b', 'a'] } };
  const pair = await socketPair(offer, { tls: { ...trust, alpn: ['a', 'b'] } });
  for (const socket of pair) assert.equal(socket.security.alpn, 'b');
  assert.equal((await socketPair(offer, { tls: trust }))[0].security.alpn, undefined);
  await fails(socketPair(offer, { tls: { ...trust, alpn: ['c'] } }), 'TLS', /no application/);
});

for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
  test(`requestCert admits trusted clients only, in ${maxVersion}`, async () => {
    const listener = await listening({ tls: { ...server, ...trust, requestCert: true } });
    for (const identity of [{}, await createCertificate(), {}]) {
      const options = { tls: { ...trust, ...identity, maxVersion } };
      const heard = await dial(listener, options)
        .then((socket) => socket.read())
        .catch((error) => error.code);
      assert.match(`${heard}`, /^(null|TLS|CONNECTION_RESET)$/);
    }
    for (const resumed of [false, true]) {
      const visiting = visit(listener, { tls: { ...trust, ...client, maxVersion } });
      const accepted = owned(await listener.accept());
      accepted.write('hi\n');
      accepted.end();
      await visiting;
      const { subject, status } = accepted.security.certificate;
      assert.deepEqual([subject, status, accepted.resumed], ['CN=client.test', 'valid', resumed]);
    }
  });

  test(`resumes for the same host, port and options alone, in ${maxVersion}`, async () => {
    // With one ticket key, either server would resume any session that it was offered.
    const settings = { ...server, ticketKeys: Buffer.alloc(48, 1) };
    const [peer, twin] = [await greeter(settings), await greeter(settings)];
    const options = { ...trust, maxVersion };
    const first = await visit(peer, { tls: options });
    const expected = structuredClone(first.security);
    first.security.certificate.status = 'changed by its owner';
    const second = await visit(peer, { tls: { ...options } });
    assert.deepEqual([first.resumed, second.resumed, second.security], [false, true, expected]);
    for (const [target, differing] of [
      [twin, { tls: options }],
      [peer, { tls: options, host: 'localhost', lookup }],
      [peer, { tls: { ...options, ...client } }],
      [peer, { tls: { ...options, alpn: ['a'] } }],
    ]) {
      assert.equal((await visit(target, differing)).resumed, false);
    }
    await fails(dial(peer, { tls: { ...options, servername: 'wrong.test' } }), 'CERTIFICATE');
    options.ca = client.cert;
    await fails(dial(peer, { tls: options }), 'CERTIFICATE');
  });
}

test('a session does not outlive its certificate', async () => {
  const peer = await greeter(server);
  const { security } = await visit(peer, { tls: trust });
  const { now } = Date;
  Date.now = () => security.certificate.expires.getTime() + 1;
  const later = await visit(peer, { tls: trust }).finally(() => {
    Date.now = now;
  });
  assert.equal(later.resumed, false);
});

test('a server may renegotiate, but not to a certificate that is refused', async () => {
  const secureOptions = constants.SSL_OP_NO_SESSION_RESUMPTION_ON_RENEGOTIATION;
  const peer = await nodeServer(
    tls.createServer({ ...server, maxVersion: 'TLSv1.2', secureOptions }),
  );
  const [socket, [stream]] = await Promise.all([
    dial(peer, { tls: trust }),
    once(peer, 'secureConnection'),
  ]);
  const renegotiate = () => stream.renegotiate({}, () => stream.write('again\n'));
  stream.on('error', () => {}).resume();
  renegotiate();
  assert.equal(await socket.readLine(), 'again');
  stream.setKeyCert(tls.createSecureContext(await createCertificate()));
  renegotiate();
  await fails(socket.readLine(), 'CERTIFICATE', /untrusted/);
});

test('a stalled handshake holds up nobody, and ends at handshakeTimeoutMs', async () => {
  const patient = await listening({ tls: server });
  const stalled = await dial(patient);
  await stalled.write(Buffer.of(0x16, 3, 1));
  await (await dial(patient)).writeLine('GET / HTTP/1.1');
  const socket = await dial(patient, { tls: trust });
  assert.deepEqual(owned(await patient.accept()).remote, socket.local);
  await patient.close();
  assert.equal(await stalled.read().catch(() => null), null);
  const strict = await listening({ tls: server, handshakeTimeoutMs: 30 });
  assert.equal(await (await dial(strict)).read(), null);
});

test('a peer that is silent, or speaks no TLS, fails the handshake', async () => {
  const silent = await nodeServer(net.createServer());
  await fails(dial(silent, { tls: true, timeoutMs: 200 }), 'TIMEOUT', /TLS handshake with 127/);
  const plain = await nodeServer(net.createServer((stream) => stream.write('220 hello there\r\n')));
  await fails(dial(plain, { tls: true }), 'TLS', /TLS failed \([a-z ]+\) while in the TLS/);
});

test('a corrupt record is a TLS error, after the bytes before it', async () => {
  const peer = await nodeServer(tls.createServer(server));
  const [socket, [wire], [stream]] = await Promise.all([
    dial(peer, { tls: trust }),
    once(peer, 'connection'),
    once(peer, 'secureConnection'),
  ]);
  stream.on('error', () => {}).write('good');
  await socket.peek();
  wire.write(Buffer.concat([Buffer.of(0x17, 3, 3, 0, 40), Buffer.alloc(40)]));
  await socket.closed;
  assert.equal(`${await socket.read()}`, 'good');
  await fails(socket.read(), 'TLS');
});

// Node would crash if any of this ran inside OpenSSL's callback.
test('a connection can be rejected or reset straight after its handshake', async () => {
  const listener = await listening({ tls: server });
  for (let round = 0; round < 20; round++) {
    const [socket] = await Promise.all([dial(listener, { tls: trust }), listener.reject()]);
    await fails(socket.read(), 'CONNECTION_RESET');
    await fails(dial(listener, { tls: true }), 'CERTIFICATE');
  }
  const socket = await dial(listener, { tls: trust });
  socket.destroy({ reset: true });
  socket.destroy();
  await socket.closed;
});

for (const [path, onPath] of [
  ['the fast path', (open) => open()],
  ['the public-API fallback', withPublicApi],
]) {
  test(`a reply to a client that left before its session ticket fails at once on ${path}`, async () => {
    const listener = await listening({ tls: server });
    for (const pause of [() => {}, () => sleep(5)]) {
      const accepted = await onPath(async () => {
        (await dial(listener, { tls: trust })).destroy({ reset: true });
        return owned(await listener.accept());
      });
      await accepted.read().catch(() => {});
      await pause();
      await fails(accepted.writeStream('reply', { timeoutMs: 10_000 }), 'CONNECTION_RESET');
      await accepted.closed;
    }
  });

  test(`a client that has only ended its side still gets a late reply on ${path}`, async () => {
    const listener = await listening({ tls: server });
    const [socket, accepted] = await onPath(() =>
      Promise.all([dial(listener, { tls: trust }), listener.accept().then(owned)]),
    );
    await socket.end();
    await accepted.readStream();
    await sleep(5);
    await accepted.writeStream('reply');
    assert.equal(`${await socket.read()}`, 'reply');
  });
}

test('files with a byte-order mark all count, in a list or joined', async () => {
  const listener = await listening({ tls: server });
  const files = [client.cert, ca.cert].map((pem) => `\ufeff${pem}`);
  for (const bundle of [files, files.join('')]) {
    const socket = await dial(listener, { tls: { ca: bundle } });
    assert.equal(socket.security.certificate.status, 'valid');
  }
});

test('unusable options are refused before any connection, and show no secret', async () => {
  for (const [options, message] of [
    [{ ca: '/etc/ssl/ca.pem' }, /tls.ca must be PEM/],
    [{ ca: [] }, /tls.ca must not be empty/],
    [{ cert: server.cert }, /go together/],
    [{ cert: server.cert, key: client.key }, /mismatch/],
    [{ pfx: Buffer.from('junk'), passphrase: 'hunter2' }, /cannot be used/],
    [{ minVersion: 'SSLv2' }, /cannot be used/],
  ]) {
    const error = await fails(dial({ port: 1 }, { tls: options }), 'INVALID_ARGUMENT', message);
    assert.doesNotMatch(error.message, /hunter2|PRIVATE/);
  }
  await fails(listen({ tls: {} }), 'INVALID_ARGUMENT', /needs cert and key/);
  await fails(listen({ tls: server, handshakeTimeoutMs: 0 }), 'INVALID_ARGUMENT');
});

test.run();
