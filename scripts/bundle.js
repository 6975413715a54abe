// Joins the compiled modules into one file for each layer: Node takes about a millisecond to load
// a module, and there are over a hundred. Entry points share these files, so each class exists once.

import { readFileSync, rmSync } from 'node:fs';
import { isAbsolute, join, relative } from 'node:path';
import { rollup } from 'rollup';
import { root } from './run.js';

const ENTRIES = {
  index: 'dist/lib/index.js',
  parser: 'dist/parser/index.js',
  socket: 'dist/lib/socket/index.js',
  form: 'dist/lib/body/index.js',
  client: 'dist/lib/client/index.js',
  server: 'dist/lib/server/index.js',
  node: 'dist/lib/node/index.js',
  certs: 'dist/lib/certs/index.js',
  load: 'dist/lib/load/index.js',
  cli: 'dist/lib/cli/main.js',
  internals: 'scripts/internals.js',
};

/**
 * @param {string} file
 * @returns {string | undefined}
 */
function layerOf(file) {
  const path = relative(join(root, 'dist'), file).replaceAll('\\', '/');
  // x509.js imports node-forge, so it must stay a file that loads on first use.
  if (/(index|x509)\.js$/.test(path)) return undefined;
  const [, layer] =
    /^(?:lib\/)?(parser|io|socket|body|client|server|load|certs)\//.exec(path) ?? [];
  return layer === 'io' ? 'socket' : layer;
}

/**
 * Hands over tsc's source maps, so that coverage and stack traces lead to the TypeScript.
 * @param {string} file
 * @returns {{ code: string, map: string } | undefined}
 */
function load(file) {
  if (!file.startsWith(join(root, 'dist'))) return undefined;
  return { code: readFileSync(file, 'utf8'), map: readFileSync(`${file}.map`, 'utf8') };
}

/** @returns {Promise<void>} */
export async function bundle() {
  const input = Object.entries(ENTRIES).map(([name, file]) => [name, join(root, file)]);
  const build = await rollup({
    input: Object.fromEntries(input),
    external: (id) => !id.startsWith('.') && !isAbsolute(id),
    treeshake: false,
    plugins: [{ name: 'source maps', load }],
  });
  const dir = join(root, 'dist/bundle');
  rmSync(dir, { recursive: true, force: true });
  await build.write({
    dir,
    sourcemap: true,
    manualChunks: layerOf,
    chunkFileNames: 'layers/[name].js',
    hoistTransitiveImports: false,
    minifyInternalExports: false,
  });
}
