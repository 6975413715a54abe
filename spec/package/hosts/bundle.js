// `node bundle.js BUNDLER cjs|esm FOLDER`: bundles app.js into FOLDER/app.cjs or FOLDER/app.mjs,
// with no more settings than any program for Node needs. A warning is a failure.

import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';

const [bundler, format, folder] = process.argv.slice(2);
const isEsm = format === 'esm';
const entry = resolve('app.js');
const filename = isEsm ? 'app.mjs' : 'app.cjs';
const file = join(folder, filename);
const tool = async (name) => (await import(name)).default;

const BUNDLERS = {
  async esbuild() {
    const { build } = await import('esbuild');
    const options = { entryPoints: [entry], bundle: true, platform: 'node', format };
    assert.deepEqual((await build({ ...options, outfile: file })).warnings, []);
  },

  async rollup() {
    const { rollup } = await import('rollup');
    const names = ['node-resolve', 'commonjs', 'json'];
    const plugins = await Promise.all(
      names.map(async (name) => (await tool(`@rollup/plugin-${name}`))()),
    );
    const onwarn = ({ message }) => assert.fail(message);
    await (await rollup({ input: entry, plugins, onwarn })).write({ file, format });
  },

  async webpack() {
    const stats = await promisify(await tool('webpack'))({
      mode: 'production',
      target: 'node20',
      entry,
      output: { path: folder, filename, module: isEsm },
      experiments: { outputModule: isEsm },
    });
    assert.deepEqual([...stats.compilation.errors, ...stats.compilation.warnings], []);
  },

  async ncc() {
    // The kind of its entry decides the kind of its output.
    writeFileSync('entry.cjs', "require('./app.js');");
    const input = isEsm ? entry : resolve('entry.cjs');
    const { code } = await (await tool('@vercel/ncc'))(input, { quiet: true, cache: false });
    writeFileSync(file, code);
  },
};

await BUNDLERS[bundler]();
