// Finds, starts and measures the programs that a benchmark runs on loopback.

import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  appendFileSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { program } from '../../spec/support/harness.js';
import { nginx, nginxConfig } from '../../spec/support/nginx.js';
import { accepts, freePort } from '../../spec/support/programs.js';

export { nginx, program };

/** @typedef {{ path?: string, missing?: string }} Program */
/** @typedef {{ pid: number, port: number, stop(): Promise<void> }} Running */

/** The server has one core, and whatever loads it has the other. */
export const SERVER_CORE = 0;
export const CLIENT_CORE = 1;
const LONGEST_RUN_MS = 120_000;

/**
 * @param {string} file Within bench/rivals.
 * @param {string} missing How to get it.
 * @returns {Program}
 */
function installed(file, missing) {
  const path = fileURLToPath(new URL(`../rivals/${file}`, import.meta.url));
  return existsSync(path) ? { path } : { missing };
}

/**
 * A heavy rival from npm: 'bun' or 'autocannon'.
 * @param {string} name
 * @returns {Program}
 */
export function rival(name) {
  return installed(`node_modules/.bin/${name}`, 'npm ci --prefix bench/rivals');
}

/** The Node that runs the benchmarks, and the newest one. */
export const node = { path: process.execPath };
export const nodeNewest = installed(
  'node-newest/bin/node',
  'put the newest Node in bench/rivals/node-newest',
);

/**
 * The path of a program in bench/peers.
 * @param {string} name
 * @returns {string}
 */
export function peer(name) {
  return fileURLToPath(new URL(`../peers/${name}.js`, import.meta.url));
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
 * @returns {Promise<string>}
 */
export async function output(core, command) {
  const options = { timeout: LONGEST_RUN_MS, maxBuffer: 2 ** 26 };
  return (await promisify(execFile)(...pinned(core, command), options)).stdout;
}

const running = new Set();
const folders = [];
process.on('exit', () => {
  for (const child of running) child.kill();
  for (const folder of folders) rmSync(folder, { recursive: true, force: true });
});
for (const signal of ['SIGINT', 'SIGTERM', 'disconnect']) process.on(signal, () => process.exit(1));
process.channel?.unref();

/**
 * Starts a server that prints its port on its first line, or else listens on `port`.
 * @param {number | undefined} core
 * @param {string[]} command
 * @param {number} [port]
 * @returns {Promise<Running>}
 */
export async function startServer(core, command, port) {
  const child = spawn(...pinned(core, command), { stdio: ['ignore', 'pipe', 'inherit'] });
  running.add(child);
  const exited = once(child, 'exit').then(() => running.delete(child));
  const listening = async () => {
    if (!port) return Number((await once(createInterface({ input: child.stdout }), 'line'))[0]);
    while (running.has(child) && !(await accepts(port)))
      await new Promise((go) => setTimeout(go, 10));
    return port;
  };
  const bound = await Promise.race([listening(), exited.then(() => undefined)]);
  if (!bound || !running.has(child)) throw new Error(`Did not start: ${command.join(' ')}`);
  const stop = async () => {
    child.kill();
    await exited;
  };
  return { pid: child.pid, port: bound, stop };
}

/**
 * Starts one nginx process on the server's core.
 * @param {string} server The inside of the `server` block.
 * @param {string} [listen] Words for its `listen` line, such as 'ssl'.
 * @returns {Promise<Running>}
 */
export async function startNginx(server, listen = '') {
  const folder = scratchFolder();
  const port = await freePort();
  const file = join(folder, 'nginx.conf');
  const http = `keepalive_requests 1000000000; sendfile on;
    server { listen 127.0.0.1:${port} backlog=4096 ${listen}; ${server} }`;
  writeFileSync(file, nginxConfig(folder, http));
  return startServer(SERVER_CORE, [nginx.path, '-c', file, '-p', folder], port);
}

/**
 * A folder that is removed at exit; in memory where there is room, so that no disk is measured.
 * @returns {string}
 */
export function scratchFolder() {
  const folder = mkdtempSync(join(existsSync('/dev/shm') ? '/dev/shm' : tmpdir(), 'wirelathe-'));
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

/**
 * CPU seconds that all threads of a process have used, in the kernel too. Linux only.
 * @param {number} pid
 * @returns {number}
 */
export function cpuSeconds(pid) {
  // In nanoseconds, where /proc/PID/stat counts whole ticks of 10 ms.
  const times = readdirSync(`/proc/${pid}/task`).map((thread) => {
    return Number.parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8'), 10);
  });
  return times.reduce((a, b) => a + b) / 1e9;
}

/**
 * Resident memory of a process, now and at its peak. Linux only.
 * @param {number} pid
 * @returns {{ bytes: number, peakBytes: number }}
 */
export function resident(pid) {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  /** @param {string} name */
  const read = (name) => Number(status.match(`${name}:\\s+(\\d+) kB`)[1]) * 1024;
  return { bytes: read('VmRSS'), peakBytes: read('VmHWM') };
}
