import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Form } from 'wirelathe/form';
import { assert, corpus, fails, suite, tempDir } from '../../../support/harness.js';
import { chunksOf, partsOfForm } from './support.js';

const test = suite('Form');
const browserCases = corpus('multipart-encode');

test('writes parts as a browser does, in the order added', async () => {
  const form = new Form({ boundary: 'b' })
    .field('né "x"\r\n', 'a\nb\r雪')
    .data('f', Buffer.from('hi'), { filename: 'a"\n\\é.bin', contentType: 'a/b' })
    .field('j', '{}', { contentType: 'application/json' });
  const expected = [
    '--b',
    'Content-Disposition: form-data; name="né %22x%22%0D%0A"',
    '',
    'a\nb\r雪',
    '--b',
    'Content-Disposition: form-data; name="f"; filename="a%22%0A\\é.bin"',
    'Content-Type: a/b',
    '',
    'hi',
    '--b',
    'Content-Disposition: form-data; name="j"',
    'Content-Type: application/json',
    '',
    '{}',
    '--b--',
    '',
  ].join('\r\n');
  assert.equal(form.contentType, 'multipart/form-data; boundary=b');
  assert.equal(String(await form.toBuffer()), expected);
  assert.equal(String(Buffer.concat(await chunksOf(form))), expected);
  assert.equal(await form.length(), Buffer.byteLength(expected));
});

test('an empty form is its closing boundary', async () => {
  assert.equal(String(await new Form({ boundary: 'b' }).toBuffer()), '--b--\r\n');
});

test('the boundary is random and unquoted; a given one is quoted if it has to be', async () => {
  assert.match(new Form().contentType, /^multipart\/form-data; boundary=[\w-]{32,70}$/);
  assert.notEqual(new Form().contentType, new Form().contentType);
  const form = new Form({ boundary: 'a b:c' }).field('a', '1');
  assert.equal(form.contentType, 'multipart/form-data; boundary="a b:c"');
  assert.equal((await partsOfForm(form))[0].data, '1');
});

test('a file part is named and typed by its options, else by what it is', async () => {
  const path = join(tempDir(), 'photo.PNG');
  writeFileSync(path, 'x');
  const form = new Form()
    .file('f', path)
    .file('f', path, { filename: 'dir/notes.txt' })
    .file('f', path, { filename: 'png' })
    .file('f', path, { contentType: 'a/b' })
    .data('f', 'x')
    .data('f', 'x', { filename: 'a.unheard-of' })
    .data('f', new Blob(['x'], { type: 'c/d' }))
    .data('f', new File(['x'], 'a.pdf'))
    .data('f', new File(['x'], 'a.pdf', { type: 'c/d' }), { filename: 'b', contentType: 'e/f' });
  assert.deepEqual(
    (await partsOfForm(form)).map(({ filename, contentType, data }) => [
      filename,
      contentType,
      data,
    ]),
    [
      ['photo.PNG', 'image/png'],
      ['dir/notes.txt', 'text/plain'],
      ['png', 'application/octet-stream'],
      ['photo.PNG', 'a/b'],
      ['blob', 'application/octet-stream'],
      ['a.unheard-of', 'application/octet-stream'],
      ['blob', 'c/d'],
      ['a.pdf', 'application/pdf'],
      ['b', 'e/f'],
    ].map((head) => [...head, 'x']),
  );
});

test('twenty fields and a small file are one chunk, and many are bounded chunks', async () => {
  const form = new Form().data('f', Buffer.alloc(10_240), { filename: 'a.png' });
  for (let count = 0; count < 20; count++) form.field(`name${count}`, 'value');
  assert.equal((await chunksOf(form)).length, 1);
  for (let count = 0; count < 2000; count++) form.field('more', 'x'.repeat(1000));
  form.field('long', 'é'.repeat(2 ** 20)).data('large', Buffer.alloc(2 ** 21));
  const chunks = await chunksOf(form);
  assert.ok(chunks.length < 100 && chunks.every(({ length }) => length > 0 && length <= 2 ** 18));
  assert.equal(Buffer.concat(chunks).length, await form.length());
});

test('Form.from makes line ends CRLF, except in filenames, and guesses no type', async () => {
  const data = new FormData();
  data.append('a\nb', '1\r2\n3\r\n');
  data.append('c\r', new File(['x\n'], 'd\n.png'));
  data.append('e', new Blob(['y'], { type: 'a/b' }));
  const parts = await partsOfForm(Form.from(data));
  assert.deepEqual(
    parts.map(({ name, filename, contentType, data }) => [name, filename, contentType, data]),
    [
      ['a\r\nb', undefined, undefined, '1\r\n2\r\n3\r\n'],
      ['c\r\n', 'd\n.png', 'application/octet-stream', 'x\n'],
      ['e', 'blob', 'a/b', 'y'],
    ],
  );
});

test('Form.from gives the bytes of the web platform tests', { needs: [browserCases] }, async () => {
  assert.ok(browserCases.cases.length > 0);
  for (const { id, name, value, filename, expect } of browserCases.cases) {
    const data = new FormData();
    data.append(name, value ?? new File([], filename, { type: 'text/plain' }));
    const form = Form.from(data);
    const line = `--${form.contentType.split('=')[1]}`;
    const file =
      expect.filename === null ? '' : `; filename="${expect.filename}"\r\nContent-Type: text/plain`;
    const head = `Content-Disposition: form-data; name="${expect.name}"${file}`;
    const wire = `${line}\r\n${head}\r\n\r\n${expect.value}\r\n${line}--\r\n`;
    assert.equal((await form.toBuffer()).toString('latin1'), wire, id);
  }
});

test('bad input is refused at once, and leaves the form as it was', async () => {
  const form = new Form({ boundary: 'b' });
  const calls = [
    [() => form.field(undefined, 'x'), /name must be a string/],
    [() => form.field('a', undefined), /value of "a" must be a string/],
    [() => form.field('a', 'x', { contentType: 'a/b\r\nX: y' }), /contentType/],
    [() => form.file('a', undefined), /path/],
    [() => form.file('a', 'x', { contentType: '' }), /contentType/],
    [() => form.data('a', 'x', { filename: 1 }), /filename must be a string/],
    [() => form.data('a', 'x', { size: -1 }), /size/],
    [() => form.data('a', {}), /content must be/],
    [() => form.field('a', 'x\r\n--b--'), /"a" holds the boundary/],
    [() => form.data('a', new TextEncoder().encode('--b')), /"a" holds the boundary/],
    [() => Form.from({ a: 'b' }), /FormData/],
    ...['', 'a ', 'a"b', 'a\r\n', 'é', 'x'.repeat(71), 7].map((boundary) => [
      () => new Form({ boundary }),
      /boundary/,
    ]),
  ];
  for (const [call, message] of calls) await fails(call, 'INVALID_ARGUMENT', message);
  assert.equal(String(await form.toBuffer()), '--b--\r\n');
  assert.match(new Form({ boundary: 'x'.repeat(70) }).contentType, /=x{70}$/);
});

test.run();
