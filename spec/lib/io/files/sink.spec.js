// The file sink that the facades write through, and the files that it may meet.

import fs from 'node:fs';
import { join } from 'node:path';
import { FileSink } from '../../../../dist/bundle/internals.js';
import { limited, linux } from '../../../support/faults.js';
import { assert, defer, fails, posix, suite, tempDir } from '../../../support/harness.js';
import { MIB, pattern, sameBytes } from '../../../support/transports.js';

const test = suite('FileSink');
const text = (file) => fs.readFileSync(file, 'utf8');

function folderWithFile(mode = 0o644) {
  const folder = tempDir();
  const file = join(folder, 'file');
  fs.writeFileSync(file, 'old');
  fs.chmodSync(file, mode);
  return { folder, file };
}

async function replace(file, content = 'new', mode = undefined) {
  const sink = await FileSink.replacing(file, mode);
  sink.write(Buffer.from(content));
  await sink.commit();
}

test('replacing shows nothing until commit, and abort leaves no trace', async () => {
  const { folder, file } = folderWithFile();
  const sink = await FileSink.replacing(file);
  assert.equal(sink.write(pattern(MIB)), true);
  assert.equal(sink.write(pattern(MIB)), false);
  await sink.ready();
  assert.equal(text(file), 'old');
  await sink.abort();
  assert.deepEqual([text(file), fs.readdirSync(folder)], ['old', ['file']]);
  await replace(file);
  assert.deepEqual([text(file), fs.readdirSync(folder)], ['new', ['file']]);
});

test('a large file arrives whole across the change to larger blocks', async () => {
  const file = join(tempDir(), 'file');
  const bytes = pattern(48 * MIB);
  const sink = await FileSink.replacing(file);
  for (let at = 0; at < bytes.length; at += 300_000) {
    if (!sink.write(bytes.subarray(at, at + 300_000))) await sink.ready();
  }
  await sink.commit();
  sameBytes(fs.readFileSync(file), bytes);
});

test('replacing keeps the permissions, unless it is given others', async () => {
  const { file } = folderWithFile(0o762);
  await replace(file);
  assert.equal(fs.statSync(file).mode & 0o777, 0o762);
  await replace(file, 'new', 0o600);
  assert.equal(fs.statSync(file).mode & 0o777, 0o600);
});

test('a link is written through; the target of a dangling one is made', async () => {
  const { folder, file } = folderWithFile();
  const [link, dangling] = [join(folder, 'link'), join(folder, 'dangling')];
  fs.symlinkSync(file, link);
  // By way of a second link, whose .. is not the parent that its path suggests.
  fs.mkdirSync(join(folder, 'a/b'), { recursive: true });
  fs.symlinkSync('a/b', join(folder, 'short'));
  fs.symlinkSync('../absent', join(folder, 'a/b/next'));
  fs.symlinkSync('short/next', dangling);
  await Promise.all([replace(link), replace(dangling, 'own')]);
  assert.deepEqual([text(file), fs.readlinkSync(link), text(dangling)], ['new', file, 'own']);
  assert.deepEqual(
    [text(join(folder, 'a/absent')), fs.readlinkSync(dangling)],
    ['own', 'short/next'],
  );
  assert.deepEqual(fs.readdirSync(join(folder, 'a')), ['absent', 'b']);
});

test('replacing keeps the owner and the group', { needs: [linux] }, async () => {
  const { file } = folderWithFile(0o640);
  const ids = process.getuid() === 0 ? [1234, 5678] : [process.getuid(), process.getgroups()[0]];
  fs.chownSync(file, ...ids);
  await replace(file);
  const { uid, gid, mode } = fs.statSync(file);
  assert.deepEqual([text(file), uid, gid, mode & 0o777], ['new', ...ids, 0o640]);
});

/** Makes a method fail with `code` until the test ends. */
function breakMethod(owner, name, code, before) {
  const real = owner[name];
  owner[name] = async function () {
    await before?.(this);
    throw Object.assign(new Error(`${code}: broken, ${name}`), { code });
  };
  defer(() => Object.assign(owner, { [name]: real }));
}

test('all is synced before the rename; a disk that fails then leaves the old file', async () => {
  const { folder, file } = folderWithFile();
  const handle = await fs.promises.open(file);
  await handle.close();
  const seen = [];
  const look = async (synced) => seen.push((await synced.stat()).size, text(file));
  breakMethod(Object.getPrototypeOf(handle), 'sync', 'EIO', look);
  await fails(replace(file, 'longer'), 'FILE', /broken/);
  assert.deepEqual([seen, text(file), fs.readdirSync(folder)], [[6, 'old'], 'old', ['file']]);
  breakMethod(Object.getPrototypeOf(handle), 'sync', 'EINVAL');
  await replace(file);
  assert.equal(text(file), 'new');
});

test('a file that is a mount point is overwritten', { needs: [posix] }, async () => {
  const { folder, file } = folderWithFile();
  breakMethod(fs.promises, 'rename', 'EBUSY');
  await replace(file, 'n');
  assert.deepEqual([text(file), fs.readdirSync(folder)], ['n', ['file']]);
});

test('a path that names a descriptor is written where that stands', {
  needs: [linux],
}, async () => {
  const { folder, file } = folderWithFile();
  const fd = fs.openSync(file, 'w');
  defer(() => fs.closeSync(fd));
  fs.symlinkSync(`/dev/fd/${fd}`, join(folder, 'link'));
  fs.writeSync(fd, '<');
  await replace(`/proc/self/fd/${fd}`, 'a');
  await replace(join(folder, 'link'), 'b');
  const sink = await FileSink.inPlace(`/dev/fd/${fd}`);
  sink.write(Buffer.from('c'));
  await sink.commit();
  fs.writeSync(fd, '>');
  assert.equal(text(file), '<abc>');
});

test('so is a standard output that is a socket, and full', { needs: [linux] }, async () => {
  const source = `
    import { FileSink } from './dist/bundle/internals.js';
    process.stdout.write('');
    const sink = await FileSink.replacing('/dev/stdout');
    sink.write(Buffer.from(JSON.stringify('x'.repeat(5e6))));
    await sink.commit();`;
  assert.equal((await limited(source)).length, 5e6);
});

test('a folder, a loop or a missing folder is FILE, under the name that was given', async () => {
  const { folder, file } = folderWithFile();
  fs.symlinkSync('loop', join(folder, 'loop'));
  for (const path of [
    folder,
    join(folder, 'loop'),
    join(folder, 'no/file'),
    `${folder}/no/`,
    join(file, 'x'),
  ]) {
    const { message } = await fails(replace(path), 'FILE');
    assert.ok(message.startsWith(`Cannot write ${path}: `) && !message.includes('.part'), message);
  }
});

test('a rename that fails leaves no temporary file', async () => {
  const folder = tempDir();
  const sink = await FileSink.replacing(join(folder, 'taken'));
  fs.mkdirSync(join(folder, 'taken'));
  await fails(sink.commit(), 'FILE');
  assert.deepEqual(fs.readdirSync(folder), ['taken']);
});

test('a device is written, not replaced', { needs: [linux] }, async () => {
  const fifo = join(tempDir(), 'fifo');
  process.getBuiltinModule('node:child_process').execFileSync('mkfifo', [fifo]);
  const [read] = await Promise.all([fs.promises.readFile(fifo, 'utf8'), replace(fifo)]);
  assert.deepEqual([read, fs.statSync(fifo).isFIFO()], ['new', true]);
});

test('creating never overwrites, and abort removes what it made', async () => {
  const { folder, file } = folderWithFile();
  await fails(FileSink.creating(file), 'FILE', /already exists/);
  await (await FileSink.creating(join(folder, 'dropped'))).abort();
  await (await FileSink.creating(join(folder, 'kept'))).commit();
  assert.deepEqual([text(file), fs.readdirSync(folder)], ['old', ['file', 'kept']]);
});

test('a handle is written at its position, and only on commit', async () => {
  const { file } = folderWithFile();
  const handle = await fs.promises.open(file, 'r+');
  defer(() => handle.close());
  await handle.read(Buffer.alloc(2), 0, 2, null);
  const dropped = await FileSink.replacing(handle);
  dropped.write(pattern(10));
  await dropped.abort();
  await replace(handle, pattern(MIB + 5));
  await handle.write('!');
  sameBytes(
    fs.readFileSync(file),
    Buffer.concat([Buffer.from('ol'), pattern(MIB + 5), Buffer.from('!')]),
  );
});

const REPLACE = `
  import { FileSink } from './dist/bundle/internals.js';
  const replace = async () => {
    const sink = await FileSink.replacing(process.argv[1]);
    sink.write(Buffer.alloc(5000));
    await sink.commit();
  };
  console.log(JSON.stringify(await replace().then(() => 'replaced', (error) => error.message)));`;

for (const [name, fileMode, folderMode, limits, message] of [
  ['a read-only file', 0o444, 0o755, { unprivileged: true }, /permission denied/],
  ['a denied folder', 0o644, 0o555, { unprivileged: true }, /permission denied/],
  ['a disk that fills in the last write', 0o644, 0o755, { fileBytes: 4096 }, /too large/],
]) {
  test(`${name} leaves the old file, and no other`, { needs: [linux] }, async () => {
    const { folder, file } = folderWithFile(fileMode);
    fs.chmodSync(folder, folderMode);
    defer(() => fs.chmodSync(folder, 0o755));
    assert.match(await limited(REPLACE, { ...limits, args: [file] }), message);
    assert.deepEqual([text(file), fs.readdirSync(folder)], ['old', ['file']]);
  });
}

test('on Windows, a rename that is refused is tried again, for a bounded time', async () => {
  const { folder, file } = folderWithFile();
  const platform = Object.getOwnPropertyDescriptor(process, 'platform');
  const { rename } = fs.promises;
  Object.defineProperty(process, 'platform', { value: 'win32' });
  defer(() => Object.defineProperty(process, 'platform', platform));
  breakMethod(fs.promises, 'rename', 'EPERM');
  await fails(replace(file), 'FILE', /broken/);
  assert.deepEqual([text(file), fs.readdirSync(folder)], ['old', ['file']]);
  const codes = ['EPERM', 'EACCES', 'EBUSY'];
  fs.promises.rename = (from, to) =>
    codes.length > 0 ? Promise.reject({ code: codes.pop() }) : rename(from, to);
  await replace(file);
  assert.deepEqual([text(file), fs.readdirSync(folder), codes], ['new', ['file'], []]);
});

test.run();
