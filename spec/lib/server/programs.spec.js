// The server against clients and proxies that we did not write.

import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import tls from 'node:tls';
import { serveFiles } from 'wirelathe/server';
import { certificates, pemFiles } from '../../support/certificates.js';
import { root } from '../../support/faults.js';
import { assert, defer, program, suite, tempDir, until } from '../../support/harness.js';
import { nginx, startNginx } from '../../support/nginx.js';
import { freePort, run, start } from '../../support/programs.js';
import { rawClient } from '../../support/raw-client.js';
import { echo, fileWith, hello, MiB, servedFolder, startServer } from './support.js';

const test = suite('server: other programs');
const curlProgram = program('curl');
const python = program('python3');
const CURL = { needs: [curlProgram] };
const CONTENT = randomBytes(3 * MiB);

const tryCurl = (args, options) =>
  run(curlProgram.path, ['-q', '-sS', '--noproxy', '*', ...args], options);

async function curl(args, options) {
  const result = await tryCurl(args, options);
  assert.equal(result.status, 0, result.stderr);
  return result;
}

/** Echoes the body in chunks, and says which connection it came on. */
async function chunkedEcho(request, response) {
  const bytes = await request.bytes();
  response.start({ headers: { 'X-Client': request.clientId } });
  await response.end(bytes, { 'X-Size': bytes.length });
}

test('curl uploads a form', CURL, async () => {
  const directory = tempDir();
  const { url } = await startServer(async (request, response) => {
    const { fields, files } = await request.form({ directory });
    response.sendJson({ fields: [...fields], files });
  });
  const name = 'é "a" b.bin';
  const args = ['-F', 'note=héllo', '-F', `up=@${fileWith(CONTENT, name)}`, url];
  const { fields, files } = JSON.parse((await curl(args)).stdout);
  assert.deepEqual([fields, files[0].filename], [[['note', 'héllo']], name]);
  assert.ok(readFileSync(files[0].path).equals(CONTENT));
  const encoded = await curl(['--data-urlencode', 'a=é &=', url]);
  assert.deepEqual(JSON.parse(encoded.stdout).fields, [['a', 'é &=']]);
});

test('curl puts files and pipes, after 100 Continue or not at all', CURL, async () => {
  const served = await servedFolder({}, { uploads: true }, { maxBodyBytes: CONTENT.length });
  const { url } = served.server;
  const patient = ['--expect100-timeout', '20', '-v'];
  const { stderr } = await curl([...patient, '-T', fileWith(CONTENT), `${url}/a`]);
  assert.match(stderr, /< HTTP\/1.1 100 Continue.*< HTTP\/1.1 201/s);
  await curl([...patient, '-T', '-', `${url}/b`], { input: CONTENT });
  for (const name of 'ab') assert.ok(readFileSync(join(served.root, name)).equals(CONTENT));
  const twice = fileWith(Buffer.concat([CONTENT, CONTENT]));
  const tooLarge = ['-T', twice, '-w', '%{http_code} %{size_upload}', `${url}/c`];
  assert.match((await curl([...patient, ...tooLarge])).stdout, /maxBodyBytes.*413 0$/s);
  assert.match((await curl(['-H', 'Expect:', ...tooLarge])).stdout, /maxBodyBytes.*413 \d+$/s);
});

test('curl takes ranges, resumes, and revalidates', CURL, async () => {
  const { server } = await servedFolder({ 'a.bin': CONTENT });
  const url = `${server.url}/a.bin`;
  const path = fileWith('');
  const tag = fileWith('');
  await curl(['-r', '0-999999', '-o', path, '--etag-save', tag, url]);
  assert.equal(readFileSync(path).length, 1_000_000);
  for (let turn = 0; turn < 2; turn++) await curl(['-C', '-', '-o', path, url]);
  assert.ok(readFileSync(path).equals(CONTENT));
  assert.equal((await curl(['--etag-compare', tag, '-w', '%{http_code}', url])).stdout, '304');
});

test('curl gets HTTP/1.x whatever version it asks for, and sees a cut', CURL, async () => {
  const { url } = await startServer(async (request, response) => {
    if (request.path === '/') return chunkedEcho(request, response);
    await response.write('part');
    throw new Error('broken');
  });
  for (const version of ['--http1.0', '--http1.1', '--http2']) {
    const { stdout } = await curl([version, '-d', 'body', '-w', ' %{http_code} ', url, url]);
    assert.equal(stdout, 'body 200 body 200 ', version);
    assert.notEqual((await tryCurl([version, `${url}/cut`])).status, 0, version);
  }
  assert.notEqual((await tryCurl(['--http2-prior-knowledge', url])).status, 0);
});

test('curl speaks TLS, with a client certificate', CURL, async () => {
  const { ca, server: identity, client } = await certificates();
  const files = serveFiles(tempDir(), { uploads: true });
  const { url } = await startServer(
    (request, response) => {
      if (request.path !== '/') return files(request, response);
      response.send(`${request.security.alpn} ${request.security.certificate.subject}`);
    },
    { tls: { ...identity, ca: ca.cert, requestCert: true } },
  );
  const trust = ['--cacert', pemFiles(ca).cert];
  const { cert, key } = pemFiles(client);
  const args = [...trust, '--cert', cert, '--key', key];
  assert.equal((await curl([...args, '--http2', url])).stdout, 'http/1.1 CN=client.test');
  assert.notEqual((await tryCurl([...trust, url])).status, 0);
  const path = fileWith(CONTENT);
  await curl([...args, '-f', '-T', path, `${url}/a`]);
  writeFileSync(path, '');
  await curl([...args, '--http1.0', '-o', path, `${url}/a`]);
  assert.ok(readFileSync(path).equals(CONTENT));
});

test('a TLS handshake has headTimeoutMs, and plain HTTP does the port no harm', async () => {
  const { ca, server: identity } = await certificates();
  const server = await startServer(hello, { tls: identity, headTimeoutMs: 1000 });
  const [silent, plain] = [await rawClient(server), await rawClient(server)];
  await assert.rejects(plain.ask('GET', '/'), /Cut short/);
  assert.equal(await silent.rest(), '');
  const socket = tls.connect({ host: '127.0.0.1', port: server.port, ca: ca.cert });
  socket.end('GET / HTTP/1.0\r\n\r\n');
  assert.match(`${await buffer(socket)}`, /\r\n\r\nhello$/);
});

test("Node's fetch and node:http send and get bodies on one connection", async () => {
  const { url } = await startServer(chunkedEcho);
  for (const body of [CONTENT, new Blob([CONTENT]).stream()]) {
    const reply = await fetch(url, { method: 'POST', body, duplex: 'half' });
    assert.ok(CONTENT.equals(Buffer.from(await reply.arrayBuffer())));
  }
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
  defer(() => agent.destroy());
  const ids = new Set();
  for (let turn = 0; turn < 3; turn++) {
    const request = http.request(url, {
      agent,
      method: 'PUT',
      headers: { Expect: '100-continue' },
    });
    request.on('continue', () => request.end(CONTENT));
    const [reply] = await once(request, 'response');
    assert.ok(CONTENT.equals(await buffer(reply)));
    assert.equal(reply.trailers['x-size'], `${CONTENT.length}`);
    ids.add(reply.headers['x-client']);
  }
  assert.equal(ids.size, 1);
});

test("Python's http.client is served, and hears a refusal", { needs: [python] }, async () => {
  const { port } = await startServer(chunkedEcho, { maxBodyBytes: MiB });
  const source = `
import http.client
connection = http.client.HTTPConnection('127.0.0.1', ${port})
for method, body in ('POST', b'one'), ('PUT', iter([b'tw', b'o'])), ('HEAD', None), ('PUT', bytes(50 << 20)):
    connection.request(method, '/', body)
    reply = connection.getresponse()
    print(reply.status, reply.getheader('X-Client'), reply.read()[:4])`;
  const { stdout, stderr } = await run(python.path, ['-c', source]);
  assert.equal(stdout, "200 1 b'one'\n200 1 b'two'\n200 1 b''\n413 None b'More'\n", stderr);
});

test('nginx in front keeps its connections', { needs: [nginx] }, async () => {
  const server = await startServer((request, response) =>
    (request.method === 'PUT' ? echo : chunkedEcho)(request, response),
  );
  const { port } = await startNginx(
    (settings) => `
      upstream app { server 127.0.0.1:${server.port}; keepalive 32; }
      server {
        listen 127.0.0.1:${settings.port};
        client_max_body_size 0;
        location / {
          proxy_pass http://app;
          proxy_http_version 1.1;
          proxy_set_header Connection "";
          proxy_set_header Host $http_host;
          proxy_request_buffering off;
        }
      }`,
  );
  const url = `http://127.0.0.1:${port}`;
  for (let turn = 0; turn < 20; turn++) {
    const reply = await fetch(url, { method: 'POST', body: `${turn}` });
    assert.deepEqual([await reply.text(), reply.headers.get('x-client')], [`${turn}`, '1']);
  }
  const large = await fetch(url, { method: 'PUT', body: CONTENT });
  assert.ok(CONTENT.equals(Buffer.from(await large.arrayBuffer())));
  assert.deepEqual(server.errors, []);
});

for (const [path, WIRELATHE_PUBLIC_API] of [
  ['fast path', '0'],
  ['public API', '1'],
]) {
  test(`the cluster example shares one port between two workers, and stops cleanly (${path})`, async () => {
    const port = await freePort();
    const args = ['--import', 'tsx', 'docs/examples/cluster.ts', `${port}`, '2'];
    const env = { ...process.env, WIRELATHE_PUBLIC_API };
    const child = await start(process.execPath, args, { cwd: root, port, env });
    const workers = new Set();
    const clients = [];
    await until(async () => {
      clients.push(await rawClient({ port }));
      return workers.add((await clients.at(-1).ask('GET', '/')).body).size === 2;
    }, 20_000);
    child.kill('SIGTERM');
    for (const client of clients)
      assert.deepEqual([await client.rest(), client.ending], ['', 'end']);
    await until(() => child.exitCode !== null);
    assert.equal(child.exitCode, 0, child.output);
  });
}

test.run();
