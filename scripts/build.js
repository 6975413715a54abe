// Compiles the SIMD kernel into a TypeScript module, everything into dist/, and that into dist/bundle.

import { chmodSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { bundle } from './bundle.js';
import { bin, node, root } from './run.js';

const sources = join(root, 'parser/kernel/assembly');
const binary = join(root, 'parser/kernel/binary.ts');

/** @returns {boolean} */
function kernelIsStale() {
  const built = statSync(binary, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  return readdirSync(sources).some((name) => statSync(join(sources, name)).mtimeMs > built);
}

/** @returns {Promise<void>} */
async function buildKernel() {
  const { default: asc } = await import('assemblyscript/asc');
  const flags = ['-O3', '--runtime', 'stub', '--enable', 'simd', '--noAssert', '--use', 'abort='];
  // Growing the memory later would detach a buffer, after which V8 checks every typed array for it.
  flags.push('--initialMemory', '2');
  let base64 = '';
  const { error } = await asc.main(['index.ts', '--baseDir', sources, '-o', 'out', ...flags], {
    stderr: process.stderr,
    writeFile(_name, bytes) {
      base64 = Buffer.from(bytes).toString('base64');
    },
  });
  if (error) process.exit(1);
  // Inside a module, the bytes survive bundlers and need no file to be read at run time.
  const note = '// Generated from assembly/ by scripts/build.js.';
  writeFileSync(binary, `${note}\nexport const KERNEL_BASE64: string = '${base64}';\n`);
}

if (kernelIsStale()) await buildKernel();
if (!node([bin('typescript', 'tsc')])) process.exit(1);
await bundle();
chmodSync(join(root, 'dist/bundle/cli.js'), 0o755);
