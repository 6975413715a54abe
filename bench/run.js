// `npm run bench [-- name...]`: runs the cases whose names start so, and writes results.json.
// --json prints that in place of the tables. --publish also rewrites docs/performance.md and its chart.

import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { nodeNewest } from './harness/programs.js';
import { publish } from './harness/report.js';
import { setting } from './harness/setting.js';

const all = readdirSync(new URL('cases', import.meta.url))
  .map((file) => file.replace('.js', ''))
  .sort();
const options = { json: { type: 'boolean' }, publish: { type: 'boolean' } };
const { positionals: wanted, values: flags } = parseArgs({ options, allowPositionals: true });
const names = all.filter((name) => !wanted.length || wanted.some((part) => name.startsWith(part)));
if (names.length === 0) {
  console.error(`No such case. There are: ${all.join(', ')}`);
  process.exit(2);
}
if (flags.publish && (wanted.length > 0 || process.env.ONLY)) {
  console.error('Published figures come from one whole run.');
  process.exit(2);
}

const rows = [];
const stdio = ['ignore', flags.json ? 'ignore' : 'inherit', 'inherit', 'ipc'];
for (const name of names) {
  // A process for each case, so that one case's type feedback does not slow the next.
  const { path: execPath, missing } = /-(newest|node24)$/.test(name) ? nodeNewest : {};
  if (missing) {
    console.error(`\n${name}: the newest Node is not installed (${missing})`);
    continue;
  }
  const child = fork(new URL('harness/run-case.js', import.meta.url), [name], { stdio, execPath });
  child.on('message', (row) => rows.push({ case: name, ...row }));
  const [status] = await once(child, 'close');
  if (status !== 0) process.exitCode = 1;
}
const results = { setting: setting(), rows };
const json = JSON.stringify(results, null, 2);
writeFileSync(new URL('results.json', import.meta.url), `${json}\n`);
if (flags.json) console.log(json);
if (flags.publish && !process.exitCode) publish(rows, results.setting);
