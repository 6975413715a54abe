// Compressed request bodies, whole, cut and damaged, beside what zlib makes of them.

import assert from 'node:assert/strict';
import zlib from 'node:zlib';
import { serve } from 'wirelathe/server';
import { exchange, socketPath } from '../wire.js';

const MAX_BYTES = 20_000;
const quickly = { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 2 } };
const CODINGS = {
  gzip: [zlib.gzipSync, zlib.gunzipSync],
  deflate: [zlib.deflateSync, zlib.inflateSync],
  br: [(bytes) => zlib.brotliCompressSync(bytes, quickly), zlib.brotliDecompressSync],
  ...(zlib.zstdCompressSync && { zstd: [zlib.zstdCompressSync, zlib.zstdDecompressSync] }),
};

const path = socketPath('compressed');
await serve({ path, maxBodyBytes: MAX_BYTES, onError() {} }, async (request, response) => {
  if (request.path === '/text') response.send(await request.text());
  else response.send((await request.form()).fields.get('a') ?? '');
});

const FORMS = {
  '/text': ['text/plain', (text) => text],
  '/encoded': ['application/x-www-form-urlencoded', (text) => `a=${text}`],
  '/multipart': [
    'multipart/form-data; boundary=B',
    (text) => `--B\r\nContent-Disposition: form-data; name=a\r\n\r\n${text}\r\n--B--\r\n`,
  ],
};

export function generate(random) {
  const target = random.pick(Object.keys(FORMS));
  const text = random.text(1, 200, 'abcdef012').repeat(random.oneIn(6) ? random.below(400) + 1 : 1);
  const codings = random.list(1, random.oneIn(4) ? 3 : 1, () => random.pick(Object.keys(CODINGS)));
  const plain = Buffer.from(FORMS[target][1](text));
  const whole = codings.reduce((bytes, name) => CODINGS[name][0](bytes), plain).toString('latin1');
  const damage = random.pick(['none', 'cut', 'edited']);
  let body = whole;
  if (damage === 'cut') body = whole.slice(0, 1 + random.below(whole.length - 1));
  if (damage === 'edited') body = random.mutate(whole, ['\x1f\x8b\x08', '\0\0\0\0', whole]);
  const isChunked = random.oneIn(2);
  return { target, text, codings, damage, isChunked, pieces: random.cut(body) };
}

/** What zlib decodes from `body`, if it is sound. */
function decodedByZlib(body, codings) {
  try {
    const decode = (bytes, name) => CODINGS[name][1](bytes, { maxOutputLength: MAX_BYTES });
    return codings.reduceRight(decode, Buffer.from(body, 'latin1')).toString('latin1');
  } catch {
    return undefined;
  }
}

export async function check({ target, text, codings, damage, isChunked, pieces }) {
  const body = pieces.join('');
  const [type, wrap] = FORMS[target];
  const framing = isChunked ? 'Transfer-Encoding: chunked' : `Content-Length: ${body.length}`;
  const fields = `Host: a\r\nContent-Type: ${type}\r\nContent-Encoding: ${codings}\r\n${framing}`;
  const chunks = [...pieces, ''].map((piece) => `${piece.length.toString(16)}\r\n${piece}\r\n`);
  const head = `POST ${target} HTTP/1.1\r\n${fields}\r\n\r\n`;
  const reply = await exchange(path, [head, ...(isChunked ? chunks : pieces)]);
  const [, status, got] =
    /^HTTP\/1\.1 (\d+) .*?\r\n\r\n(.*)$/s.exec(reply) ?? assert.fail('no reply');
  assert.match(status, /^(200|400|413|415)$/, got);
  if (damage === 'none') assert.equal(status, wrap(text).length > MAX_BYTES ? '413' : '200', got);
  if (status !== '200') return `${damage} ${status}`;
  // Only a trailer may be missing from a body that passes.
  if (damage !== 'edited') assert.equal(got, text);
  const theirs = target === '/text' ? decodedByZlib(body, codings) : undefined;
  // zlib may stop at the end of a first stream where we read on, and its zstd passes a cut one.
  if (theirs && /^\w+$/.test(theirs) && !codings.includes('zstd'))
    assert.ok(got.startsWith(theirs));
  return `${damage} 200`;
}
