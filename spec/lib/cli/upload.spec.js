import { readFileSync, writeFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { assert, posix, suite, tempDir } from '../../support/harness.js';
import { run } from '../../support/programs.js';
import { refuses, site, wirelathe } from './wirelathe.js';

const test = suite('wirelathe upload');

function folderWith(files) {
  const cwd = tempDir();
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
  return { cwd };
}

async function echoParts(request, response) {
  const parts = [];
  for await (const part of request.parts())
    parts.push([part.name, part.filename, await part.text()]);
  response.sendJson(parts);
}

test('posts fields and files as one form, and prints the reply', async () => {
  const options = folderWith({ 'a.txt': 'A', 'é b': 'B' });
  const url = await site(echoParts);
  const args = [
    'upload',
    url,
    'a.txt',
    'é b',
    '-F',
    'note=x=y',
    '-F',
    'extra=@a.txt',
    '--field',
    'doc',
  ];
  assert.deepEqual(JSON.parse((await wirelathe(args, options)).stdout), [
    ['note', null, 'x=y'],
    ['extra', 'a.txt', 'A'],
    ['doc', 'a.txt', 'A'],
    ['doc', 'é b', 'B'],
  ]);
  assert.equal(
    (await wirelathe(['upload', url, 'a.txt'], options)).stdout,
    '[["file","a.txt","A"]]',
  );
});

test('- sends standard input as a file of the form', async () => {
  const url = await site(echoParts);
  assert.equal(
    (await wirelathe(['upload', url, '-'], { input: 'A' })).stdout,
    '[["file","-","A"]]',
  );
});

test('-F alone makes a form', async () => {
  const url = await site(echoParts);
  const sent = async (field) =>
    (await wirelathe(['upload', url, '-F', field], folderWith({ 'a.txt': 'A' }))).stdout;
  assert.equal(await sent('f=@a.txt'), '[["f","a.txt","A"]]');
  assert.equal(await sent('a=b'), '[["a",null,"b"]]');
  await refuses(['upload', url], 2, /Give a FILE/);
});

test('a pipe or a device is sent as a file', { needs: [posix] }, async () => {
  const url = await site(async (request, response) => {
    if (request.path === '/no') response.send('no', { status: 403 });
    else if (request.method === 'PUT') response.send(`${request.path} ${await request.text()}`);
    else await echoParts(request, response);
  });
  const pipe = join(tempDir(), 'pipe');
  await run('mkfifo', [pipe]);
  const sent = async (...args) => (await wirelathe(['upload', ...args], { input: 'B' })).stdout;
  const piped = async (...args) => (await Promise.all([sent(...args), writeFile(pipe, 'A')]))[0];
  assert.equal(await piped(url, '-F', `f=@${pipe}`), '[["f","pipe","A"]]');
  assert.equal(await piped(`${url}/`, pipe, '--put'), '/pipe A');
  assert.equal(
    await sent(url, '/dev/stdin', '/dev/null'),
    '[["file","stdin","B"],["file","null",""]]',
  );
  // Nobody ever writes to it.
  await refuses(['upload', `${url}/no`, pipe, '--put'], 1, /403/);
});

test('--put sends each file, under its name if the URL ends in /', async () => {
  const options = folderWith({ 'a.txt': 'A', 'b #%': 'B' });
  const url = await site(async (request, response) => {
    response.send(`${request.method} ${request.target} ${await request.text()};`);
  });
  const both = await wirelathe(['upload', `${url}/d/`, 'a.txt', 'b #%', '--put'], options);
  assert.equal(both.stdout, 'PUT /d/a.txt A;PUT /d/b%20%23%25 B;');
  await wirelathe(['upload', `${url}/x`, 'a.txt', '--put', '-o', 'reply'], options);
  assert.equal(readFileSync(join(options.cwd, 'reply'), 'utf8'), 'PUT /x A;');
});

test('a missing file or a refusal is one line', async () => {
  const url = await site((_request, response) => response.send('no', { status: 403 }));
  const large = join(folderWith({ large: Buffer.alloc(32 << 20) }).cwd, 'large');
  for (const mode of [[], ['--put']]) {
    await refuses(['upload', url, join(tempDir(), 'none'), ...mode], 1, /none: no such file/);
    await refuses(['upload', url, large, ...mode], 1, /403 Forbidden/);
  }
});

test.run();
