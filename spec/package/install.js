// Part of `npm run test:package`: installs the package outside the checkout, and uses it.
// Apart from `npm test` because it needs the npm registry. The git URL installs the last commit.

import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { bin, root } from '../../scripts/run.js';
import { assert, suite, tempDir } from '../support/harness.js';
import { run } from '../support/programs.js';
import { manifest, npm, pack, succeeds } from './npm.js';

const test = suite('installed', { timeoutMs: 900_000 });
const names = Object.keys(manifest.exports)
  .filter((path) => !path.endsWith('.json') && path !== './register')
  .map((path) => `wirelathe${path.slice(1)}`);

const UNCHANGED = `
  import { createServer } from 'node:http';
  const server = createServer((_req, res) => res.end('hello')).listen(0, '127.0.0.1', async () => {
    console.log(await (await fetch('http://127.0.0.1:' + server.address().port)).text());
    server.close();
  });`;

async function install(source, ...flags) {
  const folder = tempDir();
  writeFileSync(join(folder, 'package.json'), '{ "private": true, "type": "module" }');
  await npm(folder, 'install', ...flags, source, '@types/node@20');
  cpSync(new URL('probe.js', import.meta.url), join(folder, 'probe.js'));
  return folder;
}

async function use(folder) {
  const node = (...args) => succeeds(folder, process.execPath, ...args);
  const command = join(folder, 'node_modules/.bin/wirelathe');
  assert.equal(await succeeds(folder, command, '--version'), `${manifest.version}\n`);
  assert.equal(await node('probe.js'), 'ok\n');
  cpSync(new URL('hosts/apps/witness.cjs', import.meta.url), join(folder, 'witness.cjs'));
  writeFileSync(join(folder, 'app.js'), UNCHANGED);
  for (const flag of ['--import', '--require']) {
    const args = ['--require', './witness.cjs', flag, 'wirelathe/register', 'app.js'];
    const { stdout, stderr } = await run(process.execPath, args, { cwd: folder });
    assert.deepEqual([stdout, stderr], ['hello\n', 'Wirelathe served GET\n']);
  }

  const lists = await Promise.all(names.map(async (name) => Object.keys(await import(name))));
  const forms = {
    mts: (name, n) => `import * as m${n} from '${name}';`,
    cts: (name, n) => `import m${n} = require('${name}');`,
  };
  for (const [extension, form] of Object.entries(forms)) {
    const lines = [
      ...names.map(form),
      form('wirelathe/register', 'Register'),
      `console.log(JSON.stringify([${names.map((_, n) => `Object.keys(m${n})`)}]));`,
      // The check fails if the types are missing, and also if they are `any`.
      '// @ts-expect-error',
      `export const wrong = () => m0.connect({ port: true });`,
    ];
    writeFileSync(join(folder, `all.${extension}`), lines.join('\n'));
    await node(bin('typescript', 'tsc'), '--strict', '--module', 'nodenext', `all.${extension}`);
    assert.deepEqual(JSON.parse(await node(`all.${extension.replace('t', 'j')}`)), lists);
  }
}

test('the tarball satisfies publint and attw', async () => {
  const file = await pack(tempDir());
  await succeeds(root, process.execPath, bin('publint', 'publint'), '--strict', file);
  // The profile leaves out resolvers from before require() could load an ES module.
  await succeeds(
    root,
    process.execPath,
    bin('@arethetypeswrong/cli', 'attw'),
    '--profile',
    'esm-only',
    file,
  );
});

test('works from the tarball with no install script', async () => {
  await use(await install(await pack(tempDir()), '--ignore-scripts'));
});

test('works from a git URL', async () => {
  await use(await install(`git+${pathToFileURL(root).href.replace(/\/$/, '')}`));
});

test.run();
