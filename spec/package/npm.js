// Packs and installs the package as users do, outside the checkout.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../../scripts/run.js';
import { assert } from '../support/harness.js';
import { run } from '../support/programs.js';

export const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
// `npm run` points npm at this checkout through the environment.
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^npm_/.test(name)));

/** Runs a program in `cwd`, and gives its standard output. */
export async function succeeds(cwd, path, ...args) {
  const { status, stdout, stderr } = await run(path, args, { cwd, env, timeout: 600_000 });
  assert.equal(status, 0, `${path} ${args.join(' ')}\n${stdout}${stderr}`);
  return stdout;
}

export function npm(cwd, ...args) {
  return succeeds(cwd, 'npm', ...args, '--no-audit', '--no-fund');
}

/** Gives the path of a new tarball in `folder`, of dist/ as it has been built. */
export async function pack(folder) {
  await npm(root, 'pack', '--ignore-scripts', '--pack-destination', folder);
  return join(folder, `wirelathe-${manifest.version}.tgz`);
}
