import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { Form } from 'wirelathe/form';
import { assert, fails, suite, tempDir, until } from '../../../support/harness.js';
import { run } from '../../../support/programs.js';
import { chunksOf, partsOfForm } from './support.js';

const test = suite('Form content');
const descriptors = fs.existsSync('/proc/self/fd') ? {} : { missing: 'needs /proc/self/fd' };

function fileOf(content) {
  const path = join(tempDir(), 'file.bin');
  fs.writeFileSync(path, content);
  return path;
}

async function* spell(...words) {
  for (const word of words) yield Buffer.from(word);
}

test('every kind of content arrives, with an exact length, on passes that overlap', async () => {
  const large = randomBytes(1_300_000);
  const form = new Form()
    .file('disk', fileOf(large))
    .file('empty', fileOf(''))
    .data('bytes', new Uint8Array([0, ...large]).subarray(1))
    .data('text', 'é')
    .data('blob', new Blob([large]))
    .data('function', () => spell('a', '', 'b'), { size: 2 });
  const length = await form.length();
  const [parts, body] = await Promise.all([partsOfForm(form), form.toBuffer()]);
  const bytes = large.toString('latin1');
  assert.ok(parts.map((part) => part.data).join('|') === `${bytes}||${bytes}|Ã©|${bytes}|ab`);
  assert.equal(body.length, length);
  assert.equal(form.replayable, true);
});

test('the length is unknown if one size is', async () => {
  const form = new Form().field('a', 'b').data('c', () => spell('d'));
  assert.equal(await form.length(), undefined);
  assert.equal((await partsOfForm(form))[1].data, 'd');
});

test('chunks share no memory with the sources or with later passes', async () => {
  async function* reusing() {
    const scratch = Buffer.alloc(3);
    for (const letter of 'abc') yield scratch.fill(letter);
  }
  const form = new Form()
    .data('reusing', reusing)
    .data('small', Buffer.from('small'))
    .data('large', randomBytes(100_000))
    .file('disk', fileOf(randomBytes(1_600_000)));
  const chunks = await chunksOf(form);
  const first = Buffer.concat(chunks);
  assert.ok(first.includes('aaabbbccc'));
  for (const chunk of chunks) chunk.fill(0);
  assert.ok(first.equals(await form.toBuffer()));

  const copies = [];
  for await (const borrowed of form.chunks(true)) copies.push(Buffer.from(borrowed));
  assert.ok(first.equals(Buffer.concat(copies)));
});

test('a head is not held back by a slow source, and leaving early ends the source', async () => {
  const stream = new Readable({ read() {} });
  const chunks = new Form().field('a', 'b').data('slow', stream)[Symbol.asyncIterator]();
  assert.match(String((await chunks.next()).value), /name="slow"[^-]*Content-Type: .*\r\n\r\n$/);
  stream.push('x');
  assert.equal(String((await chunks.next()).value), 'x');
  await chunks.return();
  assert.ok(stream.destroyed);
});

test('a one-shot iterable makes a second pass fail before its first byte', async () => {
  const form = new Form().field('a', 'b').data('once', spell('x'));
  assert.equal(form.replayable, false);
  const overlapping = form[Symbol.asyncIterator]();
  await overlapping.next();
  assert.equal((await partsOfForm(form))[1].data, 'x');
  await fails(form[Symbol.asyncIterator]().next(), 'INVALID_STATE', /"once".*already read/);
  await fails(overlapping.next(), 'INVALID_STATE');
});

test('a part that differs from its declared size fails, and no byte too many leaves', async () => {
  for (const content of ['abc', Buffer.from('abc'), new Blob(['abc']), () => spell('a', 'bc')]) {
    const formOf = (size) => new Form().data('part', content, { size });
    await fails(formOf(4).toBuffer(), 'LENGTH_MISMATCH', /"part".* 4 bytes, but has only 3/);
    const sent = [];
    const send = async () => {
      for await (const chunk of formOf(2)) sent.push(chunk);
    };
    await fails(send, 'LENGTH_MISMATCH', /"part".* 2 bytes, but has more/);
    assert.doesNotMatch(sent.join(''), /abc$/);
  }
});

test('a source that fails gives its cause, even a stream that failed before its turn', async () => {
  const stream = fs.createReadStream(join(tempDir(), 'absent'));
  const form = new Form().data('a', stream);
  await until(() => stream.closed);
  assert.equal((await fails(form.toBuffer(), 'CALLBACK')).cause.code, 'ENOENT');
});

test('a missing file or a folder fails with its path', async () => {
  for (const path of [join(tempDir(), 'absent'), tempDir()]) {
    const form = new Form().file('a', path);
    assert.ok((await fails(form.length(), 'FILE')).message.includes(path));
    await fails(form.toBuffer(), 'FILE');
  }
});

for (const [change, size] of [
  ['shrank', 1_999_999],
  ['grew', 2_000_001],
]) {
  test(`a file that ${change} after length() fails before its first byte, until measured anew`, async () => {
    const path = fileOf(Buffer.alloc(2_000_000));
    const form = new Form().file('a', path);
    await form.length();
    fs.truncateSync(path, size);
    const chunks = form[Symbol.asyncIterator]();
    await chunks.next();
    await fails(chunks.next(), 'FILE', new RegExp(change));
    assert.equal(await form.length(), (await form.toBuffer()).length);
  });

  test(`a file that ${change} while it was read fails`, async () => {
    const path = fileOf(Buffer.alloc(2_000_000));
    const read = async () => {
      for await (const chunk of new Form().file('a', path)) {
        if (chunk[0] === 0) fs.truncateSync(path, size);
      }
    };
    await fails(read, 'FILE', new RegExp(change));
  });
}

test('no file stays open, however a pass ends', { needs: [descriptors] }, async () => {
  const path = fileOf(Buffer.alloc(2_000_000));
  const form = new Form().file('a', path);
  const count = () => fs.readdirSync('/proc/self/fd').length;
  await form.toBuffer();
  const before = count();
  await form.length();
  for await (const chunk of form) if (chunk[0] === 0) break;
  fs.truncateSync(path, 1);
  await fails(form.toBuffer(), 'FILE');
  await until(() => count() <= before);
});

test('a large file passes through in flat memory', async () => {
  const path = fileOf('');
  fs.truncateSync(path, 2 ** 29);
  const script = `
    import { Form } from 'wirelathe/form';
    const form = new Form().file('a', process.argv[1]);
    let left = await form.length();
    for await (const chunk of form) left -= chunk.length;
    console.log(JSON.stringify({ left, mebibytes: process.resourceUsage().maxRSS / 1024 }));`;
  const { stdout, stderr } = await run(process.execPath, [
    '--input-type=module',
    '-e',
    script,
    path,
  ]);
  assert.ok(stdout, stderr);
  const { left, mebibytes } = JSON.parse(stdout);
  assert.equal(left, 0);
  assert.ok(mebibytes < 256, `${mebibytes} MiB resident for a file of 512`);
});

test.run();
