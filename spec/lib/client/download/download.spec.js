// downloadFile, and resuming it without ever splicing two resources.

import { hash, randomBytes } from 'node:crypto';
import {
  appendFileSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { crc32, gzipSync } from 'node:zlib';
import { limitedCommand, linux, root } from '../../../support/faults.js';
import { assert, fails, posix, suite, until } from '../../../support/harness.js';
import { start } from '../../../support/programs.js';
import { reply } from '../../../support/scripted-server.js';
import { newClient, pair, tempFile } from '../support.js';

const test = suite('client downloads');

const RESUME = { resume: true };
const TAG = 'ETag: "1"';
const DATE = 'Tue, 01 Sep 2020 10:00:00 GMT';
const MODIFIED = `Last-Modified: ${DATE}`;
const NEW = reply(200, 'ABCDEFGHIJ', 'ETag: "2"');
const part = (range, body, ...fields) =>
  reply(206, body, `Content-Range: bytes ${range}`, ...fields);
const cut = (wire, missing) => (_request, socket) => socket.end(wire.subarray(0, -missing));
const asked = ({ headers }) => [headers.range, headers['if-range']].join();

/** Leaves '0123' of '0123456789' on disk. `finish` resumes with a new client, as a later run would. */
async function interrupted(fields, script, name) {
  const { server, client } = await pair([cut(reply(200, '0123456789', ...fields), 6), ...script]);
  const { folder, file } = tempFile('older and longer', name);
  await fails(client.downloadFile('/', file, RESUME), 'UNEXPECTED_EOF');
  assert.equal(readFileSync(file, 'utf8'), '0123');
  const finish = async (options, path = '/') => {
    const size = await newClient().downloadFile(server.url + path, file, { ...RESUME, ...options });
    assert.deepEqual([size, readdirSync(folder).length], [readFileSync(file).length, 1]);
    return readFileSync(file, 'utf8');
  };
  return { server, file, finish };
}

test('a download is decoded, and replaces the file only when it is whole', async () => {
  const packed = reply(200, gzipSync('new'), 'Content-Encoding: gzip');
  const { client } = await pair([reply(404, 'none'), reply(200, 'long'), packed, reply(200)]);
  const { folder, file } = tempFile('old');
  await fails(client.downloadFile('/', file), 'HTTP_STATUS');
  await fails(client.downloadFile('/', file, { maxBodyBytes: 3 }), 'LIMIT_EXCEEDED');
  assert.equal(readFileSync(file, 'utf8'), 'old');
  assert.deepEqual([await client.downloadFile('/', file), readFileSync(file, 'utf8')], [3, 'new']);
  assert.deepEqual([await client.downloadFile('/', file), readdirSync(folder)], [0, ['file.bin']]);
});

for (const [name, fields, validator] of [
  ['an ETag', [TAG, MODIFIED], '"1"'],
  ['a date', [MODIFIED], DATE],
  ['a date beside a weak ETag', ['ETag: W/"1"', MODIFIED], DATE],
]) {
  test(`resume continues by ${name}`, async () => {
    const { server, finish } = await interrupted(fields, [part('4-9/10', '456789', ...fields)]);
    const reports = [];
    assert.equal(await finish({ onProgress: (progress) => reports.push(progress) }), '0123456789');
    assert.deepEqual(server.requests.map(asked), [',', `bytes=4-,${validator}`]);
    assert.equal(server.requests[0].headers['accept-encoding'], 'identity');
    assert.deepEqual([reports.at(-1).transferred, reports.at(-1).total], [10, 10]);
  });
}

for (const [name, ...script] of [
  ['sends it all', NEW],
  ['ignores If-Range', part('4-9/10', 'EFGHIJ', 'ETag: "2"'), NEW],
  ['drops the ETag', part('4-9/10', 'EFGHIJ'), NEW],
  ['has another size', part('4-10/11', 'EFGHIJK', TAG), NEW],
  ['starts elsewhere', part('5-9/10', 'FGHIJ', TAG), NEW],
  ['stops short', part('4-5/10', 'EF', TAG), NEW],
  ['encodes the range', part('4-9/10', 'EFGHIJ', TAG, 'Content-Encoding: gzip'), NEW],
  ['cannot satisfy it', reply(416, 'no'), NEW],
]) {
  test(`resume starts again if the server ${name}`, async () => {
    const { server, finish } = await interrupted([TAG], script);
    assert.equal(await finish(), 'ABCDEFGHIJ');
    assert.deepEqual(
      server.requests.slice(1).map(asked),
      ['bytes=4-,"1"', ','].slice(0, script.length),
    );
  });
}

const replace = (file) => {
  writeFileSync(`${file}.new`, 'mine');
  renameSync(`${file}.new`, file);
};
for (const [name, fields, path, change] of [
  ['there was no validator', []],
  ['the date was too fresh to trust', [MODIFIED, `Date: ${DATE}`]],
  ['the body was encoded', [TAG, 'Content-Encoding: zork']],
  ['the URL is another', [TAG], '/?v=2'],
  ['the file is another', [TAG], '/', replace],
  ['other bytes were written to the file', [TAG], '/', (file) => writeFileSync(file, 'abcd')],
  ['more of them were', [TAG], '/', (file) => writeFileSync(file, 'abcdefg')],
  ['fewer of them were', [TAG], '/', (file) => writeFileSync(file, 'ab')],
]) {
  test(`resume asks for no range if ${name}`, async () => {
    const { server, file, finish } = await interrupted(fields, [NEW]);
    change?.(file);
    assert.equal(await finish({}, path), 'ABCDEFGHIJ');
    assert.equal(asked(server.requests[1]), ',');
  });
}

test('resume survives errors, further cuts, and bytes that somebody appended', async () => {
  const short = `HTTP/1.1 206 OK\r\n${TAG}\r\nContent-Range: bytes 6-9/10\r\n\r\n6`;
  const { server, file, finish } = await interrupted(
    [TAG],
    [
      reply(503, 'later'),
      cut(part('4-9/10', '456789', TAG), 4),
      (_request, socket) => socket.end(short),
      part('7-9/10', '789', TAG),
    ],
    'n'.repeat(255),
  );
  await fails(finish(), 'HTTP_STATUS');
  await fails(finish(), 'UNEXPECTED_EOF');
  await fails(finish(), 'UNEXPECTED_EOF', /1 bytes for a range of 4/);
  appendFileSync(file, 'xyz');
  assert.equal(await finish(), '0123456789');
  assert.equal(asked(server.requests[4]), 'bytes=7-,"1"');
});

test('resume refuses a range that it did not ask for', async () => {
  const odd = part('4-9/10', 'EFGHIJ', TAG);
  const { file, finish } = await interrupted([TAG], [reply(416), odd]);
  await fails(finish(), 'PROTOCOL', /not asked for/);
  await fails(finish({ headers: { Range: 'bytes=1-' } }), 'INVALID_ARGUMENT');
  assert.equal(readFileSync(file, 'utf8'), '0123');
});

test('resume continues after the program was killed', { needs: [linux] }, async () => {
  const script = [reply(200, '0123456789', TAG).subarray(0, -6), part('4-9/10', '456789', TAG)];
  const { server, client } = await pair(script);
  const { folder, file } = tempFile('');
  const source = `import { HttpClient } from 'wirelathe/client';
    await new HttpClient().downloadFile(process.argv[1], process.argv[2], { resume: true });`;
  const child = await start(...limitedCommand(source, { args: [server.url, file] }), { cwd: root });
  await until(() => readFileSync(file, 'utf8') === '0123');
  await until(() => readFileSync(join(folder, '.file.bin.resume'), 'utf8').includes('\n4 '));
  child.kill('SIGKILL');
  assert.equal(await client.downloadFile('/', file, RESUME), 10);
  assert.equal(readFileSync(file, 'utf8'), '0123456789');
});

test('progress leaves out a range that was given up', async () => {
  const { finish } = await interrupted([TAG], [reply(416, 'a longer complaint'), NEW]);
  const totals = new Set();
  await finish({ onProgress: ({ total }) => totals.add(total) });
  assert.deepEqual([...totals], [10]);
});

test('resume into a device leaves no record', { needs: [posix] }, async () => {
  const { client } = await pair(cut(NEW, 6));
  const { folder, file } = tempFile();
  symlinkSync('/dev/null', file);
  await fails(client.downloadFile('/', file, RESUME), 'UNEXPECTED_EOF');
  assert.deepEqual(readdirSync(folder), ['file.bin']);
});

test('resume into a folder fails, and leaves no record', async () => {
  const { client } = await pair(NEW);
  const { folder, file } = tempFile();
  mkdirSync(file);
  await fails(client.downloadFile('/', file, RESUME), 'FILE', /directory/);
  assert.deepEqual(readdirSync(folder), ['file.bin']);
});

/** A file with the record that the first release left beside it. */
function withFormat1({ url }, content) {
  const { folder, file } = tempFile(content);
  // A record names its file's inode and its URL, which are others now.
  const record = readFileSync(
    new URL('../fixtures/format-1.resume', import.meta.url),
    'utf8',
  ).replace(
    hash('sha256', '2171635 http://127.0.0.1:43909/file.bin'),
    hash('sha256', `${statSync(file).ino} ${url}/file.bin`),
  );
  writeFileSync(join(folder, '.file.bin.resume'), record);
  return { folder, file };
}

test('resume continues from a record of the first release, even of a whole file', async () => {
  const { server, client } = await pair([part('4-9/10', '456789', TAG), part('9-9/10', '9', TAG)]);
  for (const content of ['0123', '0123456789']) {
    const { folder, file } = withFormat1(server, content);
    assert.equal(await client.downloadFile('/file.bin', file, RESUME), 10);
    assert.deepEqual(
      [readFileSync(file, 'utf8'), readdirSync(folder)],
      ['0123456789', ['file.bin']],
    );
  }
});

test('a record of format 1 becomes one of format 2, which guards the old bytes too', async () => {
  for (const [found, last, want] of [
    ['012345', part('6-9/10', '6789', TAG), '0123456789'],
    ['x12345', NEW, 'ABCDEFGHIJ'],
  ]) {
    const { server, client } = await pair([cut(part('4-9/10', '456789', TAG), 4), last]);
    const { folder, file } = withFormat1(server, '0123');
    await fails(client.downloadFile('/file.bin', file, RESUME), 'UNEXPECTED_EOF');
    assert.match(readFileSync(join(folder, '.file.bin.resume'), 'utf8'), /^{"format":2,/);
    writeFileSync(file, found);
    await client.downloadFile('/file.bin', file, RESUME);
    assert.deepEqual([readFileSync(file, 'utf8'), server.requests.length], [want, 2]);
  }
});

test('resume continues from a record of format 2, as far as its whole lines go', async () => {
  const { server, client } = await pair(part('4-9/10', '456789', TAG));
  const { folder, file } = tempFile('012345');
  const subject = hash('sha256', `${server.url}/ identity true`);
  const head = `{"format":2,"subject":"${subject}","name":"etag","value":"\\"1\\"","total":10,"codings":""}`;
  writeFileSync(join(folder, '.file.bin.resume'), `${head}\n4 ${crc32('0123')}\n6 12`);
  await client.downloadFile('/', file, RESUME);
  assert.deepEqual([readFileSync(file, 'utf8'), server.requests.length], ['0123456789', 1]);
});

test('resume keeps only what comes before a byte that was changed', async () => {
  const bytes = randomBytes(4_000_000);
  const whole = reply(200, bytes, TAG);
  const { server, client } = await pair([
    cut(whole, 1000),
    ({ headers }) => {
      const from = Number.parseInt(headers.range.slice(6), 10);
      return part(`${from}-3999999/4000000`, bytes.subarray(from), TAG);
    },
  ]);
  const { file } = tempFile();
  await fails(client.downloadFile('/', file, RESUME), 'UNEXPECTED_EOF');
  const changed = readFileSync(file);
  changed[3_500_000] ^= 1;
  writeFileSync(file, changed);
  await client.downloadFile('/', file, RESUME);
  assert.deepEqual([bytes.equals(readFileSync(file)), server.requests.length], [true, 2]);
});

const GZIP = 'Content-Encoding: gzip';
for (const [name, script, options, want = '0123456789'] of [
  ['continues under the same label', [part('4-9/10', '456789', TAG, GZIP)]],
  ['continues without the label', [part('4-9/10', '456789', TAG)]],
  [
    'starts again under another',
    [part('4-9/10', 'EFGHIJ', TAG, 'Content-Encoding: br'), NEW],
    {},
    'ABCDEFGHIJ',
  ],
  ['starts again to be decoded', [reply(200, gzipSync('tar'), GZIP)], { decompress: true }, 'tar'],
]) {
  test(`a download that was saved encoded ${name}`, async () => {
    const { server, finish } = await interrupted([TAG, GZIP], script);
    assert.equal(await finish(options), want);
    assert.equal(asked(server.requests[1]), options?.decompress ? ',' : 'bytes=4-,"1"');
  });
}

test('a download that was decoded leaves no record', async () => {
  const { client } = await pair(cut(reply(200, gzipSync(randomBytes(99_999)), TAG, GZIP), 100));
  const { folder, file } = tempFile('');
  await fails(client.downloadFile('/', file, { ...RESUME, decompress: true }), 'UNEXPECTED_EOF');
  assert.deepEqual(readdirSync(folder), ['file.bin']);
});

const ARCHIVE = gzipSync('a tar');
const labelled = (...fields) => reply(200, ARCHIVE, 'Content-Encoding: gzip', ...fields);
for (const [name, path, script, options, fileName] of [
  ['its URL says so', '/a.tar.gz?v=1#top', labelled()],
  ["its file's name says so", '/latest', labelled(), {}, 'a.TGZ'],
  ['its type says so', '/latest', labelled('Content-Type: application/x-gzip')],
  [
    'its offered name says so',
    '/latest',
    labelled('Content-Disposition: attachment; filename="a b.tar.gz"'),
  ],
  ['a redirect says so', '/latest', [reply(302, '', 'Location: /a.tar.gz?key=1'), labelled()]],
  ['we asked for identity', '/data', labelled(), { headers: { 'Accept-Encoding': 'identity' } }],
  ['it may be resumed', '/data', labelled(), RESUME],
  [
    'it was compressed again',
    '/latest',
    reply(200, gzipSync(ARCHIVE), 'Content-Encoding: gzip, gzip', 'Content-Type: application/gzip'),
  ],
  [
    'the server would compress it again',
    '/a.tar.gz',
    ({ headers }) =>
      headers['accept-encoding'].includes('gzip')
        ? reply(200, gzipSync(ARCHIVE), 'Content-Encoding: gzip')
        : reply(200, ARCHIVE),
  ],
]) {
  test(`an archive is saved as published if ${name}`, async () => {
    const { client } = await pair(script);
    const { file } = tempFile(undefined, fileName);
    assert.equal(await client.downloadFile(path, file, options), ARCHIVE.length);
    assert.deepEqual(readFileSync(file), ARCHIVE);
  });
}

test('other files, error pages and decompress: true are still decoded', async () => {
  const missing = reply(404, ARCHIVE, 'Content-Encoding: gzip');
  const { client } = await pair([labelled('Content-Type: application/x-tar'), labelled(), missing]);
  const { file } = tempFile();
  assert.equal(await client.downloadFile('/a.tar?from=b.gz', file), 5);
  assert.equal(await client.downloadFile('/a.tar.gz', file, { decompress: true }), 5);
  const { response } = await fails(client.downloadFile('/a.tar.gz', file), 'HTTP_STATUS');
  assert.equal(response.text(), 'a tar');
});

test.run();
