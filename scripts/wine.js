// Runs the specs on Windows' Node under Wine, after a build.
// Usage: node scripts/wine.js [part of a path]...

import { spawnSync } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { root } from './run.js';
import { fetchRuntime } from './runtimes.js';

const nodeExe = fetchRuntime('windows');
// Outside the checkout: Wine's drive Z: is a link to /, which tools such as Biome would follow.
const scratch = mkdtempSync(join(tmpdir(), 'wirelathe-wine-'));
// Wine's standard output must be a file.
const log = openSync(join(scratch, 'log'), 'w');
const env = {
  ...process.env,
  WINEPREFIX: join(scratch, 'prefix'),
  WINEDEBUG: '-all',
  // Wine would otherwise offer to download .NET and a browser engine.
  WINEDLLOVERRIDES: 'mscoree,mshtml=',
  NODE_OPTIONS: `--require "Z:${join(root, 'spec/support/wine-preload.cjs')}"`,
};

/** @returns {boolean} */
function succeeds(command, ...args) {
  const { status, error } = spawnSync(command, args, {
    cwd: root,
    env,
    stdio: ['ignore', log, log],
  });
  if (error) console.error(`Cannot run ${command} (apt-get install wine wine64).`);
  return status === 0;
}

// A signal ends the command that is running. This process goes on, and cleans up.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => {});

const passed =
  succeeds('wineboot', '-i') &&
  succeeds('winecfg', '-v', 'win10') &&
  succeeds('wine', nodeExe, 'scripts/specs.js', '--windows', ...process.argv.slice(2));
succeeds('wineserver', '-k');
succeeds('wineserver', '-w');
closeSync(log);
process.stdout.write(readFileSync(join(scratch, 'log')));
rmSync(scratch, { recursive: true, force: true });
process.exitCode = passed ? 0 : 1;
