// Content codings: every kind, every cut, and bombs.

import { randomBytes } from 'node:crypto';
import zlib, { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { assert, fails, sleep, suite, until } from '../../../support/harness.js';
import { reply } from '../../../support/scripted-server.js';
import { pair } from '../support.js';

const test = suite('client decompression');

const TEXT = 'The same words, and the same words again.';
const encoded = (coding, bytes) => reply(200, bytes, `Content-Encoding: ${coding}`);
const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));

/** Sends the body a byte to a chunk, which is how the decoder then gets it. */
function trickled(coding, bytes) {
  const head = `HTTP/1.1 200 OK\r\nContent-Encoding: ${coding}\r\nTransfer-Encoding: chunked\r\n\r\n`;
  return join(head, ...Array.from(bytes, (byte) => join('1\r\n', [byte], '\r\n')), '0\r\n\r\n');
}

const KINDS = [
  ['gzip', 'gzip', gzipSync, 8],
  ['deflate', 'deflate', deflateSync, 4],
  ['raw deflate', 'Deflate', deflateRawSync],
  ['brotli', 'BR', brotliCompressSync],
  ['a stack', 'x-gzip, identity,br', (text) => brotliCompressSync(gzipSync(text))],
];

for (const [name, coding, pack, trailerBytes = 0] of KINDS) {
  const bytes = pack(TEXT);

  test(`${name} is decoded whole, byte by byte, and when empty`, async () => {
    const bodies = [bytes, Buffer.alloc(0), pack('')];
    const { server, client } = await pair(
      bodies.flatMap((b) => [encoded(coding, b), trickled(coding, b)]),
    );
    for (const want of [TEXT, TEXT, '', '', '', '']) assert.equal(await client.getText('/'), want);
    assert.equal(server.connections, 1);
  });

  test(`${name} that is cut anywhere in its data fails`, async () => {
    const data = bytes.subarray(0, bytes.length - trailerBytes);
    const broken = Array.from({ length: data.length - 1 }, (_, at) => data.subarray(0, at + 1));
    const wires = broken.flatMap((body) => [encoded(coding, body), trickled(coding, body)]);
    const { client } = await pair(wires);
    for (const _wire of wires)
      await fails(client.getData('/'), 'DECODE', /127.0.0.1.*cut or corrupt/);
  });
}

test('a wrong checksum fails', async () => {
  const bytes = gzipSync(TEXT);
  bytes[bytes.length - 6] ^= 1;
  const { client } = await pair(encoded('gzip', bytes));
  await fails(client.getData('/'), 'DECODE', /data check/);
  await fails(async () => (await client.stream('/')).readStream(), 'DECODE');
});

test('harmless endings pass: members, padding, junk, a stray or missing checksum', async () => {
  const cases = [
    ['gzip', join(gzipSync('a'), gzipSync('b'))],
    ['gzip', join(gzipSync('ab'), Buffer.alloc(3000))],
    ['gzip', join(gzipSync('ab'), '\n')],
    ['gzip', join(gzipSync('ab'), '<!-- cached -->')],
    ['br', join(brotliCompressSync('ab'), '\r\n')],
    ['gzip', gzipSync('ab').subarray(0, -8)],
    ['deflate', deflateSync('ab').subarray(0, -4)],
    ['deflate', deflateSync('ab').subarray(2)],
  ];
  const wires = cases.flatMap((each) => [encoded(...each), trickled(...each)]);
  const { client } = await pair(wires);
  for (const _wire of wires) assert.equal(await client.getText('/'), 'ab');
});

test('padding that comes late is still waited for', async () => {
  const wire = encoded('deflate', join(deflateSync('ab'), Buffer.alloc(200_000)));
  const { client } = await pair(async (_request, socket) => {
    socket.write(wire.subarray(0, 100_000));
    return sleep(50, wire.subarray(100_000));
  });
  assert.equal(await client.getText('/'), 'ab');
});

test('unknown codings, parts and decompress: false pass through', async () => {
  const bytes = gzipSync(TEXT);
  const part = (range) =>
    reply(206, bytes, 'Content-Encoding: gzip', `Content-Range: bytes ${range}`);
  const { client } = await pair([
    encoded('utf-8', bytes),
    encoded('zork, gzip', bytes),
    part(`0-${bytes.length - 1}/999`),
    encoded('gzip', bytes),
    part(`0-${bytes.length - 1}/${bytes.length}`),
  ]);
  for (const decompress of [true, true, true, false]) {
    assert.deepEqual(await client.getData('/', { decompress }), bytes);
  }
  assert.equal(await client.getText('/'), TEXT);
});

test('a range asks for no coding, unless the caller chose one', async () => {
  const headers = { Range: 'bytes=0-9' };
  const echo = (request) => reply(206, request.headers['accept-encoding']);
  const { client } = await pair(echo);
  assert.equal(await client.getText('/', { headers }), 'identity');
  assert.equal(await (await client.fetch('/', { headers })).text(), 'identity');
  assert.equal(await (await pair(echo, { headers })).client.getText('/'), 'identity');
  const chosen = { 'Accept-Encoding': 'gzip, deflate, br' };
  const other = await pair(echo, { headers: chosen });
  assert.equal(await other.client.getText('/', { headers }), 'gzip, deflate, br');
  assert.equal(await client.getText('/'), 'gzip, deflate, br');
});

test('gzip without its trailer fails if the HTTP body is cut', async () => {
  const wire = encoded('gzip', gzipSync(TEXT)).subarray(0, -8);
  const { client } = await pair((_request, socket) => socket.end(wire));
  await fails(client.getData('/'), 'UNEXPECTED_EOF');
});

test('zstd is decoded where Node can, and refused elsewhere', async () => {
  // One raw block that holds 'ab' (RFC 8878 §3.1.1).
  const { client } = await pair(encoded('zstd', Buffer.from('28b52ffd20021100006162', 'hex')));
  const text = client.getText('/', { headers: { 'Accept-Encoding': 'zstd' } });
  if (zlib.createZstdDecompress) assert.equal(await text, 'ab');
  else await fails(text, 'DECODE', /zstd needs Node/);
});

test('a transfer coding comes off too', async () => {
  const wire = trickled('br', gzipSync(brotliCompressSync(TEXT))).toString('latin1');
  const { client } = await pair(wire.replace('chunked', 'gzip, chunked'));
  assert.equal(await client.getText('/'), TEXT);
});

test('five codings are decoded, and six are refused', async () => {
  const layered = (count) => {
    const codings = Array(count).fill('gzip');
    return encoded(
      codings.join(),
      codings.reduce((bytes) => gzipSync(bytes), TEXT),
    );
  };
  const { client } = await pair([layered(5), layered(6)]);
  assert.equal(await client.getText('/'), TEXT);
  await fails(client.getText('/'), 'DECODE', /more than 5/);
});

test('a large body is decoded under backpressure', async () => {
  const bytes = randomBytes(4_000_000);
  const { client } = await pair(encoded('gzip, gzip', gzipSync(gzipSync(bytes))));
  const response = await client.stream('/');
  await until(() => response.buffered >= 2 ** 16);
  assert.ok(bytes.equals(await response.readStream()));
});

test('a bomb stops at maxBodyBytes, and waits for a slow reader', async () => {
  // A few kilobytes that stand for 16 GiB.
  const member = gzipSync(Buffer.alloc(2 ** 24));
  const { client } = await pair(encoded('gzip, gzip', gzipSync(join(...Array(1024).fill(member)))));
  await fails(client.getData('/', { maxBodyBytes: 2 ** 20 }), 'LIMIT_EXCEEDED', /maxBodyBytes/);
  const before = process.memoryUsage().arrayBuffers;
  const response = await client.stream('/');
  await response.readExactly(100_000);
  await sleep(300);
  assert.ok(response.buffered < 2 ** 20);
  assert.ok(process.memoryUsage().arrayBuffers - before < 2 ** 23);
  await response.close();
});

test.run();
