// `npm run bench [-- name...]`: runs the cases whose names start so. A whole run is saved in
// results.json as it goes.
//   --json     prints the results as JSON, in place of the tables
//   --publish  then writes docs/performance.md and its chart. With names, their rows take the place
//              of those of the saved run: that is for a row that failed
//   --page     writes the page and the chart from the saved run, and measures nothing

import { fork } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { printShortfalls } from './harness/print.js';
import { nodeNewest } from './harness/programs.js';
import { publish } from './harness/report.js';
import { setting } from './harness/setting.js';

/** @typedef {import('./harness/compare.js').Row & { case: string }} Row */

const RESULTS = new URL('results.json', import.meta.url);
const LONGEST_CASE_MS = 6 * 60_000;

/** @param {string} message */
function refuse(message) {
  console.error(message);
  process.exit(2);
}

/** @returns {{ setting: Record<string, string>, rows: Row[] }} */
function saved() {
  if (!existsSync(RESULTS)) refuse('There is no saved run. Make one with: npm run bench');
  return JSON.parse(readFileSync(RESULTS, 'utf8'));
}

/**
 * A process for each case, so that one case's type feedback does not slow the next.
 * @param {string} name
 * @returns {Promise<Row[]>}
 */
async function runCase(name) {
  const { path: execPath, missing } = name.endsWith('-newest') ? nodeNewest : {};
  if (missing) {
    console.error(`\n${name}: not installed: ${missing}`);
    return [];
  }
  const rows = [];
  const startedAt = performance.now();
  const stdio = ['ignore', flags.json ? 'ignore' : 'inherit', 'inherit', 'ipc'];
  const how = { stdio, execPath, timeout: LONGEST_CASE_MS };
  const child = fork(new URL('harness/run-case.js', import.meta.url), [name], how);
  child.on('message', (row) => rows.push({ case: name, ...row }));
  const [status, signal] = await once(child, 'close');
  if (status !== 0) {
    const failure = `it ended with ${signal ?? `status ${status}`}`;
    rows.push({ case: name, title: `The rest of ${name}`, entries: [], failure });
  }
  console.error(`\n${name} took ${Math.round((performance.now() - startedAt) / 1000)} s`);
  return rows;
}

const all = readdirSync(new URL('cases', import.meta.url))
  .map((file) => file.replace('.js', ''))
  .sort();
const flag = { type: 'boolean' };
const options = { json: flag, publish: flag, page: flag };
const { positionals: wanted, values: flags } = parseArgs({ options, allowPositionals: true });
if (flags.page) {
  publish(saved());
  process.exit();
}
const names = all.filter((name) => !wanted.length || wanted.some((part) => name.startsWith(part)));
if (names.length === 0) refuse(`No such case. There are: ${all.join(', ')}`);
const isWhole = wanted.length === 0 && !process.env.ONLY;
const results = flags.publish && !isWhole ? saved() : { setting: setting(), rows: [] };

const measured = [];
for (const name of names) {
  const rows = await runCase(name);
  measured.push(...rows);
  if (!process.env.ONLY) results.rows = results.rows.filter((old) => old.case !== name);
  for (const row of rows) {
    const at = results.rows.findIndex((old) => old.case === name && old.title === row.title);
    results.rows[at < 0 ? results.rows.length : at] = {
      ...row,
      isRepeat: flags.publish && !isWhole,
    };
  }
  if (isWhole || flags.publish) writeFileSync(RESULTS, `${JSON.stringify(results, null, 2)}\n`);
}
if (flags.json) console.log(JSON.stringify(results, null, 2));
else printShortfalls(measured);
if (flags.publish) publish(results);
if (measured.some(({ failure }) => failure)) process.exitCode = 1;
