import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createCertificate } from 'wirelathe/certs';
import { certificates, openssl, pemFiles } from '../../support/certificates.js';
import { assert, fails, suite, tempDir, until } from '../../support/harness.js';
import { run } from '../../support/programs.js';

const test = suite('createCertificate', { timeoutMs: 60_000 });
const DAY_MS = 86_400_000;

function assertLasts(x509, days) {
  const left = Date.parse(x509.validTo) - Date.now();
  assert.ok(Math.abs(left - days * DAY_MS) < 120_000, x509.validTo);
  assert.ok(Date.parse(x509.validFrom) < Date.now() - 60_000, x509.validFrom);
}

async function assertVerifies(leaf, root, flags = []) {
  const paths = ['-CAfile', pemFiles(root).cert, pemFiles(leaf).cert];
  const { status, stderr } = await run(openssl.path, [
    'verify',
    '-x509_strict',
    ...flags,
    ...paths,
  ]);
  assert.equal(status, 0, stderr);
}

/** A CA from the openssl program, with a name that is not ASCII. */
async function foreignCa(keyFlags) {
  const key = join(tempDir(), 'key.pem');
  const request = `req -x509 -nodes -utf8 -subj /C=DE/O=Müller/CN=Root -addext keyUsage=keyCertSign ${keyFlags}`;
  const { status, stdout, stderr } = await run(openssl.path, [
    ...request.split(' '),
    '-keyout',
    key,
  ]);
  assert.equal(status, 0, stderr);
  return { cert: stdout, key: readFileSync(key) };
}

test('by default it is a self-signed leaf for loopback, good for a year', async () => {
  const { cert, key } = await createCertificate();
  const x509 = new X509Certificate(cert);
  assert.equal(
    x509.subjectAltName,
    'DNS:localhost, IP Address:127.0.0.1, IP Address:0:0:0:0:0:0:0:1',
  );
  assert.deepEqual([x509.subject, x509.issuer, x509.ca], ['CN=localhost', 'CN=localhost', false]);
  assert.ok(x509.verify(x509.publicKey) && x509.checkPrivateKey(createPrivateKey(key)));
  assertLasts(x509, 365);
});

test('takes wildcards, international and long names, any address, and dates past 2049', async () => {
  const long = `${'a'.repeat(63)}.${'b'.repeat(63)}.test`;
  const hosts = [long, '*.Example.test.', 'bücher.test', '10.0.0.255', 'fe80::', '::ffff:1.2.3.4'];
  const { cert } = await createCertificate({
    hosts: [...hosts, '1:2:3:4:5:6:7:abcd'],
    days: 36_500,
  });
  const x509 = new X509Certificate(cert);
  assert.deepEqual(x509.subjectAltName.split(', '), [
    `DNS:${long}`,
    'DNS:*.example.test',
    'DNS:xn--bcher-kva.test',
    'IP Address:10.0.0.255',
    'IP Address:FE80:0:0:0:0:0:0:0',
    'IP Address:0:0:0:0:0:FFFF:102:304',
    'IP Address:1:2:3:4:5:6:7:ABCD',
  ]);
  assert.equal(x509.subject, `CN=${long.slice(0, 64)}`);
  assertLasts(x509, 36_500);
});

test('a CA signs its leaves, each with a serial number of its own', async () => {
  const { ca, server, client } = await certificates();
  const [root, ...leaves] = [ca, server, client].map(({ cert }) => new X509Certificate(cert));
  assert.deepEqual([root.ca, root.subjectAltName], [true, undefined]);
  for (const leaf of leaves)
    assert.ok(leaf.checkIssued(root) && leaf.verify(root.publicKey) && !leaf.ca);
  assert.notEqual(leaves[0].serialNumber, leaves[1].serialNumber);
});

test('passes strict verification, alone or in a chain', { needs: [openssl] }, async () => {
  const { ca, server } = await certificates();
  for (const purpose of ['sslserver', 'sslclient'])
    await assertVerifies(server, ca, ['-purpose', purpose]);
  const alone = await createCertificate();
  await assertVerifies(alone, alone);
  const middle = await createCertificate({ isCa: true, issuer: ca });
  const leaf = await createCertificate({ issuer: middle });
  await assertVerifies(leaf, ca, ['-untrusted', pemFiles(middle).cert]);
});

test("issues under another program's RSA or EC authority", { needs: [openssl] }, async () => {
  for (const flags of ['-newkey rsa:2048', '-newkey ec -pkeyopt ec_paramgen_curve:P-384']) {
    const issuer = await foreignCa(flags);
    await assertVerifies(await createCertificate({ issuer }), issuer);
  }
  const issuer = await foreignCa('-newkey ed25519');
  await fails(createCertificate({ issuer }), 'INVALID_ARGUMENT', /RSA or EC key, not ed25519/);
});

test('issues under an authority that has no key identifier', { needs: [openssl] }, async () => {
  const without = '-addext subjectKeyIdentifier=none -addext authorityKeyIdentifier=none';
  const issuer = await foreignCa(`-newkey ec -pkeyopt ec_paramgen_curve:P-256 ${without}`);
  const [leaf, root] = [await createCertificate({ issuer }), issuer].map(
    ({ cert }) => new X509Certificate(cert),
  );
  assert.ok(leaf.checkIssued(root) && leaf.verify(root.publicKey));
});

test('refuses bad hosts and days', async () => {
  const names = [
    '',
    'a b',
    'a/b',
    'a:80',
    'https://a',
    'a..b',
    '*',
    'a.*.b',
    '1.2.3.256',
    '0x7f.1',
  ];
  for (const host of [
    ...names,
    'fe80::1%eth0',
    `${'a'.repeat(64)}.test`,
    `${'a.'.repeat(127)}a`,
    5,
  ]) {
    await fails(createCertificate({ hosts: ['ok', host] }), 'INVALID_ARGUMENT', /bare host names/);
  }
  for (const hosts of [[], 'localhost']) {
    await fails(createCertificate({ hosts }), 'INVALID_ARGUMENT', /hosts must be an array/);
  }
  for (const days of [0, -1, 36_501, Number.NaN, '30']) {
    await fails(createCertificate({ days }), 'INVALID_ARGUMENT', /days/);
  }
});

test('refuses an issuer that cannot issue, and says why', async () => {
  const { ca, server } = await certificates();
  const locked = { type: 'pkcs8', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'secret' };
  const expired = await createCertificate({ isCa: true, days: 1 / DAY_MS });
  await until(() => Date.now() > Date.parse(new X509Certificate(expired.cert).validTo));
  const issuers = [
    [{ ...ca, cert: 'ca.pem' }, /issuer.cert must be PEM/],
    [{ cert: ca.cert }, /issuer.key must be PEM/],
    [{ ...ca, key: createPrivateKey(ca.key).export(locked) }, /issuer.key .* not encrypted/],
    [{ ...ca, key: server.key }, /not the key of issuer.cert/],
    [server, /not a CA/],
    [expired, /expired/],
  ];
  for (const [issuer, message] of issuers) {
    await fails(createCertificate({ issuer }), 'INVALID_ARGUMENT', message);
  }
});

test.run();
