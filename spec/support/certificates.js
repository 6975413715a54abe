// Certificates for TLS tests, made once in each process that asks for them.
// Every one is a `{ cert, key }` in PEM, which can be spread into `tls` options.

import { generateKeyPair } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { createCertificate } from 'wirelathe/certs';
import { assert, program, tempDir } from './harness.js';
import { run } from './programs.js';

/** For the `needs` of a test that calls `peerCertificates`. */
export const openssl = program('openssl');

function once(make) {
  let result;
  return () => {
    result ??= make();
    return result;
  };
}

/**
 * `{ ca, server, client }`. The CA issued the other two: `server` for localhost, 127.0.0.1 and ::1,
 * and `client` with the subject CN=client.test.
 */
export const certificates = once(async () => {
  const ca = await createCertificate({ isCa: true });
  const [server, client] = await Promise.all([
    createCertificate({ issuer: ca }),
    createCertificate({ issuer: ca, hosts: ['client.test'] }),
  ]);
  return { ca, server, client };
});

/** Writes a pair into a folder that lasts for the current test, and returns `{ cert, key }` paths. */
export function pemFiles(pair) {
  const folder = tempDir();
  const paths = { cert: join(folder, 'cert.pem'), key: join(folder, 'key.pem') };
  writeFileSync(paths.cert, pair.cert);
  writeFileSync(paths.key, pair.key);
  return paths;
}

const CONFIG = `
[ca]
default_ca = authority
[authority]
database = index.txt
new_certs_dir = .
rand_serial = yes
unique_subject = no
default_md = sha256
default_days = 30
default_crl_days = 30
policy = policy
[policy]
organizationName = optional
commonName = supplied
[loopback]
subjectAltName = DNS:localhost, IP:127.0.0.1, IP:::1
[elsewhere]
subjectAltName = DNS:elsewhere.test
`;
const KEY_OPTIONS = { rsa: { modulusLength: 2048 }, ec: { namedCurve: 'P-256' } };
const TRUSTED = '-config ca.cnf -cert ca.pem -keyfile ca.key';
const UNTRUSTED = '-config ca.cnf -cert stranger.pem -keyfile stranger.key';
const LEAVES = {
  valid: `${TRUSTED} -extensions loopback`,
  nomatch: `${TRUSTED} -extensions elsewhere -subj /CN=elsewhere.test`,
  expired: `${TRUSTED} -extensions loopback -startdate 200101000000Z -enddate 210101000000Z`,
  notYetValid: `${TRUSTED} -extensions loopback -startdate 20900101000000Z -enddate 20910101000000Z`,
  revoked: `${TRUSTED} -extensions loopback`,
  untrusted: `${UNTRUSTED} -extensions loopback`,
};

async function issueLeaves(folder) {
  const write = (name, text) => writeFileSync(join(folder, name), text);
  const command = async (line) => {
    const { status, stdout, stderr } = await run(openssl.path, line.split(' '), { cwd: folder });
    assert.equal(status, 0, `openssl ${line}: ${stderr}`);
    return stdout;
  };
  const [{ ca }, stranger] = await Promise.all([certificates(), createCertificate({ isCa: true })]);
  for (const [name, pair] of Object.entries({ ca, stranger })) {
    write(`${name}.pem`, pair.cert);
    write(`${name}.key`, pair.key);
  }
  write('ca.cnf', CONFIG);
  write('index.txt', '');
  const leaves = { rsa: {}, ec: {} };
  for (const [type, options] of Object.entries(KEY_OPTIONS)) {
    const { privateKey } = await promisify(generateKeyPair)(type, options);
    const key = privateKey.export({ type: 'pkcs8', format: 'pem' });
    write('leaf.key', key);
    await command('req -new -key leaf.key -subj /O=Tests/CN=localhost -out leaf.csr');
    for (const [kind, flags] of Object.entries(LEAVES)) {
      await command(`ca -batch -notext -in leaf.csr -out ${kind}.pem ${flags}`);
      leaves[type][kind] = { cert: readFileSync(join(folder, `${kind}.pem`), 'utf8'), key };
    }
    await command(`ca ${TRUSTED} -revoke revoked.pem`);
  }
  return { ca, crl: await command(`ca ${TRUSTED} -gencrl`), ...leaves };
}

/**
 * `{ ca, crl, rsa, ec }`, issued by the openssl program under the CA of `certificates`. `rsa` and
 * `ec` each hold `{ valid, nomatch, expired, notYetValid, revoked, untrusted }`, with the subject
 * O=Tests, CN=localhost and the loopback names; `nomatch` is for elsewhere.test alone.
 */
export const peerCertificates = once(async () => {
  const folder = mkdtempSync(join(tmpdir(), 'wirelathe-'));
  try {
    return await issueLeaves(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
});
