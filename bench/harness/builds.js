// The builds of Wirelathe that a run measures: this checkout, and an earlier commit if one is named.

import { execFileSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

/** @typedef {{ name: string, root: string }} Build */

/** @type {Build} */
export const current = {
  name: 'Wirelathe',
  root: fileURLToPath(new URL('../..', import.meta.url)),
};
/** @type {Build[]} run.js passes the earlier one to each case. */
const builds = [current, ...JSON.parse(process.env.BENCH_EARLIER ?? '[]')];

/** @param {string} name A contender's. */
export const isEarlier = (name) => name.startsWith('commit ');

/**
 * Our contenders in a row, by name.
 * @template T
 * @param {(build: Build) => T} make
 * @returns {Record<string, T>}
 */
export function eachBuild(make) {
  return Object.fromEntries(builds.map((build) => [build.name, make(build)]));
}

/**
 * A module of bench/inputs, loaded once for each build, by the build's name.
 * @param {string} name
 * @returns {Promise<Record<string, any>>}
 */
export async function importEach(name) {
  const modules = {};
  for (const build of builds) {
    modules[build.name] = await import(pathToFileURL(join(build.root, `bench/inputs/${name}.js`)));
  }
  return modules;
}

/**
 * @param {string} revision
 * @returns {string | undefined} Its short hash, if git knows it.
 */
export function commitOf(revision) {
  const args = ['rev-parse', '--quiet', '--verify', '--short=7', `${revision}^{commit}`];
  try {
    return execFileSync('git', args, { cwd: current.root, stdio: 'pipe' }).toString().trim();
  } catch {
    return undefined;
  }
}

/**
 * Builds a commit in bench/scratch, unless it is there, and gives it today's benchmarks and
 * packages. There, `import 'wirelathe'` finds that commit, and nothing else differs.
 * @param {string} commit
 * @returns {Build}
 */
export function buildCommit(commit) {
  const root = join(current.root, 'bench/scratch', commit);
  const isBuilt = join(root, '.built');
  if (!existsSync(isBuilt)) {
    rmSync(root, { recursive: true, force: true });
    mkdirSync(root, { recursive: true });
    const input = execFileSync('git', ['archive', commit], {
      cwd: current.root,
      maxBuffer: 2 ** 30,
    });
    execFileSync('tar', ['-x'], { cwd: root, input });
    symlinkSync(join(current.root, 'node_modules'), join(root, 'node_modules'));
    execFileSync(process.execPath, ['scripts/build.js'], { cwd: root, stdio: ['ignore', 2, 2] });
    // Biome refuses to run in a checkout that holds a second configuration.
    rmSync(join(root, 'biome.json'), { force: true });
    writeFileSync(isBuilt, '');
  }
  rmSync(join(root, 'bench'), { recursive: true, force: true });
  for (const folder of ['bench/harness', 'bench/inputs', 'bench/peers']) {
    cpSync(join(current.root, folder), join(root, folder), { recursive: true });
  }
  symlinkSync(join(current.root, 'bench/rivals'), join(root, 'bench/rivals'));
  return { name: `commit ${commit}`, root };
}

/**
 * @param {Build} build
 * @returns {boolean} Whether it has wirelathe/register.
 */
export function hasFlag({ root }) {
  return './register' in JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')).exports;
}
