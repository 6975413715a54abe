// `npm run bench [-- NAME...]`: runs the cases whose names start so, or all of them. Their rows take
// the place of the same rows in results.json, so cases can be run one by one. ONLY=REGEXP
// picks rows by their title, and ROUNDS=N sets their rounds.
//   --against COMMIT  builds that commit, and adds it to every row that it can run
//   --quick           only shows that the rows work, and saves nothing
//   --json            prints the results as JSON, in place of the tables
//   --page            writes the saved results into docs/performance.md, its chart and the README,
//                     and measures nothing

import { fork } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { buildCommit, commitOf } from './harness/builds.js';
import { failuresIn, printSummary } from './harness/print.js';
import { node } from './harness/programs.js';
import { CASES, publish } from './harness/report.js';
import { setting } from './harness/setting.js';

/** @typedef {import('./harness/report.js').Row} Row */

const RESULTS = new URL('results.json', import.meta.url);
/** Only for a case that hangs: the longest takes about 10 minutes on a slow machine. */
const LONGEST_CASE_MS = 20 * 60_000;

/** @param {string} name The title of the row that stands for a case which has broken off. */
const restOf = (name) => `The rest of ${name}`;

/** @param {string} message */
function refuse(message) {
  console.error(message);
  process.exit(2);
}

/** @returns {import('./harness/report.js').Results | undefined} */
function saved() {
  return existsSync(RESULTS) ? JSON.parse(readFileSync(RESULTS, 'utf8')) : undefined;
}

function readArguments() {
  const flag = { type: 'boolean' };
  const options = { against: { type: 'string' }, quick: flag, json: flag, page: flag };
  try {
    return parseArgs({ options, allowPositionals: true });
  } catch (error) {
    return refuse(`${error.message}\nThe options are --${Object.keys(options).join(', --')}.`);
  }
}

function writePage() {
  const results = saved() ?? refuse('There are no saved results. Make them with: npm run bench');
  printSummary(results.rows);
  const absent = CASES.filter((name) => !results.rows.some((row) => row.case === name));
  if (absent.length > 0) console.error(`\nNot run, and so not on the page: ${absent.join(' ')}`);
  const commits = [...new Set(results.rows.map((row) => row.commit))];
  if (commits.length > 1) console.error(`\nThe rows are from commits ${commits.join(', ')}.`);
  publish(results);
}

/**
 * A process for each case, so that one case's type feedback does not slow the next.
 * @param {string} name
 * @param {Record<string, string>} env
 * @returns {Promise<Row[]>}
 */
async function runCase(name, env) {
  const rows = [];
  const startedAt = performance.now();
  const stdio = ['ignore', flags.json ? 'ignore' : 'inherit', 'inherit', 'ipc'];
  const how = { stdio, env, execPath: node.path, timeout: LONGEST_CASE_MS };
  const child = fork(new URL('harness/run-case.js', import.meta.url), [name], how);
  child.on('message', (row) => rows.push(row));
  const [status, signal] = await once(child, 'close');
  if (status !== 0) {
    const failure = child.killed
      ? `it was stopped after ${LONGEST_CASE_MS / 60_000} minutes`
      : `it ended with ${signal ?? `status ${status}`}`;
    rows.push({ title: restOf(name), entries: [], failure });
  }
  console.error(`\n${name} took ${Math.round((performance.now() - startedAt) / 1000)} s`);
  return rows.map((row) => ({ case: name, commit: commitOf('HEAD'), ...row }));
}

/** @param {string[]} wanted */
async function measure(wanted) {
  // A whole name means that case alone, so that `server` does not bring `server-upload`.
  const casesOf = (word) =>
    CASES.includes(word) ? [word] : CASES.filter((name) => name.startsWith(word));
  const unknown = wanted.find((word) => casesOf(word).length === 0);
  if (unknown) refuse(`There is no case ${unknown}. There are: ${CASES.join(', ')}`);
  const env = { ...process.env, BENCH_QUICK: flags.quick ? '1' : '', BENCH_EARLIER: '[]' };
  if (flags.against !== undefined) {
    const commit = commitOf(flags.against) ?? refuse(`--against: ${flags.against} is no commit`);
    env.BENCH_EARLIER = JSON.stringify([buildCommit(commit)]);
  }
  const isPart = wanted.length > 0 || process.env.ONLY;
  const results = { setting: setting(), rows: (isPart && saved()?.rows) || [] };
  const measured = [];
  for (const name of wanted.length > 0 ? new Set(wanted.flatMap(casesOf)) : CASES) {
    const rows = await runCase(name, env);
    measured.push(...rows);
    const stays = (old) => old.case !== name || (process.env.ONLY && old.title !== restOf(name));
    results.rows = results.rows.filter(stays);
    for (const row of rows) {
      const at = results.rows.findIndex((old) => old.case === name && old.title === row.title);
      results.rows[at < 0 ? results.rows.length : at] = row;
    }
    if (!flags.quick) writeFileSync(RESULTS, `${JSON.stringify(results, null, 2)}\n`);
  }
  if (measured.length === 0) refuse(`ONLY: no row's title matches "${process.env.ONLY}"`);
  if (flags.json) console.log(JSON.stringify({ ...results, rows: measured }, null, 2));
  else printSummary(measured);
  if (failuresIn(measured).length > 0) process.exitCode = 1;
}

const { positionals, values: flags } = readArguments();
if (flags.page) writePage();
else await measure(positionals);
