import { createHash, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import https from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { chromium } from '../../support/browser.js';
import { certificates, pemFiles } from '../../support/certificates.js';
import { assert, defer, program, suite, tempDir } from '../../support/harness.js';
import { freePort, run, start } from '../../support/programs.js';

const test = suite('certificates with other programs', { timeoutMs: 90_000 });
const curl = program('curl');
const python = program('python3');
const nginx = program('nginx', 'nginx-light');

/** A node:https server that answers with the name of its verified client. Returns its URL. */
async function serve(requestCert = true) {
  const { ca, server: pair } = await certificates();
  const server = https.createServer({ ...pair, ca: ca.cert, requestCert }, ({ socket }, response) =>
    response.end(socket.getPeerCertificate().subject?.CN ?? 'anonymous'),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(() => server.close().closeAllConnections());
  return `https://127.0.0.1:${server.address().port}/`;
}

async function getWithNode(url, options) {
  const { ca, client } = await certificates();
  const request = https.get(url, { ...client, ca: ca.cert, agent: false, ...options });
  return text((await once(request, 'response'))[0]);
}

async function clientFiles() {
  const { ca, client } = await certificates();
  return { ca: pemFiles(ca).cert, ...pemFiles(client) };
}

test('Node accepts the server and the client, by address and by name', async () => {
  const url = await serve();
  assert.equal(await getWithNode(url), 'client.test');
  assert.equal(await getWithNode(url, { servername: 'localhost' }), 'client.test');
  await assert.rejects(getWithNode(url, { servername: 'other.test' }), /altnames/);
});

test('curl accepts them', { needs: [curl] }, async () => {
  const { ca, cert, key } = await clientFiles();
  const flags = ['-sS', '--noproxy', '*', '--cacert', ca, '--cert', cert, '--key', key];
  const { stdout, stderr } = await run(curl.path, [...flags, await serve()]);
  assert.equal(stdout, 'client.test', stderr);
});

test('Python accepts them under VERIFY_X509_STRICT', { needs: [python] }, async () => {
  const script = `
import http.client, ssl, sys
ca, cert, key, host = sys.argv[1:]
context = ssl.create_default_context(cafile=ca)
context.verify_flags |= ssl.VERIFY_X509_STRICT
context.load_cert_chain(cert, key)
connection = http.client.HTTPSConnection(host, context=context)
connection.request('GET', '/')
print(connection.getresponse().read().decode(), end='')`;
  const { ca, cert, key } = await clientFiles();
  const { host } = new URL(await serve());
  const { stdout, stderr } = await run(python.path, ['-c', script, ca, cert, key, host]);
  assert.equal(stdout, 'client.test', stderr);
});

test('nginx serves with one and verifies the other', { needs: [nginx] }, async () => {
  const { ca, server } = await certificates();
  const { cert, key } = pemFiles(server);
  const [folder, port] = [tempDir(), await freePort()];
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
  const config = `
    daemon off; master_process off; pid nginx.pid; events {}
    http {
      access_log off; ${temporary.map((kind) => `${kind}_temp_path ${kind};`).join(' ')}
      server {
        listen 127.0.0.1:${port} ssl; ssl_certificate ${cert}; ssl_certificate_key ${key};
        ssl_client_certificate ${pemFiles(ca).cert}; ssl_verify_client on;
        location / { return 200 "$ssl_client_verify $ssl_client_s_dn"; }
      }
    }`;
  writeFileSync(join(folder, 'nginx.conf'), config);
  await start(nginx.path, ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], { port });
  assert.equal(await getWithNode(`https://127.0.0.1:${port}/`), 'SUCCESS CN=client.test');
});

// Chromium has no flag that adds a CA, so this trusts the server's key instead.
test('Chromium reads the certificate and connects', { needs: [chromium] }, async () => {
  const { publicKey } = new X509Certificate((await certificates()).server.cert);
  const spki = publicKey.export({ type: 'spki', format: 'der' });
  const { chromium: launcher } = await import('playwright-core');
  const browser = await launcher.launchPersistentContext(tempDir(), {
    executablePath: chromium.path,
    args: [
      `--ignore-certificate-errors-spki-list=${createHash('sha256').update(spki).digest('base64')}`,
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
      '--no-proxy-server',
    ],
  });
  defer(() => browser.close());
  const page = await browser.newPage();
  assert.equal(await (await page.goto(await serve(false))).text(), 'anonymous');
});

test.run();
