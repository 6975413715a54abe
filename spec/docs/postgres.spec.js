// Runs the PostgreSQL example against a real server, which lives for this test alone.

import { root } from '../support/faults.js';
import { assert, suite } from '../support/harness.js';
import { run } from '../support/programs.js';
import { postgres, startPostgres } from './databases.js';

const test = suite('PostgreSQL example', { timeoutMs: 90_000 });

test('starts up, queries, reads many rows, and goes on after an error', {
  needs: [postgres],
}, async () => {
  const command = ['--import', 'tsx', 'docs/examples/postgres.ts', (await startPostgres()).port];
  const { status, stdout, stderr } = await run(process.execPath, command, { cwd: root });
  const expected = [
    '["größe",null,""]',
    '200000 rows add up to 20000100000',
    'Refused: division by zero (22012)',
    'One value has 5000000 characters',
  ];
  assert.deepEqual([status, stdout.trim().split('\n')], [0, expected], stderr);
  const refused = await run(process.execPath, [...command, 'stranger'], { cwd: root });
  assert.equal(refused.status, 1);
  assert.match(refused.stderr, /role "stranger" does not exist \(28000\)/);
});

test.run();
