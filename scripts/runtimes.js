// Fetches the other runtimes that the tests and benchmarks use into .runtimes/, which git ignores.
// Usage: node scripts/runtimes.js NAME...   It prints the path of each program.

import { spawnSync } from 'node:child_process';
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { root } from './run.js';

const conda = (...specs) => ({
  install: (folder) => [
    ...['micromamba', 'create', '-y', '-q', '-p', folder],
    ...['--override-channels', '-c', 'conda-forge', ...specs],
  ],
  file: 'bin/node',
});
// Bun's and Deno's own packages, which are newer than conda-forge's.
const npm = (name, range) => ({
  install: (folder) => [
    ...['npm', 'install', '--prefix', folder, '--no-save', '--no-audit', '--no-fund'],
    `${name}@${range}`,
  ],
  file: `node_modules/.bin/${name}`,
});

const RUNTIMES = {
  node20: conda('nodejs=20'),
  node22: conda('nodejs=22'),
  node24: conda('nodejs=24'),
  newest: conda('nodejs'),
  windows: { ...conda('--platform', 'win-64', '--no-deps', 'nodejs=22'), file: 'node.exe' },
  bun: npm('bun', '^1.5'),
  deno: npm('deno', '^2.9'),
};

/** @param {keyof RUNTIMES} name */
const folderOf = (name) => join(root, '.runtimes', name);

/**
 * The program if it has been fetched, or else how to fetch it. It suits a test's `needs`.
 * @param {keyof RUNTIMES} name
 * @returns {{ path?: string, missing?: string }}
 */
export function runtime(name) {
  const path = join(folderOf(name), RUNTIMES[name].file);
  return existsSync(path)
    ? { path }
    : { missing: `needs ${name} (node scripts/runtimes.js ${name})` };
}

/**
 * Fetches a runtime unless it is there, and returns the path of its program.
 * @param {keyof RUNTIMES} name
 * @returns {string}
 */
export function fetchRuntime(name) {
  if (!Object.hasOwn(RUNTIMES, name)) {
    throw new Error(`No runtime is called ${name}. There are ${Object.keys(RUNTIMES).join(', ')}.`);
  }
  if (runtime(name).path) return runtime(name).path;
  const folder = folderOf(name);
  rmSync(folder, { recursive: true, force: true }); // what an interrupted fetch left
  const [command, ...args] = RUNTIMES[name].install(folder);
  const { status, error } = spawnSync(command, args, { stdio: ['ignore', 2, 2] });
  if (status === 0 && runtime(name).path) return runtime(name).path;
  rmSync(folder, { recursive: true, force: true });
  throw new Error(
    `${command} ${error ? 'is not installed' : 'failed'}, so ${name} was not fetched. ` +
      `You can also unpack it yourself, so that it is ${join(folder, RUNTIMES[name].file)}.`,
  );
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  try {
    for (const name of process.argv.slice(2)) console.log(fetchRuntime(name));
  } catch (error) {
    console.error(error.message);
    process.exitCode = 1;
  }
}
