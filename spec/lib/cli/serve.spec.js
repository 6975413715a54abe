import { readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { connect } from 'wirelathe/socket';
import { certificates, pemFiles } from '../../support/certificates.js';
import { assert, fails, posix, program, suite, tempDir, until } from '../../support/harness.js';
import { run } from '../../support/programs.js';
import { refuses, serving, site } from './wirelathe.js';

const curlProgram = program('curl');
const test = suite('wirelathe serve', { needs: [curlProgram] });
const curl = async (...args) => (await run(curlProgram.path, ['-sS', ...args])).stdout;
const statusOf = (...args) => curl('-o', '/dev/null', '-w', '%{http_code}', ...args);

function folder() {
  const path = tempDir();
  writeFileSync(join(path, 'a.txt'), 'A');
  return path;
}

test('serves the working folder on loopback alone, read-only, until Ctrl-C', async () => {
  const child = await serving([], { cwd: folder() });
  const { url } = child;
  assert.equal(await curl(`${url}/a.txt`), 'A');
  assert.match(await curl(url), /href="[^"]*a.txt"/);
  assert.equal(await statusOf('-X', 'PUT', '-d', 'x', `${url}/b`), '405');
  assert.match(await statusOf('-H', 'Host: rebound.test', url), /^4/);
  await fails(
    connect({ host: '127.0.0.2', port: Number(new URL(url).port) }),
    'CONNECTION_REFUSED',
  );
  child.kill('SIGINT');
  assert.equal(await child.status, 0);
});

test('--upload, --auth and --host', async () => {
  const root = folder();
  const { url } = await serving([root, '--upload', '--auth', 'me:pw', '--host', '127.0.0.2']);
  assert.match(url, /^http:\/\/127.0.0.2:/);
  assert.equal(await statusOf(url), '401');
  assert.equal(await statusOf('-u', 'me:pw', '-T', join(root, 'a.txt'), `${url}/b.txt`), '201');
  assert.equal(readFileSync(join(root, 'b.txt'), 'utf8'), 'A');
});

test('--prefix, --fallback, --precompressed and --max-upload-bytes', async () => {
  const root = folder();
  writeFileSync(join(root, 'a.txt.gz'), gzipSync('the copy'));
  const flags = '--prefix /p --fallback a.txt --precompressed --upload --max-upload-bytes 3';
  const { url } = await serving([root, ...flags.split(' ')]);
  assert.match(url, /\/p$/);
  assert.equal(await curl('-H', 'Accept: text/html', `${url}/route`), 'A');
  assert.equal(await curl('--compressed', `${url}/a.txt`), 'the copy');
  assert.equal(await statusOf('-X', 'PUT', '-d', 'four', `${url}/b`), '413');
  await refuses(['serve', root, '--prefix', 'p'], 2, /prefix must be/);
  await refuses(['serve', root, '--fallback', 'none.html'], 2, /--fallback needs a file/);
  await refuses(['serve', root, '--max-upload-bytes', '3'], 2, /needs --upload/);
});

test('--follow-links', { needs: [curlProgram, posix] }, async () => {
  const root = tempDir();
  symlinkSync(folder(), join(root, 'out'));
  assert.equal(await curl(`${(await serving([root, '--follow-links'])).url}/out/a.txt`), 'A');
});

test('--cert and --key', async () => {
  const { ca, server } = await certificates();
  const { cert, key } = pemFiles(server);
  const { url } = await serving([folder(), '--cert', cert, '--key', key]);
  assert.equal(await curl('--cacert', pemFiles(ca).cert, `${url}/a.txt`), 'A');
  await refuses(['serve', '--cert', `${cert}.none`, '--key', key], 1, /no such file/);
});

test('--tls makes one certificate for all --workers, and they end together', async () => {
  const child = await serving([folder(), '--tls', '--workers', '2']);
  await until(() => child.output.includes('SHA-256'));
  for (let n = 0; n < 4; n++) {
    const socket = await connect({
      port: Number(new URL(child.url).port),
      tls: { insecure: true },
    });
    assert.ok(child.output.includes(socket.security.certificate.fingerprint));
    await socket.close();
  }
  assert.equal(await curl('-k', `${child.url}/a.txt`), 'A');
  child.kill('SIGTERM');
  assert.equal(await child.status, 0);
});

test('Ctrl-C lets a running upload finish', async () => {
  const root = folder();
  const child = await serving([root, '--upload']);
  const socket = await connect({ port: Number(new URL(child.url).port) });
  await socket.write('PUT /b HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\n\r\n1');
  await until(() => readdirSync(root).length === 2);
  child.kill('SIGINT');
  await socket.write('2');
  assert.match(await socket.readLine(), / 201 /);
  await socket.close();
  assert.equal(await child.status, 0);
  assert.equal(readFileSync(join(root, 'b'), 'utf8'), '12');
});

test('says in one line why it cannot start', async () => {
  const { port } = new URL(await site(() => {}));
  await refuses(['serve', join(folder(), 'a.txt')], 1, /not a folder/);
  await refuses(['serve', '--port', port], 1, /Address in use/);
  await refuses(['serve', '--port', port, '--workers', '2'], 1, /Address in use/);
});

test.run();
