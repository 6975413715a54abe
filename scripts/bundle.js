// Joins the compiled modules into one file for each layer: Node takes about a millisecond to load
// a module, and there are over a hundred. Entry points share these files, so each class exists once.

import { copyFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { isAbsolute, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { rollup } from 'rollup';
import { root } from './run.js';

const ENTRIES = {
  index: 'dist/lib/index.js',
  parser: 'dist/parser/index.js',
  socket: 'dist/lib/socket/index.js',
  form: 'dist/lib/http/form/index.js',
  client: 'dist/lib/client/index.js',
  server: 'dist/lib/server/index.js',
  node: 'dist/lib/node/index.js',
  engine: 'dist/lib/node/server.js',
  fetch: 'dist/lib/fetch/index.js',
  certs: 'dist/lib/certs/index.js',
  load: 'dist/lib/load/index.js',
  'load-worker': 'dist/lib/cli/load-worker.js',
  cli: 'dist/lib/cli/main.js',
  internals: 'scripts/internals.js',
};

/**
 * @param {string} file
 * @returns {string | undefined}
 */
function layerOf(file) {
  const path = relative(join(root, 'dist'), file).replaceAll('\\', '/');
  if (path.endsWith('index.js')) return undefined;
  const [, layer] =
    /^(?:lib\/)?(parser|io|socket|http|client|server|node|fetch|load|certs)\//.exec(path) ?? [];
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

/**
 * Importing a module of Node's runs all its lazy getters, which takes up to 20 ms for those that we
 * use. Each line stays a line, so the source maps hold.
 * @param {string} code
 * @returns {{ code: string, map: null }}
 */
function renderChunk(code) {
  const builtin = /^import (?:([\w$]+),? )?(?:(\{.*\}) )?from ('node:.*');$/gm;
  const changed = code.replace(builtin, (_line, whole, names, id) =>
    [whole, names?.replaceAll(' as ', ': ')]
      .filter(Boolean)
      .map((target) => `const ${target} = /* @__PURE__ */ process.getBuiltinModule(${id});`)
      .join(' '),
  );
  // A bundler that makes an ES module would leave these without a `require`.
  const required = /\brequire(?=\('node:)/g;
  return { code: changed.replace(required, 'process.getBuiltinModule'), map: null };
}

/**
 * Writes the CommonJS copy of mime that packages.cjs loads.
 * @param {string} file
 * @returns {Promise<void>}
 */
async function copyMime(file) {
  const licence = readFileSync(join(root, 'node_modules/mime/LICENSE'), 'utf8');
  const build = await rollup({
    input: fileURLToPath(import.meta.resolve('mime')),
    context: 'this',
  });
  await build.write({ file, format: 'cjs', exports: 'named', banner: `/*! mime\n${licence}*/` });
}

/**
 * One file that shares nothing, since every process under the flag loads it.
 * @param {string} file
 * @returns {Promise<void>}
 */
async function bundleRegister(file) {
  const build = await rollup({
    input: join(root, 'dist/lib/register.js'),
    external: /^node:/,
    plugins: [{ name: 'builtins', renderChunk }],
  });
  // NODE_OPTIONS reaches every Node that a program starts, also one from before 20.16.
  await build.write({ file, format: 'cjs', intro: 'if (process.getBuiltinModule) {', outro: '}' });
  // tsc's own declaration would say that it is an ES module.
  writeFileSync(file.replace(/cjs$/, 'd.cts'), 'export {};\n');
}

/** @returns {Promise<void>} */
export async function bundle() {
  const dir = join(root, 'dist/bundle');
  const packages = join(dir, 'layers/packages.cjs');
  const input = Object.entries(ENTRIES).map(([name, file]) => [name, join(root, file)]);
  const build = await rollup({
    input: Object.fromEntries(input),
    external: (id) => !id.startsWith('.') && !isAbsolute(id),
    treeshake: false,
    plugins: [
      { name: 'source maps', load },
      { name: 'builtins', renderChunk },
      {
        name: 'packages',
        // Its only importer is in layers/ too.
        resolveId: (id) => (id === './packages.cjs' ? { id, external: 'absolute' } : null),
      },
    ],
  });
  rmSync(dir, { recursive: true, force: true });
  /** @param {string} extension */
  const layout = (extension) => ({
    dir,
    manualChunks: layerOf,
    entryFileNames: `[name].${extension}`,
    chunkFileNames: `layers/[name].${extension}`,
    hoistTransitiveImports: false,
    minifyInternalExports: false,
  });
  await build.write({ ...layout('js'), sourcemap: true });
  // For Jest, which cannot require an ES module, and for register.cjs, which gives nobody a class.
  // Nothing else should take these files, or a program that both imports and requires would have each
  // class twice. So in `exports`, Node stops at `module-sync`, and bundlers pass `node-addons` by.
  await build.write({ ...layout('cjs'), format: 'cjs' });
  await bundleRegister(join(dir, 'register.cjs'));
  copyFileSync(join(root, 'dist/lib/io/packages.cjs'), packages);
  await copyMime(join(dir, 'layers/mime.cjs'));
}
