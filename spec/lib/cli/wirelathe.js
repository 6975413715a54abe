// Runs the command as a user would.

import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { serve } from 'wirelathe/server';
import { assert, defer, until } from '../../support/harness.js';
import { run, start } from '../../support/programs.js';

export const main = fileURLToPath(new URL('../../../dist/bundle/cli.js', import.meta.url));

/** Runs it to its end. */
export function wirelathe(args, options) {
  return run(process.execPath, [main, ...args], options);
}

/** Starts it. `child.status` resolves to its exit status. */
export async function launch(args, options) {
  const child = await start(process.execPath, [main, ...args], options);
  child.status = once(child, 'close').then(([status]) => status);
  return child;
}

/** Starts `wirelathe serve`, and waits for its URL. */
export async function serving(args, options) {
  const child = await launch(['serve', '--port', '0', ...args], options);
  await until(() => child.output.includes('\n'), 25_000);
  child.url = child.output.match(/https?:\S+/)?.[0];
  assert.ok(child.url, child.output);
  return child;
}

/** The URL of a server in this process. */
export async function site(handler, options = {}) {
  const server = await serve({ onError() {}, ...options }, handler);
  defer(() => server.close({ graceMs: 0 }));
  return server.url;
}

/** Asserts that it fails with one line on stderr and nothing on stdout. */
export async function refuses(args, status, message) {
  const result = await wirelathe(args);
  // Node prints this if a worker is stopped while it writes the specs' coverage.
  const stderr = result.stderr.replace(/^Failed to .* coverage profile .*\n/gm, '');
  assert.match(stderr, /^wirelathe: .+\n$/);
  assert.match(stderr, message);
  assert.deepEqual([result.status, result.stdout], [status, '']);
}
