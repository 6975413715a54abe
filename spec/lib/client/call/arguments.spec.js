// Arguments as programs really pass them.

import { CookieJar, submitRequest } from 'wirelathe/client';
import { assert, defer, fails, sleep, suite } from '../../../support/harness.js';
import { http2Pair, loopback, newClient, OK, pair, tempFile } from '../support.js';

const test = suite('client: arguments');

async function warningsOf(work) {
  const messages = [];
  const onWarning = ({ message }) => messages.push(message);
  const printers = process.listeners('warning');
  process.removeAllListeners('warning').on('warning', onWarning);
  defer(() => {
    process.off('warning', onWarning);
    for (const printer of printers) process.on('warning', printer);
  });
  await work();
  await sleep(0);
  return messages;
}

test('an undefined field is left out, and other values are sent as text', async () => {
  const headers = { Authorization: undefined, A: true, B: new URL('http://a.test/é'), C: 7 };
  const { server, client } = await pair();
  await client.request('/', { headers });
  const seen = [server.requests[0].headers];
  const h2 = await http2Pair((stream, fields) => seen.push(fields) && stream.end('ok'));
  await h2.client.request('/', { headers, userAgent: 1 });
  assert.deepEqual(
    seen.map(({ authorization, a, b, c }) => [authorization, a, b, c]),
    Array(2).fill([undefined, 'true', 'http://a.test/%C3%A9', '7']),
  );
});

test('any container of bytes is a body', async () => {
  const { server, client } = await pair();
  const { buffer } = Uint8Array.from(Buffer.from('..<a/>..'));
  const bodies = [buffer.slice(2, 6), new Uint16Array(buffer, 2, 2), new DataView(buffer, 2, 4)];
  for (const body of bodies) {
    await client.request('/', { body });
    await client.putData('/', body);
    await client.postXml('/', body);
  }
  const seen = server.requests.map(({ headers, body }) => `${headers['content-length']} ${body}`);
  assert.deepEqual(seen, Array(9).fill('4 <a/>'));
});

test('a message about a wrong type shows the type', async () => {
  const { client } = await pair();
  await fails(() => newClient({ version: 2 }), 'INVALID_ARGUMENT', /version .*not (the number )?2/);
  await fails(() => newClient({ cookies: 'a=1' }), 'INVALID_ARGUMENT', /not a string$/);
  await fails(client.request('/', { maxRedirects: '3' }), 'INVALID_ARGUMENT', /string "3"/);
  await fails(
    client.request('/', { signal: new AbortController() }),
    'INVALID_ARGUMENT',
    /not an AbortController/,
  );
  await fails(client.request(undefined), 'INVALID_ARGUMENT', /not undefined/);
  await fails(client.request('/', 'POST'), 'INVALID_ARGUMENT', /not a string/);
});

test('one request cannot change the way that its client connects', async () => {
  const { server, client } = await pair();
  const routing = {
    proxy: server.url,
    tls: { insecure: true },
    secure: true,
    socketPath: '/none',
    lookup: loopback,
    localAddress: '127.0.0.1',
  };
  for (const [name, value] of Object.entries(routing)) {
    const where = new RegExp(`^${name} .* new HttpClient`);
    await fails(client.request('/', { [name]: value }), 'INVALID_ARGUMENT', where);
    await fails(
      client.downloadFile('/', tempFile().file, { [name]: value }),
      'INVALID_ARGUMENT',
      where,
    );
  }
  const error = await client.fetch('/', { proxy: server.url }).catch((thrown) => thrown);
  assert.equal(error.cause.code, 'INVALID_ARGUMENT');
  const proxied = newClient({ proxy: new URL(server.url) });
  await fails(proxied.request(server.url, { proxy: false }), 'INVALID_ARGUMENT');
  assert.equal(server.connections, 0);
});

test('right options raise no warning, even if a request repeats those of its client', async () => {
  const options = () => ({ tls: { insecure: true }, pipelining: 2, timeoutMs: 9000 });
  const { server, client } = await pair(OK, options());
  const { file } = tempFile('x');
  const warnings = await warningsOf(async () => {
    await client.request('/', { ...options(), proxy: false, into: Buffer.alloc(2) });
    await client.getText('/', { convertEol: true });
    await client.postFile('/', file, { fieldName: 'a', fields: {}, contentType: 'a/b' });
    await client.downloadFile('/', file, { resume: true });
    await client.fetch('/', { credentials: 'omit' });
    await submitRequest(server.url, { ...options(), into: Buffer.alloc(2) });
    await (await http2Pair((stream) => stream.end('ok'))).client.request('/');
  });
  assert.deepEqual(warnings, []);
});

test('an unknown or misplaced option raises one warning, and the request is sent', async () => {
  const { client } = await pair();
  const warnings = await warningsOf(async () => {
    for (const _twice of [1, 2]) {
      newClient({ baseURL: 'x', proxy: { url: '127.0.0.1:1', user: 'u' } });
      await client.getJson('/', { timeout: 1, cookies: new CookieJar() }).catch(() => {});
      await client.downloadFile('/', tempFile().file, { resumes: true });
      new CookieJar({ max: 1 });
    }
  });
  const expected = [
    /"user".*"username"/,
    /"baseURL".*"baseUrl"/,
    /"timeout".*"timeoutMs"/,
    /^cookies .*new HttpClient/,
    /"resumes".*"resume"/,
    /"max".*"maxCookies"/,
  ];
  assert.equal(warnings.length, expected.length);
  for (const [at, pattern] of expected.entries()) assert.match(warnings[at], pattern);
});

test('a missing file, options or cookie is named', async () => {
  const { server, client } = await pair();
  await fails(client.postFile('/', null), 'INVALID_ARGUMENT', /path/);
  await fails(client.postFile('/', 'a', null), 'INVALID_ARGUMENT', /options/);
  await fails(client.postFile('/', 'a', { fields: [5] }), 'INVALID_ARGUMENT', /fields/);
  await fails(() => new CookieJar().set(server.url, null), 'INVALID_ARGUMENT', /cookie/);
  assert.equal(server.connections, 0);
});

test.run();
