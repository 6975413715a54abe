import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { LIST, listApi } from '../../scripts/api.js';
import { bin } from '../../scripts/run.js';
import { root } from '../support/faults.js';
import { assert, suite, tempDir } from '../support/harness.js';
import { run } from '../support/programs.js';

const test = suite('the package');
const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const { text, exported } = listApi();

test('the API is the one in api.txt (npm run api rewrites it)', () => {
  assert.equal(text, readFileSync(LIST, 'utf8'));
});

test('every export has a doc comment, and no type has `any`', () => {
  assert.deepEqual(
    exported.filter(({ isDocumented }) => !isDocumented).map(({ name }) => name),
    [],
  );
  assert.doesNotMatch(text, /\bany\b/);
});

test('the root has the very same values as the subpaths, and no others', async () => {
  const inRoot = /^\.\/(?!node$|fetch$|register$)\w+$/;
  const subpaths = Object.keys(manifest.exports).filter((path) => inRoot.test(path));
  const modules = await Promise.all(subpaths.map((path) => import(`wirelathe${path.slice(1)}`)));
  const all = await import('wirelathe');
  assert.deepEqual(Object.keys(all), [...new Set(modules.flatMap(Object.keys))].sort());
  for (const [name, value] of modules.flatMap(Object.entries)) {
    assert.equal(all[name], value, name);
    assert.ok(
      exported.some((one) => one.name === name),
      `${name} is declared`,
    );
  }
});

test('importing the root loads no dependency, and none of the heavy parts of Node', async () => {
  // The copy has no node_modules, so a dependency could not even be found.
  const copy = tempDir();
  cpSync(join(root, 'dist'), join(copy, 'dist'), { recursive: true });
  cpSync(join(root, 'package.json'), join(copy, 'package.json'));
  writeFileSync(
    join(copy, 'main.js'),
    `import 'wirelathe'; console.log(process.moduleLoadList.join('\\n'));`,
  );
  const { status, stdout, stderr } = await run(process.execPath, ['main.js'], { cwd: copy });
  assert.equal(status, 0, stderr);
  assert.match(stdout, /^NativeModule net$/m);
  assert.doesNotMatch(stdout, /^NativeModule (tls|https?|http2|zlib|crypto|dgram|.*undici)$/m);
});

test('the layer check refuses each kind of wrong import', async () => {
  const tree = tempDir();
  const wrong = {
    'parser/http/a.ts': 'node:net',
    'lib/socket/b.ts': '../../parser/http/fields.js',
    'lib/client/c.ts': '../server/server.js',
    'lib/io/d.ts': '../socket/socket.js',
    'lib/io/loop/g.ts': '../read/inflow.js',
    'lib/server/e.ts': 'node:http',
    'lib/server/response/f.ts': '../request/request.js',
  };
  for (const [file, target] of Object.entries({ ...wrong, 'lib/http/fine.ts': '../io/clock.js' })) {
    mkdirSync(dirname(join(tree, file)), { recursive: true });
    writeFileSync(join(tree, file), `import { x } from '${target}';\n`);
  }
  const { status, stderr } = await run(process.execPath, [
    join(root, 'scripts/check-layers.js'),
    tree,
  ]);
  assert.deepEqual([status, stderr.match(/^\S+/gm).sort()], [1, Object.keys(wrong).sort()]);
});

test('the linter refuses a circle, of type imports too', async () => {
  const tree = tempDir();
  const { linter } = JSON.parse(readFileSync(join(root, 'biome.json'), 'utf8'));
  writeFileSync(join(tree, 'biome.json'), JSON.stringify({ linter }));
  for (const [from, to] of ['ab', 'bc', 'ca', 'da']) {
    const code = `import type { ${to} } from './${to}.js';\nexport type ${from} = ${to}[];\n`;
    writeFileSync(join(tree, `${from}.ts`), code);
  }
  const lint = [bin('@biomejs/biome', 'biome'), 'lint', '--colors=off'];
  const { status, stderr } = await run(process.execPath, lint, { cwd: tree });
  const blamed = stderr.match(/^\w+(?=\.ts:.*noImportCycles)/gm).sort();
  assert.deepEqual([status, blamed], [1, ['a', 'b', 'c']]);
});

test.run();
