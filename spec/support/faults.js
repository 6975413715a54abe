// Makes the machine misbehave for one child process, and looks for what an operation left behind.

import { readdirSync, readlinkSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { assert, until } from './harness.js';
import { run } from './programs.js';

/** For the `needs` of a test that uses anything here. */
export { linux } from './harness.js';

/** The sockets and files that a process has open. Node's own plumbing is left out. */
export function descriptors(pid = 'self') {
  const targets = readdirSync(`/proc/${pid}/fd`).map((fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`);
    } catch {
      return ''; // closed since the listing, like the listing's own
    }
  });
  return targets.filter((target) => /^(socket:|\/(?!dev\/null|proc\/))/.test(target));
}

/** Runs `action`, then waits until no descriptor that it opened is still open. */
export async function withoutLeaks(action) {
  const before = new Set(descriptors());
  const leaked = () => descriptors().filter((target) => !before.has(target));
  await action();
  await until(() => leaked().length === 0).catch(() => assert.deepEqual(leaked(), []));
}

/**
 * The command and arguments that run `source`, an ES module that may import 'wirelathe/...', in a
 * child whose working folder must be `root`:
 * - `fileBytes`: no file can grow past this, as on a full disk (writes are short, then EFBIG);
 * - `openFiles`: the descriptor limit;
 * - `unprivileged`: permissions apply even when the tests run as root.
 */
export function limitedCommand(source, { fileBytes, openFiles, unprivileged, args = [] } = {}) {
  const limits = [fileBytes && `--fsize=${fileBytes}`, openFiles && `--nofile=${openFiles}`];
  const dropped = ['setpriv', '--bounding-set=-dac_override,-dac_read_search,-fowner'];
  return [
    'prlimit',
    [
      ...limits.filter(Boolean),
      '--',
      ...(unprivileged && process.getuid() === 0 ? dropped : []),
      // A coverage report cut short by the size limit would spoil the merged one.
      ...(fileBytes ? ['env', '-u', 'NODE_V8_COVERAGE'] : []),
      ...[process.execPath, '--input-type=module', '-e', source, '--', ...args],
    ],
  ];
}

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** Runs `limitedCommand` to its end, which must be clean, and returns the JSON that it printed. */
export async function limited(source, options) {
  const { status, stdout, stderr } = await run(...limitedCommand(source, options), { cwd: root });
  assert.equal(status, 0, stderr);
  return JSON.parse(stdout);
}
