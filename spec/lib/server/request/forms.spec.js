// request.parts and request.form.

import { readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { assert, corpus, fails, sleep, suite, tempDir, until } from '../../../support/harness.js';
import { rawClient, requestText } from '../../../support/raw-client.js';
import {
  codesOf,
  connected,
  flood,
  MiB,
  MULTIPART,
  multipart,
  namesIn,
  settled,
  utf8,
} from '../support.js';

const test = suite('server: forms');
const URL_ENCODED = { 'Content-Type': 'application/x-www-form-urlencoded' };
const LARGE = 'large\r\n--'.repeat(100_000);

/** A server that reads forms into a new folder, and answers with what it read. */
async function formServer(options, serverOptions) {
  const directory = tempDir();
  const parts = await connected(async (request, response) => {
    const { fields, files } = await request.form({ directory, ...options });
    response.sendJson({ fields: [...fields], files });
  }, serverOptions);
  const post = async (body, fields = MULTIPART) => {
    const reply = await (await rawClient(parts.server)).ask('POST', '/', fields, body);
    return reply.status === 200 ? JSON.parse(Buffer.from(reply.body, 'latin1')) : reply;
  };
  return { ...parts, directory, post };
}

test('form keeps fields in order, and gives files generated names', async () => {
  const { post, directory } = await formServer();
  const { fields, files } = await post(
    multipart(
      ['a', utf8('\ufeffé')],
      ['up', LARGE, '../../etc/a.txt', 'Content-Type: text/x\r\n'],
      ['a', '\xe9', undefined, 'Content-Type: text/plain; charset=latin1\r\n'],
      ['unused', '', ''],
      ['empty', '', 'empty.txt'],
      ['nameless', 'bytes', ''],
      ['long', LARGE],
    ),
  );
  assert.ok(fields.pop()[1] === LARGE);
  assert.deepEqual(fields, [
    ['a', '\ufeffé'],
    ['a', 'é'],
  ]);
  assert.deepEqual(
    files.map(({ path, ...file }) => Object.values(file)),
    [
      ['up', '../../etc/a.txt', 'a.txt', 'text/x', LARGE.length],
      ['empty', 'empty.txt', 'empty.txt', 0],
      ['nameless', '', '', 5],
    ],
  );
  assert.deepEqual(namesIn(directory), files.map(({ path }) => basename(path)).sort());
  assert.match(basename(files[0].path), /^[\da-f]{32}$/);
  assert.ok(readFileSync(files[0].path, 'latin1') === LARGE);
});

test('without a directory, files are private and in the temporary folder', async () => {
  const { post } = await formServer({ directory: undefined });
  const [{ path }] = (await post(multipart(['a', 'b', 'c']))).files;
  const { mode } = statSync(path);
  rmSync(path);
  assert.deepEqual([dirname(path), mode & 0o777], [tmpdir(), 0o600]);
});

test('form reads URL-encoded bodies', async () => {
  const { post } = await formServer();
  assert.deepEqual(await post(`?a=1+2&b=%C3%A9${utf8('€')}%ff&&c`, URL_ENCODED), {
    fields: [
      ['?a', '1 2'],
      ['b', 'é€\ufffd'],
      ['c', ''],
    ],
    files: [],
  });
});

const urlEncoded = corpus('urlencoded');
test('form passes the URL-encoded corpus', { needs: [urlEncoded] }, async () => {
  const { post } = await formServer();
  for (const { id, input, expect } of urlEncoded.cases) {
    // The corpus is for URLSearchParams, which ignores `_charset_`; a server must not.
    if (input.includes('_charset_')) continue;
    assert.deepEqual((await post(input, URL_ENCODED)).fields, expect, id);
  }
});

test('a bad form gets its status, and leaves no file', async () => {
  const { post, directory, errors } = await formServer();
  const good = multipart(['a', LARGE, 'a'], ['b', 'small', 'b']);
  for (const [body, fields, status, code] of [
    ['a=b', {}, 415, 'INVALID_CONTENT_TYPE'],
    ['{}', { 'Content-Type': 'application/json' }, 415, 'INVALID_CONTENT_TYPE'],
    [good, { ...MULTIPART, 'Content-Encoding': 'gzip' }, 400, 'DECODE'],
    ['a=b', { ...URL_ENCODED, 'Content-Encoding': 'gzip' }, 400, 'DECODE'],
    [good, { 'Content-Type': 'multipart/form-data' }, 400, 'INVALID_BOUNDARY'],
    [good.slice(0, -10), MULTIPART, 400, 'UNEXPECTED_EOF'],
    [good.replace('--B--', '--B\r\nNo: name\r\n\r\n\r\n--B--'), MULTIPART, 400, 'INVALID_PART'],
  ]) {
    assert.equal((await post(body, fields)).status, status, code);
    assert.deepEqual([codesOf(errors.splice(0)), namesIn(directory)], [[code], []]);
  }
});

const file = (size) => ['f', 'x'.repeat(size), 'f'];
const LIMITS = [
  ['maxFileBytes', 100, (size) => [multipart(file(1), file(size))]],
  ['maxFieldBytes', 100, (size) => [multipart(file(1), ['a', 'x'.repeat(size)])]],
  ['maxFieldBytes', 100, (size) => [`a=${'%41'.repeat(size)}`, URL_ENCODED]],
  ['maxParts', 3, (count) => [multipart(...Array(count).fill(file(1)))]],
  ['maxParts', 3, (count) => ['a=b&'.repeat(count), URL_ENCODED]],
  ['maxBytes', 500, (size) => [multipart(file(size - multipart(file(0)).length))]],
  ['maxBytes', 500, (size) => ['a'.repeat(size), URL_ENCODED]],
];

test('each limit of a form holds just over, and not at, its value', async () => {
  for (const [option, limit, make] of LIMITS) {
    const { post, directory } = await formServer({ [option]: limit });
    const over = await post(...make(limit + 1));
    assert.deepEqual([over.status, namesIn(directory)], [413, []], option);
    assert.match(over.body, new RegExp(option));
    assert.ok((await post(...make(limit))).fields, option);
  }
});

test('the text of a form is capped as a whole, unless maxFieldBytes is higher', async () => {
  const field = (size) => ['a', 'x'.repeat(size)];
  const { post } = await formServer();
  assert.equal((await post(multipart(field(8 * MiB), field(8 * MiB - 100)))).fields.length, 2);
  assert.match((await post(multipart(field(8 * MiB), field(8 * MiB)))).body, /maxBodyBytes/);
  assert.match((await post('a&'.repeat(10_001), URL_ENCODED)).body, /maxParts \(10000\)/);
  const raised = await formServer({ maxFieldBytes: 18 * MiB });
  assert.equal((await raised.post(multipart(field(17 * MiB)))).fields[0][1].length, 17 * MiB);
});

test('a client that leaves in the second file leaves neither', async () => {
  const { client, directory, errors } = await formServer();
  client.send(requestText('POST', '/', MULTIPART, multipart(file(9), file(MiB))).slice(0, -99));
  await until(() => namesIn(directory).length === 2);
  client.socket.destroy();
  await until(() => errors.length > 0);
  assert.deepEqual(namesIn(directory), []);
});

test('parts can be read in every way, and moving on skips one', async () => {
  const path = join(tempDir(), 'saved');
  const reports = [];
  const { client, errors } = await connected(async (request, response) => {
    const seen = [];
    const skipped = [];
    let saving;
    for await (const part of request.parts({ onProgress: (report) => reports.push(report) })) {
      if (part.name === 'text') seen.push(await part.text(), part.headers.get('x-more'));
      else if (part.name === 'bytes') seen.push((await sleep(20, part.bytes())).length);
      else if (part.name === 'save') saving = part.saveTo(path);
      else if (part.name === 'peek') await part[Symbol.asyncIterator]().next();
      else if (part.name === 'over') await fails(part.bytes({ maxBytes: 9 }), 'LIMIT_EXCEEDED');
      else skipped.push(part);
    }
    for (const part of skipped) await fails(part.bytes(), 'INVALID_STATE', /skipped/);
    response.sendJson([...seen, await saving, skipped.map((part) => part.basename)]);
  });
  const body = multipart(
    ['skip', LARGE, 'a/b'],
    ['skip', 'small', 'c'],
    ...['save', 'peek', 'over', 'bytes'].map((name) => [name, LARGE, name]),
    ['text', 'last', undefined, 'X-More: 1\r\n'],
  );
  for (let turn = 0; turn < 2; turn++) {
    const reply = await client.ask('POST', '/', MULTIPART, body);
    assert.deepEqual(errors, []);
    assert.deepEqual(JSON.parse(reply.body), [LARGE.length, 'last', '1', LARGE.length, ['b', 'c']]);
  }
  assert.ok(readFileSync(path, 'latin1') === LARGE);
  assert.equal(reports.at(-1).transferred, body.length);
});

test('leaving the loop over parts keeps the connection', async () => {
  const { client, errors } = await connected(async (request, response) => {
    for await (const part of request.parts()) {
      setTimeout(() => response.send(part.name), 20);
      break;
    }
  });
  for (let turn = 0; turn < 2; turn++) {
    const body = multipart(['a', LARGE], ['b', 'c']);
    assert.equal((await client.ask('POST', '/', MULTIPART, body)).body, 'a');
  }
  assert.deepEqual(errors, []);
});

test('a part whose loop was left fails its reader, and is never cut short in silence', async () => {
  const path = join(tempDir(), 'saved');
  const { client } = await connected(async (request, response) => {
    let saving;
    for await (const part of request.parts()) {
      saving = part.saveTo(path);
      break;
    }
    response.send((await fails(saving, 'INVALID_STATE')).message);
  });
  const reply = await client.ask('POST', '/', MULTIPART, multipart(['a', LARGE]));
  assert.deepEqual([/skipped/.test(reply.body), namesIn(dirname(path))], [true, []]);
});

test('parts sends 100 Continue only for a multipart body, and times out', async () => {
  const { server, errors } = await connected(async (request) => {
    for await (const part of request.parts({ timeoutMs: 50 })) await part.discard();
  });
  const waiting = { Expect: '100-continue', 'Content-Length': 999 };
  assert.equal((await (await rawClient(server)).ask('POST', '/', waiting)).status, 415);
  const client = await rawClient(server);
  assert.equal((await client.ask('POST', '/', { ...MULTIPART, ...waiting })).status, 100);
  assert.equal((await client.send(multipart(file(50)).slice(0, -20)).reply()).status, 408);
  assert.deepEqual(codesOf(errors), ['INVALID_CONTENT_TYPE', 'TIMEOUT']);
});

test('a part that is not being read holds the client back, be it large or one of many', async () => {
  const start = multipart(file(0)).slice(0, -'\r\n--B--\r\n'.length);
  for (const piece of ['x'.repeat(MiB), `${'x'.repeat(MiB / 64)}\r\n${start}`.repeat(64)]) {
    const { client } = await connected(async (request) => {
      for await (const _part of request.parts()) await new Promise(() => {});
    });
    client.send(requestText('POST', '/', { ...MULTIPART, 'Content-Length': 256 * MiB }, start));
    const upload = flood(client, Buffer.from(piece), 128);
    assert.ok((await settled(() => upload.sent)) < 32 * MiB);
  }
});

test.run();
