// What Windows does differently. Each test holds on every system, and CI runs it under Wine too.

import { execFileSync, execSync } from 'node:child_process';
import { closeSync, openSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CookieJar, HttpClient } from 'wirelathe/client';
import { serving, site, wirelathe } from '../lib/cli/wirelathe.js';
import { servedFolder } from '../lib/server/support.js';
import { root } from '../support/faults.js';
import { assert, defer, fails, program, sleep, suite, tempDir, until } from '../support/harness.js';
import { rawClient } from '../support/raw-client.js';
import { isWindows } from '../support/windows.js';

const test = suite('Windows');
const git = program('git');

/** The 8.3 alias of a file in `cwd`, where there are such aliases. */
function shortNameOf(cwd, name) {
  if (!isWindows) return name;
  const listing = String(execSync(`dir /x /a ${name}`, { cwd, stdio: 'pipe' }));
  const alias = listing.match(`(\\S+~\\S+) +${name}`)?.[1] ?? name; // a volume may have none
  assert.equal(readFileSync(join(cwd, alias), 'utf8'), readFileSync(join(cwd, name), 'utf8'));
  return alias;
}

test('a PUT replaces a file that a GET is reading', async () => {
  const old = Buffer.alloc(32 * 2 ** 20, 'old');
  const { client, server, root: folder } = await servedFolder({ file: old }, { uploads: true });
  const reader = new HttpClient();
  defer(() => reader.close());
  const reading = await reader.stream(`${server.url}/file`);
  const put = client.ask('PUT', '/file', {}, 'new');
  // Long enough for the first rename to have been refused.
  await Promise.race([put, sleep(300)]);
  assert.ok(old.equals(await reading.readStream()));
  assert.equal((await put).status, 201);
  assert.equal((await (await rawClient(server)).ask('GET', '/file')).body, 'new');
  assert.deepEqual(readdirSync(folder), ['file']);
});

test('twenty saves of a jar at once all succeed', async () => {
  const folder = tempDir();
  const file = join(folder, 'cookies.txt');
  writeFileSync(file, 'a.test\tFALSE\t/\tFALSE\t4102444800\tname\tvalue\n');
  const jar = await CookieJar.load(file);
  await Promise.all(Array.from({ length: 20 }, () => jar.save(file)));
  assert.deepEqual([...(await CookieJar.load(file))], [...jar]);
  assert.deepEqual(readdirSync(folder), ['cookies.txt']);
});

test('a file that stays open is given up on, and kept, only on Windows', async () => {
  const folder = tempDir();
  const file = join(folder, 'cookies.txt');
  writeFileSync(file, 'old');
  const held = openSync(file);
  defer(() => closeSync(held));
  const saving = new CookieJar().save(file);
  await (isWindows ? fails(saving, 'FILE', /cookies\.txt/) : saving);
  assert.equal(readFileSync(file, 'utf8') === 'old', isWindows);
  await until(() => readdirSync(folder).length === 1);
});

test('serveFiles serves names with a tilde', async () => {
  const names = ['vendors~253ae210.js', 'a~1.js', 'runtime~main.chunk.js', 'v~2/app.js'];
  const { client } = await servedFolder(Object.fromEntries(names.map((name) => [name, name])));
  for (const name of names) assert.equal((await client.ask('GET', `/${name}`)).body, name);
});

// The command's own spec needs curl.
test('the serve command lists, serves and stores, and hides a dot-file under any name', async () => {
  const folder = tempDir();
  for (const name of ['a.txt', '.secret']) writeFileSync(join(folder, name), name);
  const { url } = await serving([folder, '--upload']);
  const client = await rawClient({ port: Number(new URL(url).port) });
  assert.match((await client.ask('GET', '/')).body, /href="[^"]*a\.txt"/);
  assert.equal((await client.ask('GET', '/a.txt')).body, 'a.txt');
  assert.equal((await client.ask('PUT', '/b.txt', {}, 'new')).status, 201);
  assert.equal(readFileSync(join(folder, 'b.txt'), 'utf8'), 'new');
  for (const name of [shortNameOf(folder, '.secret'), 'x%5C..%5C.secret', 'a.txt::$DATA', 'NUL']) {
    assert.equal((await client.ask('GET', `/${name}`)).status, 404, name);
  }
});

test('get -o NUL discards the body on Windows, and is a file elsewhere', async () => {
  const url = await site((_request, response) => response.send('body'));
  const cwd = tempDir();
  const { status, stdout, stderr } = await wirelathe(['get', url, '-o', 'NUL'], { cwd });
  assert.deepEqual([status, stdout], [0, ''], stderr);
  assert.deepEqual(readdirSync(cwd), isWindows ? [] : ['NUL']);
});

test("a checkout with git's Windows setting has the same line ends", { needs: [git] }, () => {
  const cwd = tempDir();
  const run = (...args) => execFileSync(git.path, ['-c', 'core.autocrlf=true', ...args], { cwd });
  const files = { 'a.ts': 'a\n', run: 'b\n' };
  writeFileSync(join(cwd, '.gitattributes'), readFileSync(join(root, '.gitattributes')));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
  run('init', '--quiet');
  run('add', '.');
  run('checkout-index', '--all', '--prefix=out/');
  for (const [name, text] of Object.entries(files)) {
    assert.equal(readFileSync(join(cwd, 'out', name), 'utf8'), text);
  }
});

test('the npm scripts use nothing that only a POSIX shell has', () => {
  const { scripts } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  for (const line of Object.values(scripts)) assert.match(line, /^(node|tsx|biome) [\w ./=-]+$/);
});

test.run();
