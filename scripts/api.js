// Lists the public API from the declarations in dist/. `npm run api` rewrites spec/package/api.txt,
// and a test compares the two, so that no change to the API goes unseen.

import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { root } from './run.js';

export const LIST = join(root, 'spec/package/api.txt');

const LINKS = /^(import|export)(?: type)? (\*|\{[^}]*\})(?: from '([^']+)')?;/gm;
const DECLARATIONS =
  /^(\/\*\*(?:(?!\*\/)[\s\S])*\*\/\n)?(?:export )?(?:declare )?(?:abstract )?(?:class|interface|type|function|const) (\w+).*(?:\n[ }].*)*/gm;

/** @typedef {{ name: string, file: string, text: string, isDocumented: boolean }} Declaration */

/**
 * @param {string} file
 * @returns {{ declared: Declaration[], links: { kind: string, name: string, from: string }[] }}
 */
function read(file) {
  const source = readFileSync(file, 'utf8');
  const declared = [...source.matchAll(DECLARATIONS)].map(([all, comment, name]) => {
    const text = all.replace(/^ *\/\*\*[\s\S]*?\*\/\n|^ +(#private|private .*);\n/gm, '');
    return {
      name,
      file,
      text: text.replace(/^(export )?(declare )?/, ''),
      isDocumented: !!comment,
    };
  });
  const links = [...source.matchAll(LINKS)].flatMap(([, kind, names, target = '']) => {
    if (target !== '' && !target.startsWith('.')) return [];
    const from = target ? join(dirname(file), target.replace(/\.js$/, '.d.ts')) : file;
    return (names.replaceAll('type ', '').match(/[\w*]+/g) ?? []).map((name) => ({
      kind,
      name,
      from,
    }));
  });
  return { declared, links };
}

/**
 * @param {string} file
 * @param {string} name
 * @returns {Declaration | undefined}
 */
function find(file, name) {
  const { declared, links } = read(file);
  const own = declared.find((one) => one.name === name);
  const routes = links.filter((link) => link.from !== file && [name, '*'].includes(link.name));
  return own ?? routes.map(({ from }) => find(from, name)).find(Boolean);
}

/**
 * @param {string} file An index, which only re-exports.
 * @returns {string[]}
 */
function exportsOf(file) {
  return read(file).links.flatMap(({ name, from }) => (name === '*' ? exportsOf(from) : [name]));
}

/** @returns {{ text: string, exported: Declaration[] }} */
export function listApi() {
  const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  /** @type {Map<string, Declaration>} */
  const found = new Map();
  /** @param {Declaration | undefined} one */
  const add = (one) => one && found.set(`${one.name} ${one.file}`, one);
  const sections = [];
  for (const [subpath, { types }] of Object.entries(manifest.exports)) {
    if (!types) continue;
    const names = [...new Set(exportsOf(join(root, types)))].sort();
    sections.push([`// wirelathe${subpath.slice(1)}`, ...names].join('\n'));
    for (const name of names) add(find(join(root, types), name));
  }
  const exported = [...found.values()];
  // Types that are not exported by name are still part of what an export promises.
  for (const { file, text } of found.values()) {
    for (const name of new Set(text.match(/\b[A-Z]\w+/g))) add(find(file, name));
  }
  const declarations = [...found.keys()].sort().map((key) => found.get(key)?.text);
  return { text: `${[...sections, '// Declarations', ...declarations].join('\n\n')}\n`, exported };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(LIST, listApi().text);
