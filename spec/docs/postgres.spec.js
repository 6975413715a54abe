// Runs the PostgreSQL example against a real server, which lives for this test alone.

import { chownSync, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../support/faults.js';
import { assert, suite, tempDir, until } from '../support/harness.js';
import { freePort, run, start } from '../support/programs.js';

const test = suite('PostgreSQL example', { timeoutMs: 90_000 });
// Debian keeps the server off the PATH, in a folder for each version.
const VERSIONS = '/usr/lib/postgresql';
const bin = (existsSync(VERSIONS) ? readdirSync(VERSIONS) : [])
  .map((version) => join(VERSIONS, version, 'bin'))
  .find((folder) => existsSync(join(folder, 'initdb')));
const postgres = bin ? {} : { missing: 'needs PostgreSQL (apt-get install postgresql)' };
const NOBODY = 65534;

async function startPostgres() {
  const cwd = tempDir();
  // PostgreSQL refuses to run as root.
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  if (user.uid) chownSync(cwd, NOBODY, NOBODY);
  const options = { ...user, cwd, env: { LC_ALL: 'C' } };
  const setUp = '-D data -U postgres -A trust -E UTF8 --no-sync'.split(' ');
  const { status, stderr } = await run(join(bin, 'initdb'), setUp, { ...options, timeout: 60_000 });
  assert.equal(status, 0, stderr);
  const port = await freePort();
  const args = ['-D', 'data', '-h', '127.0.0.1', '-p', port, '-k', '', '-F'];
  const server = await start(join(bin, 'postgres'), args, { ...options, port });
  await until(() => server.output.includes('ready to accept connections'), 20_000);
  return port;
}

test('starts up, queries, reads many rows, and goes on after an error', {
  needs: [postgres],
}, async () => {
  const command = ['--import', 'tsx', 'docs/examples/postgres.ts', await startPostgres()];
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
