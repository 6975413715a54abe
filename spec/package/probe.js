// A user's program that reaches every dependency that loads on first use. It prints 'ok'.
// It is copied beside an installed package, bundled, and run on other runtimes.

import assert from 'node:assert/strict';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { CookieJar, connect, createCertificate, HttpClient, serve } from 'wirelathe';

async function roundTrip(folder, tls) {
  const [file, copy] = [join(folder, 'a.css'), join(folder, 'copy')];
  const bytes = Buffer.alloc(3e6, 'some text é');
  writeFileSync(file, bytes);
  const server = await serve({ tls }, async (request, response) => {
    if (request.method === 'GET') return response.sendFile(file);
    const { files } = await request.form({ directory: folder });
    await response.sendFile(files[0].path, { headers: { 'Set-Cookie': 'a=1' } });
  });
  const cookies = new CookieJar();
  const trust = tls && { ca: tls.cert };
  const client = new HttpClient({ cookies, tls: trust });
  assert.ok((await client.postFile(server.url, file)).body.equals(bytes));
  assert.equal(cookies.headerFor(server.url), 'a=1');

  const socket = await connect({
    host: '127.0.0.1',
    port: server.port,
    tls: trust,
    encoding: '1252',
  });
  await socket.write('GET / HTTP/1.0\r\n\r\n');
  assert.equal(await socket.readLine(), 'HTTP/1.1 200 OK');
  assert.match(String(await socket.readUntil('\r\n\r\n')), /text\/css/);
  await socket.storeStream(copy, { exactly: bytes.length });
  assert.ok(readFileSync(copy).equals(bytes));
  await Promise.all([socket.close(), client.close(), server.close()]);
}

async function main() {
  const folder = mkdtempSync(join(tmpdir(), 'wirelathe-'));
  await roundTrip(folder, undefined);
  await roundTrip(folder, await createCertificate());
  rmSync(folder, { recursive: true });
  console.log('ok');
}

main();
