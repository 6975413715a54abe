// Our TLS against the openssl program, in both roles.

import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createServer } from 'wirelathe/node';
import { serve } from 'wirelathe/server';
import {
  certificates,
  openssl,
  peerCertificates,
  pemFiles,
} from '../../../support/certificates.js';
import { assert, defer, fails, suite, tempDir } from '../../../support/harness.js';
import { freePort, run, start } from '../../../support/programs.js';
import { dial, listening, nodeServer, owned } from '../../../support/transports.js';

const test = suite('openssl', { needs: [openssl] });
const { ca, server, client } = await certificates();
const trust = { ca: ca.cert };
const TLS_1_0 = '-tls1 -cipher ECDHE-RSA-AES128-SHA:@SECLEVEL=0';

/** An s_server that answers each line with its reverse. */
async function reverser(flags) {
  const port = await freePort();
  const { cert, key } = pemFiles(server);
  const line = `s_server -rev -accept 127.0.0.1:${port} -cert ${cert} -key ${key} ${flags}`;
  await start(openssl.path, line.trim().split(' '), { port });
  return { port };
}

async function talk(peer, options) {
  const socket = await dial(peer, { tls: { ...trust, ...options } });
  await socket.writeLine('stressed');
  assert.equal(await socket.readLine(), 'desserts');
  await socket.close();
  return socket;
}

/** Runs s_client, which sends one line and prints the answer. */
function sClient({ port }, flags) {
  const line = `s_client -connect 127.0.0.1:${port} -CAfile ${pemFiles(ca).cert} ${flags}`;
  const args = [...line.trim().split(' '), '-verify_return_error', '-ign_eof'];
  return run(openssl.path, args, { input: 'ping\n' });
}

async function answer(listener, flags) {
  const running = sClient(listener, flags);
  const socket = owned(await listener.accept());
  await socket.writeLine(`got ${await socket.readLine()}`);
  await socket.close();
  const { status, stdout, stderr } = await running;
  // s_client fails on a close without close_notify.
  assert.equal(status, 0, stderr);
  assert.match(stdout, /got ping/);
  return socket;
}

const SUITES = [
  [
    '-ciphersuites TLS_AES_256_GCM_SHA384 -groups X25519',
    'TLSv1.3 TLS_AES_256_GCM_SHA384 256 SHA384 384 ECDH X25519',
  ],
  [
    '-ciphersuites TLS_CHACHA20_POLY1305_SHA256 -groups P-256',
    'TLSv1.3 TLS_CHACHA20_POLY1305_SHA256 256 SHA256 256 ECDH prime256v1',
  ],
  [
    '-tls1_2 -cipher AES128-GCM-SHA256',
    'TLSv1.2 TLS_RSA_WITH_AES_128_GCM_SHA256 128 SHA256 256 RSA',
  ],
  ['-tls1_2 -cipher AES256-CCM', 'TLSv1.2 TLS_RSA_WITH_AES_256_CCM 256 SHA256 256 RSA'],
  [
    `${TLS_1_0} -groups X25519`,
    'TLSv1 TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA 128 SHA1 160 ECDH X25519',
  ],
];
for (const [flags, expected] of SUITES) {
  test(`describes s_server ${flags}`, async () => {
    const { security } = await talk(await reverser(flags), { legacy: flags.includes(TLS_1_0) });
    const { protocol, cipher, cipherBits, hash, hashBits, keyExchange } = security;
    assert.equal([protocol, cipher, cipherBits, hash, hashBits, keyExchange].join(' '), expected);
  });
}

test('refuses TLS 1.0 without legacy, and a version outside the range', async () => {
  await fails(talk(await reverser(TLS_1_0)), 'TLS', /protocol/);
  await fails(talk(await reverser('-tls1_2'), { minVersion: 'TLSv1.3' }), 'TLS');
});

test('shows s_server a certificate from a pfx, and resumes its session', async () => {
  const { cert, key } = pemFiles(client);
  const file = join(tempDir(), 'client.pfx');
  const line = `pkcs12 -export -in ${cert} -inkey ${key} -out ${file} -passout pass:open`;
  await run(openssl.path, line.split(' '));
  const peer = await reverser(`-Verify 1 -verify_return_error -CAfile ${pemFiles(ca).cert}`);
  const identity = { pfx: readFileSync(file), passphrase: 'open' };
  assert.equal((await talk(peer, identity)).resumed, false);
  assert.equal((await talk(peer, identity)).resumed, true);
  await fails(talk(peer, { ...identity, passphrase: 'shut' }), 'INVALID_ARGUMENT');
  await fails(talk(peer, { maxVersion: 'TLSv1.2' }), 'TLS');
});

test('serves s_client with SNI, ALPN, a client certificate and a resumed session', async () => {
  const listener = await listening({
    tls: { ...server, ...trust, requestCert: true, alpn: ['x'] },
  });
  const { cert, key } = pemFiles(client);
  const session = join(tempDir(), 'session');
  const flags = `-servername localhost -alpn y,x -cert ${cert} -key ${key}`;
  const { security } = await answer(listener, `${flags} -sess_out ${session}`);
  const { servername, alpn, certificate, keyExchange } = security;
  assert.deepEqual(
    [servername, alpn, certificate.subject, keyExchange],
    ['localhost', 'x', 'CN=client.test', undefined],
  );
  assert.equal((await answer(listener, `${flags} -sess_in ${session}`)).resumed, true);
});

test('serves TLS 1.0 to s_client only with legacy', async () => {
  const { security } = await answer(await listening({ tls: { ...server, legacy: true } }), TLS_1_0);
  assert.deepEqual([security.protocol, security.keyExchange], ['TLSv1', 'ECDH']);
  const { status, stderr } = await sClient(await listening({ tls: server }), TLS_1_0);
  assert.equal(status, 1);
  assert.match(stderr, /protocol version/);
});

test('upgrades for s_client -starttls', async () => {
  const listener = await listening();
  const running = sClient(listener, '-starttls pop3');
  const socket = owned(await listener.accept());
  await socket.writeLine('+OK ready');
  assert.equal(await socket.readLine(), 'STLS');
  await socket.writeLine('+OK begin');
  await socket.startTls({ ...server, isServer: true });
  assert.equal(await socket.readLine(), 'ping');
  await socket.close();
  assert.equal((await running).status, 0);
});

test('every pair in lists of keys and certificates is served, by every server', async () => {
  const { rsa, ec } = await peerCertificates();
  const lists = { key: [rsa.valid.key, ec.valid.key], cert: [rsa.valid.cert, ec.valid.cert] };
  const served = await serve({ tls: lists }, (_request, response) => response.send());
  defer(() => served.close({ graceMs: 1 }));
  const peers = [await listening({ tls: lists }), served];
  for (const { port } of [...peers, await nodeServer(createServer({ tls: lists }))]) {
    for (const [sigalgs, { valid }] of [
      ['rsa_pss_rsae_sha256', rsa],
      ['ecdsa_secp256r1_sha256', ec],
    ]) {
      const line = `s_client -connect 127.0.0.1:${port} -sigalgs ${sigalgs}`;
      const { stdout, stderr } = await run(openssl.path, line.split(' '));
      assert.ok(stdout.includes(valid.cert), stderr);
    }
  }
  const byName = await listening({ tls: { ...server, sni: { localhost: lists } } });
  const { security } = await dial(byName, { tls: { ...trust, servername: 'localhost' } });
  assert.equal(security.certificate.fingerprint, new X509Certificate(lists.cert[0]).fingerprint256);
  const uneven = { key: lists.key, cert: rsa.valid.cert };
  await fails(listening({ tls: uneven }), 'INVALID_ARGUMENT', /for each of tls.key/);
});

test.run();
