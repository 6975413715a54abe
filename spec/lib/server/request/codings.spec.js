// Request bodies with a Content-Encoding, and parts with a transfer encoding.

import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import zlib from 'node:zlib';
import { assert, fails, suite, tempDir, until } from '../../../support/harness.js';
import { rawClient, requestText } from '../../../support/raw-client.js';
import {
  CHUNKED,
  chunks,
  codesOf,
  connected,
  flood,
  MiB,
  MULTIPART,
  multipart,
  namesIn,
  settled,
} from '../support.js';

const test = suite('server: codings');
const TEXT = 'The same words, and the same words again.';
const GZIP = { 'Content-Encoding': 'gzip' };
const HAS_ZSTD = zlib.zstdCompressSync !== undefined;

const packer = (pack, options) => (text) =>
  pack(Buffer.from(text, 'latin1'), options).toString('latin1');
const gzip = packer(zlib.gzipSync);
const deflate = packer(zlib.deflateSync);
const bare = packer(zlib.deflateRawSync);
const brotli = packer(zlib.brotliCompressSync);
const zstd = packer(zlib.zstdCompressSync, { params: { [zlib.constants.ZSTD_c_checksumFlag]: 1 } });

/** A form, up to the bytes of its file. */
const OPENING = gzip(multipart(['a', '', 'a']).slice(0, -'\r\n--B--\r\n'.length));

/** `read(coding, body)` gives the text, or the status. It is sent whole, and a byte at a time. */
async function textServer(options) {
  const { server } = await connected(async (request, response) => {
    response.send(await request.text(options));
  });
  const ask = async (fields, body) => {
    const reply = await (await rawClient(server)).ask('POST', '/', fields, body);
    return reply.status === 200 ? reply.body : reply.status;
  };
  return async (coding, body) => {
    const result = await ask({ 'Content-Encoding': coding }, body);
    if (body.length > 200) return result;
    const client = await rawClient(server);
    client.socket.setNoDelay();
    client.send(requestText('POST', '/', { 'Content-Encoding': coding, ...CHUNKED }));
    for (const byte of body) {
      client.send(`1\r\n${byte}\r\n`);
      await new Promise(setImmediate);
    }
    const reply = await client.send(chunks()).reply();
    assert.equal(reply.status === 200 ? reply.body : reply.status, result);
    return result;
  };
}

for (const [name, coding, pack, trailerBytes] of [
  ['gzip', 'GZIP', gzip, 8],
  ['deflate', 'deflate', deflate, 4],
  ['bare deflate', 'deflate', bare, 0],
  ['brotli', 'br', brotli, 0],
  ...(HAS_ZSTD ? [['zstd', 'zstd', zstd, 0]] : []),
  ['a stack', 'x-gzip, identity, UTF-8,br', (text) => brotli(gzip(text)), 0],
]) {
  test(`${name} is decoded, and fails if its data is cut`, async () => {
    const read = await textServer();
    const body = pack(TEXT);
    assert.deepEqual([await read(coding, ''), await read(coding, pack(''))], ['', '']);
    assert.equal(await read(coding, `${body}\r\n\0`), TEXT);
    assert.equal(await read(coding, `${body}<!-- junk -->`), pack === bare ? 400 : TEXT);
    for (let length = 1; length <= body.length; length++) {
      const isWhole = length >= body.length - trailerBytes;
      assert.equal(await read(coding, body.slice(0, length)), isWhole ? TEXT : 400, `${length}`);
    }
    const large = randomBytes(150_000).toString('hex') + 'a'.repeat(300_000);
    if (name !== 'brotli') assert.ok((await read(coding, pack(large))) === large);
  });
}

test('a wrong checksum, a cut later member and plain text all fail', async () => {
  const read = await textServer();
  const flipped = (body, at) =>
    body.slice(0, at) + (body.at(at) === 'x' ? 'y' : 'x') + body.slice(at).slice(1);
  for (const [coding, body] of [
    ['gzip', flipped(gzip(TEXT), -6)],
    ['gzip', flipped(gzip(TEXT), -2)],
    ['gzip', flipped(gzip(TEXT), -6).slice(0, -4)],
    ['gzip', gzip('a') + gzip(TEXT).slice(0, 1)],
    ['gzip', gzip('a') + gzip(TEXT).slice(0, 20)],
    ['gzip, gzip', flipped(gzip(gzip(TEXT)), -6)],
    ['deflate', flipped(deflate(TEXT), -2)],
    ...['gzip', 'deflate', 'br'].flatMap((each) => [
      [each, TEXT],
      [each, '3 apples'],
      [each, '{"a":1}'],
    ]),
  ]) {
    assert.equal(await read(coding, body), 400, `${coding} ${body}`);
  }
});

test('members, the optional fields of a head and a stray checksum pass', async () => {
  const read = await textServer();
  const body = gzip('ab');
  const full = `${body.slice(0, 3)}\x1e${body.slice(4, 10)}\x02\0xyname\0comment\0cc${body.slice(10)}`;
  assert.equal(await read('gzip', full), 'ab');
  assert.equal(await read('gzip', `${gzip('a')}\0\0${gzip('b')}`), 'ab');
  assert.equal(await read('deflate', deflate('a') + deflate('b')), 'ab');
  assert.equal(await read('deflate', deflate('ab').slice(2)), 'ab');
});

test('zstd takes several frames and skippable ones, or is 415 where Node lacks it', async () => {
  const read = await textServer();
  const frame = '\x28\xb5\x2f\xfd\x20\x01\x09\0\0a';
  const skippable = '\x50\x2a\x4d\x18\x02\0\0\0xy';
  const wronglySummed = `${frame.replace('\x20', '\x24')}abcd`;
  for (const [body, want] of [
    [frame, 'a'],
    [skippable + frame + skippable + frame, 'aa'],
    [wronglySummed, 400],
    [TEXT, 400],
  ]) {
    assert.equal(await read('zstd', body), HAS_ZSTD ? want : 415);
  }
});

test('a charset is no coding, and an unknown one is 415', async () => {
  const read = await textServer();
  for (const coding of ['UTF-8', 'utf8', 'ISO-8859-1', 'none', '', 'binary']) {
    assert.equal(await read(coding, 'a'), 'a', coding);
  }
  for (const coding of ['compress', 'base64', 'gzip, zork', 'gzip,'.repeat(6)]) {
    assert.equal(await read(coding, ''), 415, coding);
  }
});

test('json, form and parts decode; bytes, saveTo and iteration give what was sent', async () => {
  const directory = tempDir();
  const path = join(directory, 'saved');
  const ways = {
    json: async (request) => (await request.json()).a,
    form: async (request) => (await request.form()).fields.get('a'),
    file: async (request) => readFileSync((await request.form({ directory })).files[0].path),
    async parts(request) {
      for await (const part of request.parts()) return await part.bytes();
    },
    bytes: (request) => request.bytes(),
    saveTo: (request) => request.saveTo(path).then(() => readFileSync(path)),
    async iterate(request) {
      for await (const chunk of request) return chunk;
    },
    fallback: (request) => request.json().catch(() => request.bytes()),
  };
  const { client, errors } = await connected(async (request, response) => {
    response.send(await ways[request.path.slice(1)](request));
  });
  const large = randomBytes(MiB).toString('latin1');
  for (const [way, fields, body, want = gzip(body)] of [
    ['json', {}, '{"a":"b"}', 'b'],
    ['form', { 'Content-Type': 'application/x-www-form-urlencoded' }, 'a=b', 'b'],
    ['form', MULTIPART, multipart(['a', 'b']), 'b'],
    ['file', MULTIPART, multipart(['a', large, 'a']), large],
    ['parts', MULTIPART, multipart(['a', large, 'a'], ['b', TEXT.repeat(9999)]), large],
    ['bytes', {}, TEXT],
    ['saveTo', {}, TEXT],
    ['iterate', {}, TEXT],
    ['fallback', { 'Content-Encoding': 'zork' }, TEXT],
  ]) {
    const reply = await client.ask('POST', `/${way}`, { ...GZIP, ...fields }, gzip(body));
    assert.ok(reply.body === want, way);
  }
  assert.deepEqual(errors, []);
});

test('a form whose checksum is wrong leaves no file', async () => {
  const directory = tempDir();
  const { client } = await connected((request) => request.form({ directory }));
  const body = `${gzip(multipart(['a', TEXT, 'a'])).slice(0, -8)}12345678`;
  assert.equal((await client.ask('POST', '/', { ...GZIP, ...MULTIPART }, body)).status, 400);
  assert.deepEqual(namesIn(directory), []);
});

test('the limit counts decoded bytes, in every layer', async () => {
  const read = await textServer({ maxBytes: 10 });
  assert.equal(await read('gzip', gzip('0123456789')), '0123456789');
  assert.equal(await read('gzip', gzip('0123456789a')), 413);
  assert.equal(await read('gzip, gzip', gzip(gzip('0123456789'))), '0123456789');
  assert.equal(await read('gzip', gzip('a') + 'junk'.repeat(9999)), 413);
  assert.equal(await read('gzip, gzip', gzip(gzip('a') + '\0'.repeat(MiB))), 413);
  assert.equal(await read('gzip', gzip('').repeat(99)), 413);
});

test('a bomb is refused, or waits for its reader, in flat memory', async () => {
  // A few kilobytes that stand for 16 GiB.
  const bomb = gzip(OPENING + gzip('\0'.repeat(16 * MiB)).repeat(1024));
  let isWaiting = false;
  const { server, client } = await connected(async (request) => {
    if (request.path === '/json') await request.json();
    for await (const _part of request.parts()) {
      isWaiting = true;
      await new Promise(() => {});
    }
  });
  const fields = { 'Content-Encoding': 'gzip, gzip', ...MULTIPART };
  assert.match((await client.ask('POST', '/json', fields, bomb)).body, /maxBodyBytes/);
  const before = process.memoryUsage().arrayBuffers;
  (await rawClient(server)).send(requestText('POST', '/', fields, bomb));
  await until(() => isWaiting);
  const grown = () => Math.round((process.memoryUsage().arrayBuffers - before) / MiB);
  assert.ok((await settled(grown)) < 8);
});

test('a decoder that is not being read holds the client back', async () => {
  const { client } = await connected(async (request) => {
    for await (const _part of request.parts()) await new Promise(() => {});
  });
  client.send(
    requestText('POST', '/', { ...GZIP, ...MULTIPART, 'Content-Length': 256 * MiB }, OPENING),
  );
  const upload = flood(client, zlib.gzipSync(randomBytes(MiB)), 128);
  assert.ok((await settled(() => upload.sent)) < 32 * MiB);
});

test('a compressed upload does not freeze when its handler leaves its parts half read', async () => {
  const handler = async (request, response) => {
    await request.parts()[Symbol.asyncIterator]().next();
    response.send('', { status: 415 });
  };
  const { client } = await connected(handler, { timeoutMs: 60_000 });
  const member = zlib.gzipSync(randomBytes(MiB));
  const fields = { ...GZIP, ...MULTIPART, 'Content-Length': OPENING.length + 30 * member.length };
  client.send(requestText('POST', '/', fields, OPENING));
  const upload = flood(client, member, 30);
  assert.equal((await client.reply()).status, 415);
  await until(() => upload.sent === 30 * member.length);
  assert.equal(await client.rest(), '');
});

test('progress, timeouts, signals and a cut request go by the wire', async () => {
  const reports = [];
  const options = {
    '/progress': () => ({ onProgress: (report) => reports.push(report) }),
    '/timeout': () => ({ timeoutMs: 30 }),
    '/signal': () => ({ signal: AbortSignal.timeout(30) }),
  };
  const { server, client, errors } = await connected(async (request, response) => {
    response.send(await request.text(options[request.path]?.()));
  });
  const body = gzip(TEXT.repeat(99));
  const waiting = { ...GZIP, Expect: '100-continue', 'Content-Length': body.length };
  assert.equal((await client.ask('POST', '/progress', waiting)).status, 100);
  assert.equal((await client.send(body).reply()).body, TEXT.repeat(99));
  assert.deepEqual([reports.at(-1).transferred, reports.at(-1).total], [body.length, body.length]);
  // All of the data is there, and only the HTTP body is short.
  const cut = async (path) =>
    (await rawClient(server)).send(requestText('POST', path, GZIP, body).slice(0, -8));
  assert.equal((await (await cut('/timeout')).reply()).status, 408);
  await (await cut('/signal')).reply();
  (await cut('/')).socket.end();
  await until(() => errors.length === 3);
  assert.deepEqual(codesOf(errors), ['TIMEOUT', 'CANCELED', 'UNEXPECTED_EOF']);
});

const encoded = (name) => `Content-Transfer-Encoding: ${name}\r\n`;

test('form takes transfer encodings off, or refuses them by name', async () => {
  const directory = tempDir();
  const { server } = await connected(async (request, response) => {
    const { fields, files } = await request.form({ directory, maxFieldBytes: MiB });
    response.send(files[0] ? readFileSync(files[0].path) : fields.get('a'));
  });
  const post = async (...part) =>
    (await rawClient(server)).ask('POST', '/', MULTIPART, multipart(['a', ...part]));
  const large = randomBytes(400_000);
  const escaped = large.toString('hex').replace(/../g, '=$&').replace(/.{75}/g, '$&=\r\n');
  for (const [name, sent, want] of [
    ['BASE64', 'w6k=\r\n', '\xc3\xa9'],
    ['base64', 'YQ==Yg', 'ab'],
    ['base64', '', ''],
    ['quoted-printable', '=C3=a9 = \r\nb=\nc = d\r\n=', '\xc3\xa9 bc = d\r\n='],
    ...['7bit', '8bit', 'binary', 'UTF-8'].map((each) => [each, 'a=41', 'a=41']),
  ]) {
    for (const filename of ['f', undefined]) {
      assert.equal((await post(sent, filename, encoded(name))).body, want, sent);
    }
  }
  const lines = large.toString('base64').replace(/.{76}/g, '$&\r\n');
  for (const [name, sent] of [
    ['base64', lines],
    ['quoted-printable', escaped],
  ]) {
    assert.ok((await post(sent, 'f', encoded(name))).body === large.toString('latin1'), name);
  }
  const kept = namesIn(directory);
  for (const [name, sent, status] of [
    ['base64', '\x89PNG', 400],
    ['base64', 'YWJjZ', 400],
    ['x-uuencode', 'a', 415],
    ['gzip', 'a', 415],
  ]) {
    const reply = await post(sent, 'f', encoded(name));
    assert.deepEqual([reply.status, reply.body.includes(name)], [status, true], sent);
  }
  assert.deepEqual(namesIn(directory), kept);
  const compressed = 'Content-Encoding: gzip\r\n';
  assert.equal((await post(gzip('b'), 'f', compressed)).body, gzip('b'));
  assert.equal((await post(btoa(gzip('b')), undefined, compressed + encoded('base64'))).body, 'b');
  assert.match(
    (await post(gzip('b'.repeat(MiB + 1)), undefined, compressed)).body,
    /maxFieldBytes/,
  );
});

test("a part's text is decoded, and its bytes are as they were sent", async () => {
  const { client } = await connected(async (request, response) => {
    const seen = [];
    for await (const part of request.parts()) {
      if (part.name !== 'over') seen.push(String(await part[part.name]()));
      else await fails(part.text({ maxBytes: 1 }), 'LIMIT_EXCEEDED');
    }
    response.sendJson(seen);
  });
  const names = ['text', 'over', 'json', 'bytes'];
  const body = multipart(...names.map((name) => [name, 'NDI=', undefined, encoded('base64')]));
  assert.equal((await client.ask('POST', '/', MULTIPART, body)).body, '["42","42","NDI="]');
});

test.run();
