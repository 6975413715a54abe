// Multipart beside busboy, @fastify/busboy and multipasta (parsing) and form-data (encoding).
// Every parser is fed the same 64 KiB pieces, makes strings of each field's name and value, and
// counts each file's bytes.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import FastifyBusboy from '@fastify/busboy';
import busboy from 'busboy';
import FormData from 'form-data';
import * as multipasta from 'multipasta';
import { Form } from 'wirelathe/form';
import { eachBuild, importEach } from '../harness/builds.js';
import { BOUNDARY, countField, HEADERS } from '../inputs/multipart.js';

/**
 * @typedef {import('../inputs/multipart.js').Tally} Tally
 * @typedef {(pieces: Buffer[], tally: Tally) => void | Promise<void>} Parse
 * @typedef {{ pieces: Buffer[], bytes: number, expected: Tally }} Body
 */

const ours = await importEach('multipart');
const PIECE_BYTES = 64 * 1024;
const ROUND_MS = 80;

/**
 * @param {import('node:stream').Writable} parser Either busboy: their events are alike.
 * @param {Buffer[]} pieces
 * @param {Tally} tally
 * @returns {Promise<void>}
 */
function parseWithBusboy(parser, pieces, tally) {
  return new Promise((resolve, reject) => {
    parser.on('field', (name, value) => countField(tally, name, value));
    parser.on('file', (name, file) => {
      countField(tally, name, '');
      file.on('data', (bytes) => {
        tally.fileBytes += bytes.length;
      });
    });
    parser.on('finish', resolve).on('error', reject);
    for (const piece of pieces) parser.write(piece);
    parser.end();
  });
}

/** @type {Record<string, Parse>} */
const PARSERS = {
  ...eachBuild(({ name }) => ours[name].parse),
  busboy: (pieces, tally) => parseWithBusboy(busboy({ headers: HEADERS }), pieces, tally),
  '@fastify/busboy': (pieces, tally) =>
    parseWithBusboy(
      new FastifyBusboy({ headers: HEADERS, limits: { parts: Infinity, fields: Infinity } }),
      pieces,
      tally,
    ),
  multipasta(pieces, tally) {
    const parser = multipasta.make({
      headers: HEADERS,
      onField(info, value) {
        // Its own decodeField is slower than Buffer's decoder.
        const text = Buffer.isBuffer(value)
          ? value.toString()
          : multipasta.decodeField(info, value);
        countField(tally, info.name, text);
      },
      onFile(info) {
        countField(tally, info.name, '');
        return (bytes) => {
          tally.fileBytes += bytes?.length ?? 0;
        };
      },
      onError: (error) => assert.fail(error._tag),
      onDone() {},
    });
    for (const piece of pieces) parser.write(piece);
    parser.end();
  },
};

/**
 * @param {number} count
 * @returns {[string, string][]} names and values of the sizes that web forms have
 */
function fieldsOf(count) {
  const names = ['id', 'email', 'first_name', 'address[postcode]', 'order[items][quantity]'];
  const values = ['1', 'on', 'Lovelace', 'ada@example.com', 'Please ring twice, and then wait.'];
  return Array.from({ length: count }, (_, index) => [
    `${names[index % names.length]}${index}`,
    `${values[(index * 3 + (index >> 2)) % values.length]}${index}`,
  ]);
}

/**
 * @param {[string, string][]} fields
 * @param {Buffer[]} files
 * @returns {Promise<Body>}
 */
async function bodyOf(fields, files = []) {
  const form = new Form({ boundary: BOUNDARY });
  const expected = { parts: 0, characters: 0, fileBytes: 0 };
  for (const [name, value] of fields) {
    form.field(name, value);
    countField(expected, name, value);
  }
  for (const [index, file] of files.entries()) {
    form.data('upload', file, { filename: `photo ${index}.jpg` });
    countField(expected, 'upload', '');
    expected.fileBytes += file.length;
  }
  const whole = await form.toBuffer();
  const pieces = [];
  for (let at = 0; at < whole.length; at += PIECE_BYTES) {
    pieces.push(whole.subarray(at, at + PIECE_BYTES));
  }
  return { pieces, bytes: whole.length, expected };
}

/**
 * @template T
 * @param {() => T | Promise<T>} work
 * @param {(result: T) => unknown} check
 * @returns {Promise<number>} nanoseconds for each call
 */
async function timed(work, check) {
  const start = performance.now();
  let calls = 0;
  let result;
  for (let batch = 1; performance.now() - start < ROUND_MS; batch = Math.min(batch * 2, 64)) {
    for (let call = 0; call < batch; call++) result = await work();
    calls += batch;
  }
  const elapsedMs = performance.now() - start;
  await check(result);
  return (elapsedMs * 1e6) / calls;
}

/**
 * @param {string} title
 * @param {Body} body
 * @returns {import('../harness/compare.js').Comparison}
 */
function parsing(title, { pieces, bytes, expected }) {
  const perPart = expected.parts > 1;
  const contenders = {};
  for (const [name, parse] of Object.entries(PARSERS)) {
    const work = async () => {
      const tally = { parts: 0, characters: 0, fileBytes: 0 };
      await parse(pieces, tally);
      return tally;
    };
    contenders[name] = async () => {
      const ns = await timed(work, (tally) => assert.deepEqual(tally, expected, name));
      return perPart ? ns / expected.parts : bytes / ns;
    };
  }
  const scale = perPart ? { unit: 'ns/part', better: 'lower' } : { unit: 'GB/s', better: 'higher' };
  return { title: `Multipart, ${title}`, ...scale, rounds: 9, contenders };
}

/** @returns {import('../harness/compare.js').Comparison} */
function encoding() {
  const fields = fieldsOf(20);
  const file = randomBytes(10 * 1024);
  const options = { filename: 'photo.jpg', contentType: 'image/jpeg' };
  const check = async ({ type, length, body }) => {
    const read = await new Response(body, { headers: { 'content-type': type } }).formData();
    assert.equal(length, body.length);
    assert.deepEqual([...read].slice(0, -1), fields);
    assert.deepEqual(Buffer.from(await read.get('upload').arrayBuffer()), file);
  };
  // getBuffer is its quickest way: it skips the streams.
  const theirs = () => {
    const form = new FormData();
    for (const [name, value] of fields) form.append(name, value);
    form.append('upload', file, options);
    const type = form.getHeaders()['content-type'];
    return { type, length: form.getLengthSync(), body: form.getBuffer() };
  };
  return {
    title: 'Encoding a form with a file',
    unit: 'ns',
    better: 'lower',
    contenders: {
      ...eachBuild(
        ({ name }) =>
          () =>
            timed(() => ours[name].encode(fields, file, options), check),
      ),
      'form-data': () => timed(theirs, check),
    },
  };
}

/** @returns {AsyncGenerator<import('../harness/compare.js').Comparison>} */
export default async function* comparisons() {
  const small = Array.from({ length: 100 }, () => randomBytes(1024));
  const files = parsing('100 files of 1 KiB', await bodyOf([], small));
  // busboy and multipasta can parse fields three times slower until they have seen files.
  for (const round of Object.values(files.contenders)) await round();
  yield parsing('100 fields', await bodyOf(fieldsOf(100)));
  yield encoding();
  // The large body comes last, so that collecting it does not disturb the small ones.
  yield parsing('one large file', await bodyOf([], [randomBytes(64 * 2 ** 20)]));
}
