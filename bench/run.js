// `npm run bench [-- name...]`: runs the cases whose names start so, and writes results.json.

import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, writeFileSync } from 'node:fs';

const all = readdirSync(new URL('cases', import.meta.url)).map((file) => file.replace('.js', ''));
const wanted = process.argv.slice(2);
const names = all.filter((name) => !wanted.length || wanted.some((part) => name.startsWith(part)));
if (names.length === 0) {
  console.error(`No such case. There are: ${all.join(', ')}`);
  process.exit(2);
}

const rows = [];
for (const name of names) {
  // A process for each case, so that one case's type feedback does not slow the next.
  const child = fork(new URL('harness/run-case.js', import.meta.url), [name]);
  child.on('message', (row) => rows.push({ case: name, ...row }));
  const [status] = await once(child, 'close');
  if (status !== 0) process.exitCode = 1;
}
writeFileSync(new URL('results.json', import.meta.url), `${JSON.stringify({ rows }, null, 2)}\n`);
