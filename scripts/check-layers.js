// Holds the rule that imports point down the layers (docs/architecture.md).

import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { root } from './run.js';

/** From the top down. A file may import from its own folder and from any row below it. */
const LAYERS = [
  ['lib/cli/'],
  ['lib/index.ts'],
  ['lib/client/', 'lib/server/', 'lib/node/', 'lib/load/', 'lib/certs/'],
  ['lib/body/'],
  ['lib/socket/'],
  ['lib/io/'],
  ['parser/index.ts'],
  ['parser/multipart/'],
  ['parser/http/'],
  ['parser/kernel/'],
  ['parser/errors.ts'],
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
  const from = placeOf(file);
  const to = placeOf(posix.join(posix.dirname(file), specifier).replace(/\.js$/, '.ts'));
  if (!from || !to) return 'not in any layer';
  if (to.part !== from.part && to.row <= from.row) return 'imports point down';
  const belowHttp = from.part === 'lib/socket/' || from.part === 'lib/io/';
  if (belowHttp && to.part.startsWith('parser/') && to.part !== 'parser/errors.ts') {
    return 'this layer knows no HTTP';
  }
  return undefined;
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
