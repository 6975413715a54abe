// Runs spec files, each in a process of its own, and adds up uvu's counts.
// Usage: node scripts/specs.js [--quick | --windows] [part of a path]... | --package | --bun-deno

import { execFile } from 'node:child_process';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { UNDER_WINE } from '../spec/support/windows.js';
import { root } from './run.js';
import { schedule } from './schedule.js';

const QUICK = /^spec\/(parser|lib\/(io|socket|http|client|server|node))\//;
/** Too slow for the quick loop: these move gigabytes, wait for seconds, or start many programs. */
const SLOW =
  /\/(backlog|browser|charsets|codings|deferred|faults|growth|internals|isolation|packages|(other-)?process|programs|properties)\./;
/** By their flag, the tests that `npm test` leaves out because they need a registry. */
const APART = {
  package: ['spec/package/install.js', 'spec/package/in-hosts.js'],
  'bun-deno': ['spec/runtimes/bun-deno.js'],
};

const flag = { type: 'boolean' };
const { values: flags, positionals: filters } = parseArgs({
  options: { quick: flag, windows: flag, package: flag, 'bun-deno': flag },
  allowPositionals: true,
});
// The package tests wait for the registry.
const FILE_TIMEOUT_MS = flags.package ? 1_200_000 : 400_000;
// Before npm 11, packing always rebuilds dist/, so only one of them can run at a time.
const packRebuilds = !/^npm\/(1[1-9]|[2-9]\d)\./.test(process.env.npm_config_user_agent ?? '');
const AT_ONCE = flags.package && packRebuilds ? 1 : Number(process.env.SPEC_AT_ONCE) || undefined;
const specs = readdirSync(join(root, 'spec'), { recursive: true, encoding: 'utf8' })
  .map((name) => `spec/${name.replaceAll('\\', '/')}`)
  .filter((file) => file.endsWith('.spec.js') && !file.includes('/node_modules/'))
  .filter((file) => !flags.quick || (QUICK.test(file) && !SLOW.test(file)))
  .filter((file) => !flags.windows || UNDER_WINE.test(file))
  .filter((file) => filters.length === 0 || filters.some((part) => file.includes(part)))
  .sort();
const files = APART[Object.keys(APART).find((name) => flags[name])] ?? specs;
const totals = { passed: 0, failed: files.length === 0 ? 1 : 0, skipped: 0 };
/** The skipped tests that spec/support/windows.js accounts for. */
let leftOut = 0;

/**
 * @param {string} file
 * @param {Error | null} error
 * @param {string} output
 * @param {number} seconds
 */
function record(file, error, output, seconds) {
  /** @param {string} label */
  const count = (label) => Number(output.match(`\n {2}${label}: +(\\d+)`)?.[1] ?? 0);
  const passed = count('Passed');
  const skipped = count('Skipped');
  // A crash, a hang or a file with no test in it counts as one failure.
  const failed = Math.max(count('Total') - passed, error || passed + skipped === 0 ? 1 : 0);
  totals.passed += passed;
  totals.failed += failed;
  totals.skipped += skipped;
  leftOut += output.match(/^LEFT OUT /gm)?.length ?? 0;
  console.log(`${failed ? 'FAIL' : 'ok  '} ${file} (${passed} in ${seconds.toFixed(1)} s)`);
  if (failed) console.log(output || error?.message);
  else
    for (const line of new Set(output.match(/^(SKIP|LEFT OUT) .*/gm))) console.log(`     ${line}`);
}

/**
 * @param {string} file
 * @returns {Promise<void>}
 */
async function runFile(file) {
  const env = { ...process.env, FORCE_COLOR: undefined };
  const options = { cwd: root, env, timeout: FILE_TIMEOUT_MS, maxBuffer: 2 ** 26 };
  const started = performance.now();
  const [error, output] = await new Promise((resolve) => {
    execFile(process.execPath, [file], options, (error, out, err) => resolve([error, out + err]));
  });
  record(file, error, output, (performance.now() - started) / 1000);
}

await schedule(files, runFile, AT_ONCE);
const forbiddenSkips = totals.skipped > leftOut && process.env.SPEC_NO_SKIPS === '1';
if (forbiddenSkips) console.log('This run allows no test that says SKIP.');
const line = `${totals.passed} passed, ${totals.failed} failed, ${totals.skipped} skipped`;
// Under `npm test` the coverage table comes next, and the counts must be the last line.
if (process.env.SPEC_COUNTS_FILE) writeFileSync(process.env.SPEC_COUNTS_FILE, line);
else console.log(line);
process.exitCode = totals.failed > 0 || forbiddenSkips ? 1 : 0;
