import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import busboy from 'busboy';
import LegacyFormData from 'form-data';
import { Form } from 'wirelathe/form';
import { partsOf } from '../../../parser/multipart/support.js';
import { assert, defer, program, suite, tempDir } from '../../../support/harness.js';
import { run } from '../../../support/programs.js';

const test = suite('multipart with other programs');
const curl = program('curl');

const TEXT = 'Grüße\r\n--雪';
const FILENAME = 'a "b"; é.png';
const BYTES = randomBytes(3000);
const SENT = [
  ['née', TEXT],
  ['photo', FILENAME, 'image/png', BYTES],
];

function ourForm() {
  return new Form().field('née', TEXT).data('photo', BYTES, { filename: FILENAME });
}

function readByUs(body, contentType) {
  return partsOf(body.toString('latin1'), contentType).map((part) => {
    const data = Buffer.from(part.data, 'latin1');
    if (part.filename === undefined) return [part.name, String(data)];
    return [part.name, part.filename, part.contentType, data];
  });
}

test('busboy reads our form', async () => {
  const form = ourForm();
  const parser = busboy({ headers: { 'content-type': form.contentType }, defParamCharset: 'utf8' });
  const parts = [];
  parser.on('field', (name, value) => parts.push([name, value]));
  parser.on('file', (name, file, { filename, mimeType }) => {
    // busboy leaves a browser's %22 as it is.
    parts.push(buffer(file).then((data) => [name, decodeURIComponent(filename), mimeType, data]));
  });
  await pipeline(Readable.from(form), parser);
  assert.deepEqual(await Promise.all(parts), SENT);
});

test("Node's FormData parser reads our form", async () => {
  const form = ourForm();
  const headers = { 'content-type': form.contentType };
  const [text, [name, file]] = await new Response(await form.toBuffer(), { headers }).formData();
  assert.deepEqual(
    [text, [name, file.name, file.type, Buffer.from(await file.arrayBuffer())]],
    SENT,
  );
});

test("we read Node's FormData", async () => {
  const data = new FormData();
  data.append('née', TEXT);
  data.append('photo', new File([BYTES], FILENAME, { type: 'image/png' }));
  const response = new Response(data);
  const body = Buffer.from(await response.arrayBuffer());
  assert.deepEqual(readByUs(body, response.headers.get('content-type')), SENT);
});

test("we read form-data's", () => {
  const data = new LegacyFormData();
  data.append('née', TEXT);
  data.append('photo', BYTES, { filename: FILENAME });
  assert.deepEqual(readByUs(data.getBuffer(), data.getHeaders()['content-type']), SENT);
});

for (const flags of [[], ['--form-escape']]) {
  test(`we read curl's ${flags}`, { needs: [curl] }, async () => {
    const path = join(tempDir(), 'photo');
    writeFileSync(path, BYTES);
    let received;
    const server = http.createServer(async (request, response) => {
      received = [await buffer(request), request.headers['content-type']];
      response.end();
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    defer(() => server.close());
    const photo = `photo=@${path};filename=${JSON.stringify(FILENAME)};type=image/png`;
    const url = `http://127.0.0.1:${server.address().port}/`;
    const form = ['--form-string', `née=${TEXT}`, '-F', photo];
    const { status, stderr } = await run(curl.path, [
      '-sS',
      '--noproxy',
      '*',
      ...flags,
      ...form,
      url,
    ]);
    assert.equal(status, 0, stderr);
    assert.deepEqual(readByUs(...received), SENT);
  });
}

test.run();
