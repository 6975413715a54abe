// `npm run test:package`: installs the package outside the checkout, as users do, and uses it.
// Apart from `npm test` because it needs the npm registry. The git URL installs the last commit.

import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';
import { bin, root } from '../../scripts/run.js';
import { assert, suite, tempDir } from '../support/harness.js';
import { run } from '../support/programs.js';

const test = suite('installed', { timeoutMs: 900_000 });
const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const names = Object.keys(manifest.exports)
  .filter((path) => !path.endsWith('.json'))
  .map((path) => `wirelathe${path.slice(1)}`);
// `npm run` points npm at this checkout through the environment.
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^npm_/.test(name)));

async function succeeds(cwd, path, ...args) {
  const { status, stdout, stderr } = await run(path, args, { cwd, env, timeout: 600_000 });
  assert.equal(status, 0, `${path} ${args.join(' ')}\n${stdout}${stderr}`);
  return stdout;
}

async function tarball() {
  const folder = tempDir();
  await succeeds(root, 'npm', 'pack', '--pack-destination', folder);
  return join(folder, `wirelathe-${manifest.version}.tgz`);
}

async function install(source, ...flags) {
  const folder = tempDir();
  writeFileSync(join(folder, 'package.json'), '{ "private": true, "type": "module" }');
  await succeeds(
    folder,
    'npm',
    'install',
    '--no-audit',
    '--no-fund',
    ...flags,
    source,
    '@types/node@20',
  );
  cpSync(new URL('probe.js', import.meta.url), join(folder, 'probe.js'));
  return folder;
}

async function use(folder) {
  const node = (...args) => succeeds(folder, process.execPath, ...args);
  const command = join(folder, 'node_modules/.bin/wirelathe');
  assert.equal(await succeeds(folder, command, '--version'), `${manifest.version}\n`);
  assert.equal(await node('probe.js'), 'ok\n');

  const lists = await Promise.all(names.map(async (name) => Object.keys(await import(name))));
  const forms = {
    mts: (name, n) => `import * as m${n} from '${name}';`,
    cts: (name, n) => `import m${n} = require('${name}');`,
  };
  for (const [extension, form] of Object.entries(forms)) {
    const lines = [
      ...names.map(form),
      `console.log(JSON.stringify([${names.map((_, n) => `Object.keys(m${n})`)}]));`,
      // The check fails if the types are missing, and also if they are `any`.
      '// @ts-expect-error',
      `export const wrong = () => m0.connect({ port: 'eighty' });`,
    ];
    writeFileSync(join(folder, `all.${extension}`), lines.join('\n'));
    await node(bin('typescript', 'tsc'), '--strict', '--module', 'nodenext', `all.${extension}`);
    assert.deepEqual(JSON.parse(await node(`all.${extension.replace('t', 'j')}`)), lists);
  }
}

test('the tarball satisfies publint and attw', async () => {
  const file = await tarball();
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

test('works from the tarball with no install script, and bundled by esbuild', async () => {
  const folder = await install(await tarball(), '--ignore-scripts');
  await use(folder);
  // In ESM output, esbuild needs this for any CommonJS dependency.
  const js = `import { createRequire as c } from 'node:module'; const require = c(import.meta.url);`;
  const outputs = [
    { format: 'cjs', outfile: 'bundle.cjs' },
    { format: 'esm', outfile: 'bundle.mjs', banner: { js } },
  ];
  const common = {
    absWorkingDir: folder,
    entryPoints: ['probe.js'],
    bundle: true,
    platform: 'node',
  };
  for (const output of outputs) assert.deepEqual(buildSync({ ...common, ...output }).warnings, []);
  rmSync(join(folder, 'node_modules'), { recursive: true });
  for (const { outfile } of outputs)
    assert.equal(await succeeds(folder, process.execPath, outfile), 'ok\n');
});

test('works from a git URL', async () => {
  await use(await install(`git+${pathToFileURL(root).href.replace(/\/$/, '')}`));
});

test.run();
