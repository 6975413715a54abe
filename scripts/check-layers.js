// Holds the rule that imports point down the layers (docs/architecture.md). Biome refuses circles.

import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { root } from './run.js';

/** From the top down. A file may import from its own folder and from any row below it. */
const LAYERS = [
  ['lib/cli/', 'lib/register.ts'],
  ['lib/index.ts', 'lib/fetch/'],
  ['lib/client/', 'lib/server/', 'lib/node/', 'lib/load/', 'lib/certs/'],
  ['lib/http/'],
  ['lib/socket/'],
  ['lib/io/'],
  ['parser/index.ts'],
  ['parser/multipart/'],
  ['parser/http/'],
  ['parser/kernel/'],
  ['parser/values.ts'],
  ['parser/errors.ts'],
];
/** The same rule inside a layer. Files that are in none of its folders are not held to it. */
const FOLDERS = [
  [
    'lib/client/adapters/',
    'lib/client/download/',
    'lib/client/policies/',
    'lib/client/connections/',
    'lib/client/response/',
    'lib/client/call/',
    'lib/client/cookies/',
  ],
  ['lib/server/adapters/', 'lib/server/files/', 'lib/server/request/', 'lib/server/response/'],
  ['lib/http/web/', 'lib/http/form/', 'lib/http/codings/', 'lib/http/text/'],
  ['lib/socket/tls/', 'lib/socket/link/'],
  ['lib/io/read/', 'lib/io/files/', 'lib/io/loop/'],
];
const RIVALS = /^(node:https?|https?|undici|(node:)?_http_common|llhttp)$/;
const IMPORTS = /(?:\bfrom\s+|\bimport\s*\(?\s*|\brequire\s*\(\s*)'([^']+)'/g;

/**
 * @param {string} file
 * @returns {{ row: number, part: string } | undefined}
 */
function placeOf(file) {
  for (const [row, parts] of LAYERS.entries()) {
    const part = parts.find((prefix) => file.startsWith(prefix));
    if (part) return { row, part };
  }
  return undefined;
}

/**
 * @param {string} file
 * @param {string} specifier
 * @returns {string | undefined} the rule that the import breaks
 */
function fault(file, specifier) {
  if (!specifier.startsWith('.')) {
    // For its message classes. The sockets and the parsing stay ours.
    if (file.startsWith('lib/node/') && /^node:https?$/.test(specifier)) return undefined;
    if (RIVALS.test(specifier)) return 'rivals belong in spec/ and bench/';
    if (file.startsWith('parser/') && specifier !== 'node:buffer') return 'parser/ does no I/O';
    return undefined;
  }
  // It requires entries of the bundle, which are all below it.
  if (file === 'lib/register.ts' && specifier.endsWith('.cjs')) return undefined;
  const from = placeOf(file);
  const target = targetOf(file, specifier);
  const to = placeOf(target);
  if (!from || !to) return 'not in any layer';
  if (to.part !== from.part && to.row <= from.row) return 'imports point down';
  for (const folders of FOLDERS) {
    const [above, below] = [file, target].map((path) =>
      folders.findIndex((folder) => path.startsWith(folder)),
    );
    if (below >= 0 && below < above) return 'imports point down';
  }
  const belowHttp = from.part === 'lib/socket/' || from.part === 'lib/io/';
  if (belowHttp && /^parser\/(?!errors|values)/.test(to.part)) {
    return 'this layer knows no HTTP';
  }
  return undefined;
}

/**
 * @param {string} file
 * @param {string} specifier
 * @returns {string}
 */
function targetOf(file, specifier) {
  return posix.join(posix.dirname(file), specifier).replace(/\.js$/, '.ts');
}

const tree = process.argv[2] ?? root;
for (const top of ['lib', 'parser']) {
  for (const name of readdirSync(join(tree, top), { recursive: true, encoding: 'utf8' })) {
    if (!name.endsWith('.ts')) continue;
    const file = `${top}/${name.replaceAll('\\', '/')}`;
    const code = readFileSync(join(tree, file), 'utf8').replace(/^\s*(\/\/|\/?\*).*$/gm, '');
    for (const [, specifier] of code.matchAll(IMPORTS)) {
      const rule = fault(file, specifier);
      if (!rule) continue;
      console.error(`${file} imports ${specifier}: ${rule}`);
      process.exitCode = 1;
    }
  }
}
