// How far a compressed request may grow.

import { randomBytes } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { serveFiles } from 'wirelathe/server';
import { assert, suite, tempDir } from '../../../support/harness.js';
import { connected, MiB, MULTIPART, multipart, namesIn } from '../support.js';

const test = suite('server: growth');
const gzip = (text) => gzipSync(Buffer.from(text, 'latin1')).toString('latin1');
const [BEFORE, AFTER] = multipart(['a', 'whole', 'a'], ['b', '|', 'b']).split('|').map(gzip);
const ZEROS = gzip('\0'.repeat(MiB));
const formOf = (mebibytes, member = ZEROS) => BEFORE + member.repeat(mebibytes) + AFTER;

const WAYS = {
  form: (directory, options) => async (request, response) => {
    await request.form({ ...options, directory });
    response.send('', { status: 201 });
  },
  parts: (_directory, options) => async (request, response) => {
    for await (const part of request.parts(options)) await part.discard();
    response.send('', { status: 201 });
  },
  serveFiles: (directory, options) => serveFiles(directory, { ...options, uploads: true }),
};

async function post(way, body, { options, serverOptions, coding = 'gzip' } = {}) {
  const directory = tempDir();
  const { client } = await connected(WAYS[way](directory, options), serverOptions);
  const reply = await client.ask('POST', '/', { ...MULTIPART, 'Content-Encoding': coding }, body);
  if (reply.status !== 201) assert.deepEqual(namesIn(directory), []);
  return reply;
}

for (const way of Object.keys(WAYS)) {
  test(`${way}: past 16 MiB, a body that has grown over 200 times gets 413`, async () => {
    assert.equal((await post(way, formOf(15))).status, 201);
    const { status, body } = await post(way, formOf(17));
    assert.equal(status, 413);
    assert.match(body, /over 200 times.*maxBodyBytes/);
  });
}

test('the bound holds in every layer, and for junk that no reader sees', async () => {
  for (const inner of [formOf(99), formOf(0) + '\0'.repeat(20 * MiB)]) {
    assert.equal((await post('parts', gzip(inner), { coding: 'gzip, gzip' })).status, 413);
  }
});

test('bytes that have arrived but are not yet decoded allow no growth', async () => {
  let size = 0;
  const { client } = await connected(async (request) => {
    for await (const part of request.parts()) for await (const chunk of part) size += chunk.length;
  });
  const fields = { ...MULTIPART, 'Content-Encoding': 'gzip' };
  assert.equal((await client.ask('POST', '/', fields, formOf(900))).status, 413);
  assert.ok(size <= 16 * MiB, `${size}`);
});

test('a body that grows less, or a caller that has set a size, is not bound', async () => {
  const milder = gzip(
    randomBytes(MiB / 150)
      .toString('latin1')
      .padEnd(MiB, '\0'),
  );
  assert.equal((await post('parts', formOf(20, milder))).status, 201);
  for (const [way, settings] of [
    ['parts', { options: { maxBytes: 21 * MiB } }],
    ['parts', { options: { maxFileBytes: 20 * MiB } }],
    ['parts', { serverOptions: { maxBodyBytes: 21 * MiB } }],
    ['serveFiles', { options: { maxUploadBytes: 21 * MiB } }],
  ]) {
    assert.equal((await post(way, formOf(20), settings)).status, 201);
    assert.equal((await post(way, formOf(22), settings)).status, 413);
  }
});

test.run();
