// Finds and starts the programs that a benchmark runs on loopback.

import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { runtime } from '../../scripts/runtimes.js';
import { program } from '../../spec/support/harness.js';
import { nginx, nginxConfig } from '../../spec/support/nginx.js';
import { accepts, freePort } from '../../spec/support/programs.js';
import { current } from './builds.js';

export { freePort, nginx, program };

/** @typedef {{ path?: string, missing?: string }} Program */
/**
 * @typedef {object} Running
 * @property {number} pid
 * @property {number} port
 * @property {() => string} errors What it has printed on standard error.
 * @property {(line: string) => Promise<string>} ask Gives it a line, and reads one back.
 * @property {() => Promise<void>} stop
 */

/** The server has one core, and whatever loads it has the other. */
export const SERVER_CORE = 0;
export const CLIENT_CORE = 1;
const LONGEST_RUN_MS = 120_000;
/** Every program runs as it would in production, and reports to nobody. */
const ENV = {
  ...process.env,
  NODE_ENV: 'production',
  DO_NOT_TRACK: '1',
  NEXT_TELEMETRY_DISABLED: '1',
  NEXT_IGNORE_INCORRECT_LOCKFILE: '1',
};

/**
 * The program of a package in bench/rivals: 'next' or 'autocannon'.
 * @param {string} name
 * @returns {Program}
 */
export function rival(name) {
  const path = join(current.root, 'bench/rivals/node_modules/.bin', name);
  return existsSync(path) ? { path } : { missing: `needs ${name} (npm ci --prefix bench/rivals)` };
}

/** Node 24, which most services run on. Without it, the Node that runs the benchmarks. */
export const node = { path: runtime('node24').path ?? process.execPath };
export const nodeNewest = runtime('newest');
export const bun = runtime('bun');
/** For the rows that run on both: each Node, and the end of the row's title. */
export const BOTH_NODES = [
  [node, ''],
  [nodeNewest, ', newest Node'],
];

/**
 * The path of a program in bench/peers.
 * @param {string} name
 * @param {import('./builds.js').Build} [build] The one that it imports.
 * @returns {string}
 */
export function peer(name, build = current) {
  return join(build.root, `bench/peers/${name}.js`);
}

/**
 * `contender` if every program is there, or else what is missing.
 * @template T
 * @param {Program[]} programs
 * @param {T} contender
 * @returns {T | Program}
 */
export function needing(programs, contender) {
  return programs.find(({ missing }) => missing) ?? contender;
}

const taskset = availableParallelism() > 1 && program('taskset').path;

/**
 * @param {number | undefined} core
 * @param {string[]} command
 * @returns {[string, string[]]}
 */
function pinned(core, [path, ...args]) {
  return taskset && core !== undefined ? [taskset, ['-c', `${core}`, path, ...args]] : [path, args];
}

/**
 * Runs a command to its end, on `core` if one is given, and returns what it printed.
 * @param {number | undefined} core
 * @param {string[]} command
 * @param {number} [interruptAfterMs] When to press Ctrl-C, for a program that then reports.
 * @returns {Promise<string>}
 */
export async function output(core, command, interruptAfterMs) {
  const options = { env: ENV, timeout: LONGEST_RUN_MS, maxBuffer: 2 ** 26 };
  const result = promisify(execFile)(...pinned(core, command), options);
  running.add(result.child);
  const timer = interruptAfterMs && setTimeout(() => result.child.kill('SIGINT'), interruptAfterMs);
  try {
    return (await result).stdout;
  } finally {
    clearTimeout(timer);
    running.delete(result.child);
  }
}

const running = new Set();
const folders = [];
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
  for (const folder of folders) rmSync(folder, { recursive: true, force: true });
});
for (const signal of ['SIGINT', 'SIGTERM', 'disconnect']) process.on(signal, () => process.exit(1));
process.channel?.unref();

/**
 * Starts a program that prints a line when it is ready: its port, if it is a server. With `port`,
 * it is ready when it listens there.
 * @param {number | undefined} core
 * @param {string[]} command
 * @param {{ port?: number, cwd?: string, env?: Record<string, string> }} [options]
 * @returns {Promise<Running>}
 */
export async function start(core, command, { port, cwd, env } = {}) {
  const child = spawn(...pinned(core, command), { cwd, env: { ...ENV, ...env } });
  running.add(child);
  let errors = '';
  child.stderr.on('data', (text) => {
    errors += text;
  });
  child.stdin.on('error', () => {}); // nextLine says why it has ended
  const closed = once(child, 'close').then(() => running.delete(child));
  const failure = () => new Error(`${command.join(' ')} has ended\n${errors}`);
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const nextLine = async () => {
    const { value, done } = await lines.next();
    if (!done) return value;
    await closed;
    throw failure();
  };
  while (port && !(await accepts(port))) {
    if (!running.has(child)) throw failure();
    await sleep(10);
  }
  return {
    pid: child.pid,
    port: port ?? Number(await nextLine()),
    errors: () => errors,
    ask(line) {
      child.stdin.write(`${line}\n`);
      return nextLine();
    },
    async stop() {
      child.kill('SIGKILL');
      await closed;
    },
  };
}

/**
 * Starts one nginx process.
 * @param {string} server The inside of the `server` block.
 * @param {{ listen?: string, core?: number }} [options] `listen` has words such as 'ssl'.
 * @returns {Promise<Running>}
 */
export async function startNginx(server, { listen = '', core = SERVER_CORE } = {}) {
  const folder = scratchFolder();
  const port = await freePort();
  const file = join(folder, 'nginx.conf');
  const http = `keepalive_requests 1000000000; sendfile on;
    server { listen 127.0.0.1:${port} backlog=4096 ${listen}; ${server} }`;
  writeFileSync(file, nginxConfig(folder, http));
  return start(core, [nginx.path, '-c', file, '-p', folder], { port });
}

/**
 * A folder that is removed at exit; in memory where there is room, so that no disk is measured.
 * @returns {string}
 */
export function scratchFolder() {
  const parent = existsSync('/dev/shm') ? '/dev/shm' : tmpdir();
  const folder = mkdtempSync(join(parent, 'wirelathe-'));
  folders.push(folder);
  return folder;
}

/**
 * Fills as much memory as a round will store in `folder`, and frees it. A virtual machine may have
 * given idle pages back to its host, and fetching them can cost more than the transfer itself.
 * @param {string} folder
 * @param {number} mebibytes
 */
export function warmMemory(folder, mebibytes) {
  const file = join(folder, 'filler');
  const block = Buffer.alloc(2 ** 20, 1);
  for (let count = 0; count < mebibytes; count++) appendFileSync(file, block);
  rmSync(file);
}
