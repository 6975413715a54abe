// `npm test [-- part of a path]`: lint, types, layers, then the specs under coverage.

import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { bin, node } from './run.js';

const filters = process.argv.slice(2);
const scratch = mkdtempSync(join(tmpdir(), 'wirelathe-test-'));
const counts = join(scratch, 'counts');
writeFileSync(counts, '0 passed, 1 failed, 0 skipped');

// Part of the suite cannot cover the whole source.
const floors = filters.length > 0 ? [] : ['--check-coverage', '--lines=95', '--branches=90'];
const coverage = [bin('c8', 'c8'), `--temp-directory=${join(scratch, 'coverage')}`, ...floors];
/** @type {Record<string, string[]>} */
const steps = {
  Biome: [bin('@biomejs/biome', 'biome'), 'check', '--error-on-warnings', '.'],
  tsc: [
    bin('typescript', 'tsc'),
    '--noEmit',
    '--incremental',
    'false',
    '--tsBuildInfoFile',
    'null',
  ],
  layers: ['scripts/check-layers.js'],
  'specs and coverage': [...coverage, process.execPath, 'scripts/specs.js', ...filters],
};

const env = { ...process.env, SPEC_COUNTS_FILE: counts };
const failed = Object.keys(steps).filter((name) => {
  console.log(`\n== ${name}`);
  return !node(steps[name], { env });
});
if (failed.length > 0) console.log(`\nFailed: ${failed.join(', ')}`);
console.log(`\n${readFileSync(counts, 'utf8')}`);
rmSync(scratch, { recursive: true });
process.exitCode = failed.length > 0 ? 1 : 0;
