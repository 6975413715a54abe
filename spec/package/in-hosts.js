// Part of `npm run test:package`: the installed package inside bundlers, test runners, nock and
// frameworks. hosts/ is an application that has them all, and an old mime of its own.

import { cpSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { runtime } from '../../scripts/runtimes.js';
import { assert, suite, tempDir } from '../support/harness.js';
import { npm, pack, succeeds } from './npm.js';
import { APPLICATIONS } from './under-flag.js';

const test = suite('in hosts', { timeoutMs: 600_000 });
const NODES = { 'this Node': { path: process.execPath }, 'the newest Node': runtime('newest') };

const app = mkdtempSync(join(tmpdir(), 'wirelathe-'));
process.on('exit', () => rmSync(app, { recursive: true, force: true }));
let installed;

async function install() {
  cpSync(new URL('hosts', import.meta.url), app, { recursive: true });
  cpSync(new URL('probe.js', import.meta.url), join(app, 'probe.js'));
  await npm(app, 'ci', '--ignore-scripts');
  await npm(app, 'install', '--ignore-scripts', '--no-save', await pack(app));
}

function ready() {
  installed ??= install();
  return installed;
}

async function inApp(node, ...args) {
  await ready();
  return succeeds(app, node, ...args);
}

for (const bundler of ['esbuild', 'rollup', 'webpack', 'ncc']) {
  for (const format of ['cjs', 'esm']) {
    test(`${bundler} makes one ${format} file that needs no node_modules`, async () => {
      const folder = tempDir();
      await inApp(process.execPath, 'bundle.js', bundler, format, folder);
      const [name, ...others] = readdirSync(folder).filter((file) => file.endsWith('js'));
      assert.deepEqual(others, []);
      assert.equal(await succeeds(folder, process.execPath, name), 'ok\n');
      // Here the application's own mime is within reach.
      cpSync(join(folder, name), join(app, `bundled-${name}`));
      assert.equal(await inApp(process.execPath, `bundled-${name}`), 'ok\n');
    });
  }
}

const JEST = 'node_modules/jest/bin/jest.js';
const VITEST = 'node_modules/vitest/vitest.mjs';
const RUNNERS = {
  'Jest as it comes': [JEST, 'required.test'],
  "Jest's ESM mode": ['--experimental-vm-modules', JEST, 'imported.test'],
  Vitest: [VITEST, 'run', 'vitest.test'],
  "Vitest's VM pool": [VITEST, 'run', 'vitest.test', '--pool=vmForks'],
};

for (const [where, node] of Object.entries(NODES)) {
  const needs = [node];
  for (const [runner, args] of Object.entries(RUNNERS)) {
    test(`passes in ${runner}, on ${where}`, { needs }, () => inApp(node.path, ...args));
  }
  test(`import and require give the same classes, on ${where}`, { needs }, async () => {
    assert.equal(await inApp(node.path, 'app.js'), 'ok\n');
  });
  test(`works with nock imported before or after it, on ${where}`, { needs }, async () => {
    for (const order of ['before', 'after']) {
      assert.equal(await inApp(node.path, 'with-nock.js', order), 'ok\n');
    }
  });
}

for (const [name, check] of Object.entries(APPLICATIONS)) {
  test(`${name} runs unchanged under wirelathe/register`, () => ready().then(() => check(app)));
}

test.run();
