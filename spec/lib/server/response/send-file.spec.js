// response.sendFile: types, conditions, ranges and open handles.

import { randomBytes } from 'node:crypto';
import fs, { truncateSync, utimesSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname } from 'node:path';
import { HttpClient } from 'wirelathe/client';
import { linux, withoutLeaks } from '../../../support/faults.js';
import { assert, defer, fails, suite, until } from '../../../support/harness.js';
import { requestText } from '../../../support/raw-client.js';
import { codesOf, connected, echo, fileWith, MiB, startServer } from '../support.js';

const test = suite('server: sendFile');
const DIGITS = '0123456789';

const sending = (file, options, serverOptions) =>
  connected((_request, response) => response.sendFile(file, options), serverOptions);

async function handleOn(content) {
  const handle = await open(fileWith(content));
  defer(() => handle.close());
  return handle;
}

test('files of every size arrive whole, with progress, and HEAD gets the same head', async () => {
  for (const size of [0, 1, 65_536, 65_537, 3 * MiB + 1]) {
    const content = randomBytes(size);
    const reports = [];
    const { client } = await sending(fileWith(content), { onProgress: (p) => reports.push(p) });
    const { headers, body } = await client.ask('GET', '/');
    assert.ok(body === content.toString('latin1'), `${size}`);
    const head = await client.ask('HEAD', '/');
    assert.deepEqual({ ...head.headers, date: '' }, { ...headers, date: '' });
    const { direction, transferred, total } = reports.at(-1);
    assert.deepEqual([direction, transferred, total], ['send', size, size]);
  }
});

test('the type comes from the caller, the extension, or the content', async () => {
  for (const [name, content, options, type] of [
    ['a.html', '{}', {}, 'text/html; charset=utf-8'],
    ['a.PNG', 'text', {}, 'image/png'],
    ['a.html', '', { contentType: 'a/b' }, 'a/b'],
    ['blob', 'text', { downloadName: 'a.pdf' }, 'application/pdf'],
    ['blob', '{"a":1}', {}, 'application/json'],
    ['blob', '\0\x01{"a":1}', { offset: 2 }, 'application/json'],
    ['a.nonesuch', `<html>${' '.repeat(99_999)}</html>`, {}, 'text/plain; charset=utf-8'],
    ['blob', '\0\x01', {}, 'application/octet-stream'],
  ]) {
    const { client } = await sending(fileWith(content, name), options);
    assert.equal((await client.ask('GET', '/')).headers['content-type'], type, name);
  }
});

test('Range gives one piece, the whole, or 416', async () => {
  const { client } = await sending(fileWith(DIGITS));
  for (const [range, status, body, contentRange] of [
    ['bytes=2-4', 206, '234', 'bytes 2-4/10'],
    ['BYTES=7-', 206, '789', 'bytes 7-9/10'],
    ['bytes=-2', 206, '89', 'bytes 8-9/10'],
    ['bytes=-99', 206, DIGITS, 'bytes 0-9/10'],
    [`bytes=9-${'9'.repeat(400)}`, 206, '9', 'bytes 9-9/10'],
    ['bytes=50-60, ,1-1', 206, '1', 'bytes 1-1/10'],
    ['bytes=10-', 416, '', 'bytes */10'],
    ['bytes=-0', 416, '', 'bytes */10'],
    ...['bytes=0-1,3-4', 'bytes=4-2', 'bytes=a-b', 'bytes=-', 'bytes=', 'lines=1-2'].map((each) => [
      each,
      200,
      DIGITS,
    ]),
  ]) {
    const reply = await client.ask('GET', '/', { Range: range });
    const got = [reply.status, reply.body, reply.headers['content-range']];
    assert.deepEqual(got, [status, body, contentRange], range);
  }
  const empty = await sending(fileWith(''));
  assert.equal((await empty.client.ask('GET', '/', { Range: 'bytes=-1' })).status, 200);
  assert.equal((await empty.client.ask('GET', '/', { Range: 'bytes=0-' })).status, 416);
});

test('a range can lie beyond 4 GiB', async () => {
  const path = fileWith('', 'sparse.bin');
  truncateSync(path, 5 * 2 ** 30);
  const handle = await open(path, 'a');
  await handle.write('end');
  await handle.close();
  const { client } = await sending(path);
  const { body, headers } = await client.ask('GET', '/', { Range: 'bytes=-100000' });
  assert.equal(headers['content-range'], 'bytes 5368609123-5368709122/5368709123');
  assert.deepEqual([body.length, body.slice(-4)], [100_000, '\0end']);
});

test('conditions are weighed in the order of RFC 9110', async () => {
  const path = fileWith(DIGITS);
  const date = 'Sun, 06 Nov 1994 08:49:37 GMT';
  const earlier = 'Sun, 06 Nov 1994 08:49:36 GMT';
  utimesSync(path, 0, Date.parse(date) / 1000 + 0.5);
  const { client } = await sending(path);
  const { etag, 'last-modified': modified, ...others } = (await client.ask('GET', '/')).headers;
  assert.deepEqual([modified, others['accept-ranges']], [date, 'bytes']);
  const Range = 'bytes=0-0';
  for (const [fields, status] of [
    [{ 'If-None-Match': etag, Range }, 304],
    [{ 'If-None-Match': `"a,b", W/${etag}` }, 304],
    [{ 'If-None-Match': '*' }, 304],
    [{ 'If-None-Match': 'junk', 'If-Modified-Since': date }, 200],
    [{ 'If-Modified-Since': date }, 304],
    [{ 'If-Modified-Since': 'Sunday, 06-Nov-94 08:49:37 GMT' }, 304],
    [{ 'If-Modified-Since': 'Sun Nov  6 08:49:37 1994' }, 304],
    [{ 'If-Modified-Since': earlier }, 200],
    [{ 'If-Modified-Since': '2999' }, 200],
    [{ 'If-Match': etag, 'If-Unmodified-Since': earlier }, 200],
    [{ 'If-Match': `W/${etag}` }, 412],
    [{ 'If-Unmodified-Since': earlier }, 412],
    [{ 'If-Unmodified-Since': date }, 200],
    [{ Range, 'If-Range': etag }, 206],
    [{ Range, 'If-Range': date }, 206],
    [{ Range, 'If-Range': `W/${etag}` }, 200],
    [{ Range, 'If-Range': earlier }, 200],
  ]) {
    const reply = await client.ask('GET', '/', fields);
    assert.deepEqual([reply.status, reply.headers.etag], [status, etag], JSON.stringify(fields));
  }
  writeFileSync(path, '9876543210');
  assert.equal((await client.ask('GET', '/', { 'If-None-Match': etag })).body, '9876543210');
});

test('HEAD ignores Range, and If-Range ignores the date of a file that is still new', async () => {
  const path = fileWith(DIGITS);
  const { client } = await sending(path);
  const Range = 'bytes=0-0';
  for (const range of [Range, 'bytes=99-']) {
    const { status, headers } = await client.ask('HEAD', '/', { Range: range });
    assert.deepEqual([status, headers['content-length']], [200, '10']);
  }
  const { now } = Date;
  const written = fs.statSync(path).mtimeMs;
  defer(() => Object.assign(Date, { now }));
  const fields = { Range, 'If-Range': new Date(written).toUTCString() };
  for (const [ageMs, status] of [
    [999, 200],
    [1001, 206],
  ]) {
    Date.now = () => written + ageMs;
    assert.equal((await client.ask('GET', '/', fields)).status, status);
  }
});

test('a file whose stated size is untrue is sent whole, each time', {
  needs: [linux],
}, async () => {
  for (const path of ['/proc/version', '/sys/devices/system/cpu/online']) {
    const want = fs.readFileSync(path, 'latin1');
    const { client } = await sending(path);
    const { status, headers, body } = await client.ask('GET', '/', { 'If-None-Match': '*' });
    assert.deepEqual([status, body, headers.etag], [200, want, undefined]);
    const piece = await (await sending(path, { offset: 1 })).client.ask('GET', '/');
    assert.equal(piece.body, want.slice(1));

    const { url } = await startServer(echo);
    const uploader = new HttpClient();
    defer(() => uploader.close());
    assert.equal((await uploader.putFile(url, path)).text(), want);
    assert.ok((await uploader.postFile(url, path)).text().includes(`\r\n\r\n${want}\r\n--`));
  }
});

test("the caller's validators count, and an error page or a POST has no conditions", async () => {
  const path = fileWith(DIGITS);
  const headers = { etag: '"mine"', 'Accept-Ranges': 'none' };
  const own = (await sending(path, { headers })).client;
  assert.equal((await own.ask('GET', '/', { 'If-None-Match': '"mine"' })).status, 304);
  assert.equal((await own.ask('GET', '/', { Range: 'bytes=0-0' })).body, DIGITS);
  const fields = { Range: 'bytes=0-0', 'If-None-Match': '*' };
  assert.equal((await own.ask('POST', '/', fields)).body, DIGITS);
  const page = await (await sending(path, { status: 404 })).client.ask('GET', '/', fields);
  assert.deepEqual([page.status, page.body], [404, DIGITS]);
});

test('offset and length choose a piece, which stops at the end and has its own ranges', async () => {
  const path = fileWith(DIGITS);
  const tags = new Set();
  for (const [options, body] of [
    [{ offset: 2, length: 3 }, '234'],
    [{ offset: 7, length: 99 }, '789'],
    [{ length: 3 }, '012'],
    [{ offset: 99 }, ''],
  ]) {
    const { client } = await sending(path, options);
    const reply = await client.ask('GET', '/');
    assert.equal(reply.body, body);
    assert.equal((await client.ask('GET', '/', { Range: 'bytes=1-' })).body, body.slice(1));
    tags.add(reply.headers.etag);
  }
  assert.equal(tags.size, 4);
});

test('downloadName may be any text', async () => {
  for (const [downloadName, want] of [
    ['a b.txt', 'filename="a b.txt"'],
    [
      'é "😀" (1%).txt',
      `filename="_ ___ (1_).txt"; filename*=UTF-8''%C3%A9%20%22%F0%9F%98%80%22%20%281%25%29.txt`,
    ],
  ]) {
    const { client } = await sending(fileWith(''), { downloadName });
    const { headers } = await client.ask('GET', '/');
    assert.equal(headers['content-disposition'], `attachment; ${want}`);
  }
  const { client, errors } = await sending(fileWith(''), { downloadName: 'a\r\nb' });
  assert.equal((await client.ask('GET', '/')).status, 500);
  assert.deepEqual(codesOf(errors), ['INVALID_ARGUMENT']);
});

test('a handle is sent from its position, in chunks and without Range, and moves on', async () => {
  const handle = await handleOn(DIGITS);
  await handle.read(Buffer.alloc(1), 0, 1, null);
  const { client } = await sending(handle, { length: 4 });
  await client.ask('HEAD', '/');
  for (const want of ['1234', '5678', '9', '']) {
    const { status, headers, body } = await client.ask('GET', '/', { Range: 'bytes=0-0' });
    assert.deepEqual([status, headers['transfer-encoding'], body], [200, 'chunked', want]);
  }
});

test('with an offset, a handle has a length and ranges, and never moves', async () => {
  const handle = await handleOn(DIGITS);
  const { client } = await sending(handle, { offset: 6 });
  assert.equal((await client.ask('GET', '/')).headers['content-length'], '4');
  assert.equal((await client.ask('GET', '/', { Range: 'bytes=1-2' })).body, '78');
  assert.equal(await handle.readFile('utf8'), DIGITS);
});

test('only a regular file is sent, and after a failure another reply can be', async () => {
  const path = fileWith('');
  const { client, errors } = await connected(async (_request, response) => {
    for (const file of [`${path}.absent`, dirname(path), '/dev/null']) {
      await fails(response.sendFile(file), 'FILE');
    }
    await fails(response.sendFile(path, { offset: -1 }), 'INVALID_ARGUMENT');
    await fails(response.sendFile(path, { signal: AbortSignal.abort() }), 'CANCELED');
    response.send('none', { status: 404 });
  });
  assert.deepEqual([(await client.ask('GET', '/')).status, errors], [404, []]);
});

test('a failure that nobody awaits is answered, unless a catch answers it', async () => {
  const { client, errors } = await connected((request, response) => {
    const sent = response.sendFile('/absent/secret');
    if (request.path === '/caught') sent.catch(() => response.send('', { status: 404 }));
  });
  assert.equal((await client.ask('GET', '/caught')).status, 404);
  assert.equal((await client.ask('GET', '/')).body, 'Internal Server Error\n');
  assert.deepEqual(codesOf(errors), ['FILE']);
});

test('a disk that proves slow is left to the thread pool', async () => {
  const { openSync } = fs;
  let waits = 0;
  const path = fileWith(DIGITS);
  fs.openSync = (...args) => {
    if (args[0] === path)
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200, waits++);
    return openSync(...args);
  };
  defer(() => Object.assign(fs, { openSync }));
  const { client } = await sending(path);
  await until(async () => (await client.ask('GET', '/')).body === DIGITS && waits > 0);
  assert.equal((await client.ask('GET', '/', { Range: 'bytes=1-2' })).body, '12');
  assert.equal(waits, 1);
});

const INTERRUPTIONS = {
  'the file shrinks': [({ path }) => truncateSync(path, 10), /^FILE$/],
  'the signal fires': [({ stop }) => stop.abort(), /^CANCELED$/],
  'the client leaves': [({ client }) => client.socket.resetAndDestroy(), /RESET|CLOSED/],
  'the client stops reading': [({ errors }) => until(() => errors.length > 0), /^TIMEOUT$/, 300],
};

for (const [name, [interrupt, code, timeoutMs]] of Object.entries(INTERRUPTIONS)) {
  test(`when ${name}, there is one error and nothing stays open`, { needs: [linux] }, async () => {
    const path = fileWith('', 'large.bin');
    truncateSync(path, 512 * MiB);
    const stop = new AbortController();
    await withoutLeaks(async () => {
      const { client, errors, server } = await sending(path, { signal: stop.signal, timeoutMs });
      await client.send(requestText('GET', '/')).readHead();
      client.socket.pause();
      await interrupt({ path, stop, client, errors });
      client.socket.resume();
      if (!client.socket.destroyed) assert.ok((await client.rest()).length < 64 * MiB);
      client.socket.destroy();
      await until(() => errors.length > 0 && server.connections === 0);
      assert.match(codesOf(errors).join(), code);
      await server.close();
    });
  });
}

test.run();
