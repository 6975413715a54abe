import { createHash } from 'node:crypto';
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { transformSync } from 'esbuild';
import { bin, root } from '../../scripts/run.js';
import { assert, suite, tempDir } from '../support/harness.js';
import { run } from '../support/programs.js';

const test = suite('docs', { timeoutMs: 90_000 });
const read = (file) => readFileSync(join(root, file), 'utf8');
const manual = readdirSync(join(root, 'docs')).filter((name) => name.endsWith('.md'));
const pages = ['README.md', ...manual.map((name) => `docs/${name}`)];
const samples = pages.flatMap((page) =>
  [...read(page).matchAll(/^```ts( no-run)?\n(.*?)^```/gms)].map(([, noRun, code], index) => ({
    name: `${page.replace(/\W/g, '-')}-${index + 1}`,
    runs: !noRun,
    code,
  })),
);

/** A user's project, with the package installed. */
function project() {
  const folder = tempDir();
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(root, join(folder, 'node_modules/wirelathe'), 'junction');
  for (const name of readdirSync(join(root, 'node_modules'))) {
    symlinkSync(join(root, 'node_modules', name), join(folder, 'node_modules', name), 'junction');
  }
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  return folder;
}

test('every sample and example passes the type check', async () => {
  const folder = project();
  assert.ok(samples.length > 10);
  for (const { name, code } of samples) writeFileSync(join(folder, `${name}.ts`), code);
  cpSync(join(root, 'docs/examples'), join(folder, 'examples'), { recursive: true });
  const compilerOptions = {
    strict: true,
    noEmit: true,
    module: 'nodenext',
    types: ['node'],
    skipLibCheck: true,
  };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  const { status, stdout } = await run(process.execPath, [bin('typescript', 'tsc'), '-p', folder]);
  assert.equal(status, 0, stdout);
});

for (const { name, code } of samples.filter(({ runs }) => runs)) {
  test(`${name} runs and ends by itself`, async () => {
    const cwd = project();
    writeFileSync(
      join(cwd, 'main.js'),
      transformSync(code, { loader: 'ts', target: 'node20' }).code,
    );
    const { status, stderr } = await run(process.execPath, ['main.js'], { cwd });
    assert.deepEqual({ status, stderr }, { status: 0, stderr: '' });
  });
}

test('every link leads somewhere, and the README lists every page', () => {
  for (const page of pages) {
    for (const [, path, anchor] of read(page).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)) {
      const target = path ? join(dirname(page), path) : page;
      assert.ok(existsSync(join(root, target)), `${page} links to ${path}`);
      if (!anchor) continue;
      const slug = (heading) =>
        heading
          .toLowerCase()
          .replace(/^#+ |[^\w -]/g, '')
          .replaceAll(' ', '-');
      assert.ok(
        read(target)
          .match(/^#+ .*/gm)
          .map(slug)
          .includes(anchor),
        `${page} links to #${anchor}`,
      );
    }
  }
  for (const name of manual) assert.ok(read('README.md').includes(`(docs/${name})`), name);
});

test('errors.md lists exactly the codes that there are', () => {
  const codes = read('parser/errors.ts').match(/(?<=\| ')[A-Z_]+/g);
  assert.deepEqual(
    read('docs/errors.md')
      .match(/(?<=^\| `)[A-Z_]+(?=` \|)/gm)
      .sort(),
    codes.sort(),
  );
});

function roundTrip(cwd, ...args) {
  const env = { ...process.env, INIT_CWD: cwd };
  const command = ['--import', 'tsx', 'docs/examples/round-trip.ts', ...args];
  return run(process.execPath, command, { cwd: root, env, timeout: 80_000 });
}

test('the first example brings a file back whole', async () => {
  const folder = tempDir();
  writeFileSync(join(folder, 'empty "é"'), '');
  for (const args of [[], ['empty "é"']]) {
    const bytes = readFileSync(args[0] ? join(folder, args[0]) : process.execPath);
    const digest = createHash('sha256').update(bytes).digest('hex');
    const { status, stdout, stderr } = await roundTrip(folder, ...args);
    assert.equal(status, 0, stderr);
    assert.match(
      stdout,
      new RegExp(`send: .* MB/s.*receive: .* MB/s.*${digest}\n.*${digest}\n$`, 's'),
    );
  }
});

test('the first example says in one line that a file is missing', async () => {
  const { status, stdout, stderr } = await roundTrip(tempDir(), 'none');
  assert.deepEqual([status, stdout], [1, '']);
  assert.match(stderr, /^Cannot read .*none: no such file or directory\n$/);
});

test.run();
