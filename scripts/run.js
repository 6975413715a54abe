// What the scripts share: the project's root, and running a tool from it.

import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));

/**
 * Runs Node with `args` and says whether it succeeded.
 * @param {string[]} args
 * @param {import('node:child_process').SpawnSyncOptions} [options]
 * @returns {boolean}
 */
export function node(args, options) {
  return (
    spawnSync(process.execPath, args, { cwd: root, stdio: 'inherit', ...options }).status === 0
  );
}

/**
 * The script behind a dependency's command. Running it with Node needs no shell on any platform.
 * @param {string} name the package
 * @param {string} command
 * @returns {string}
 */
export function bin(name, command) {
  const folder = join(root, 'node_modules', name);
  const { bin: commands } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  return join(folder, typeof commands === 'string' ? commands : commands[command]);
}
