// A second of each fuzz target, and the runner's own promises.

import { cpSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { assert, suite, tempDir } from '../support/harness.js';
import { run } from '../support/programs.js';

const test = suite('fuzzer');
const here = fileURLToPath(new URL('.', import.meta.url));
const fuzz = (folder, ...args) => run(process.execPath, [join(folder, 'run.js'), ...args]);

for (const file of readdirSync(join(here, 'targets'))) {
  const name = file.slice(0, -3);
  test(`${name} has no finding`, async () => {
    const { status, stdout, stderr } = await fuzz(here, '--seed', '1', '--seconds', '1', name);
    assert.equal(status, 0, stderr);
    assert.match(stdout, /: [1-9]\d* inputs from seed 1, no finding/);
  });
}

test('a finding fails the run, and its seed replays it', async () => {
  const folder = tempDir();
  for (const file of ['run.js', 'random.js']) cpSync(join(here, file), join(folder, file));
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  mkdirSync(join(folder, 'targets'));
  const target = `export const generate = (random) => random.below(1000);
    export function check(input) { if (input > 990) throw new Error('too big'); return 'ok'; }`;
  writeFileSync(join(folder, 'targets/faulty.js'), target);
  const first = await fuzz(folder, '--seed', '1');
  assert.equal(first.status, 1);
  const replay = await fuzz(folder, ...first.stderr.match(/fuzz -- (.*)/)[1].split(' '));
  assert.equal(replay.stderr, first.stderr);
});

test('an unknown target or a bad number is refused', async () => {
  assert.match((await fuzz(here, 'nothing')).stderr, /The targets are: .*request/);
  assert.equal((await fuzz(here, '--count', 'many')).status, 2);
});

test.run();
