// Runs the specs on Windows' Node under Wine, after a build.
// Usage: node scripts/wine.js [part of a path]...

import { spawnSync } from 'node:child_process';
import { closeSync, existsSync, openSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './run.js';
import { fetchRuntime } from './runtimes.js';

const nodeExe = fetchRuntime('windows');
const prefix = join(root, '.runtimes/wine');
// Wine's standard output must be a file.
const logFile = join(root, '.runtimes/wine.log');
const log = openSync(logFile, 'w');

/** @returns {boolean} */
function wine(WINEPREFIX, command, ...args) {
  const env = {
    ...process.env,
    WINEPREFIX,
    WINEDEBUG: '-all',
    // Wine would otherwise offer to download .NET and a browser engine.
    WINEDLLOVERRIDES: 'mscoree,mshtml=',
    NODE_OPTIONS: `--require "Z:${join(root, 'spec/support/wine-preload.cjs')}"`,
  };
  const { status, error } = spawnSync(command, args, {
    cwd: root,
    env,
    stdio: ['ignore', log, log],
  });
  if (error) console.error(`Cannot run ${command} (apt-get install wine wine64).`);
  return status === 0;
}

/** Under another name until it is whole, so that an interrupted run leaves none. */
function makePrefix() {
  const draft = `${prefix}.part`;
  rmSync(draft, { recursive: true, force: true });
  const isMade =
    wine(draft, 'wineboot', '-i') &&
    wine(draft, 'winecfg', '-v', 'win10') &&
    wine(draft, 'wineserver', '-w');
  if (isMade) renameSync(draft, prefix);
  return isMade;
}

const args = ['scripts/specs.js', '--windows', ...process.argv.slice(2)];
const passed = (existsSync(prefix) || makePrefix()) && wine(prefix, 'wine', nodeExe, ...args);
wine(prefix, 'wineserver', '-k');
closeSync(log);
process.stdout.write(readFileSync(logFile));
process.exitCode = passed ? 0 : 1;
