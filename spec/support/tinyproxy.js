// Runs tinyproxy on loopback for the length of one test.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { program, tempDir } from './harness.js';
import { freePort, start } from './programs.js';

/** For the `needs` of a test. */
export const tinyproxy = program('tinyproxy', 'tinyproxy-bin');

/** `lines` are added to its configuration. Resolves to its `url` and `port`, and `log()`. */
export async function startTinyproxy(...lines) {
  const port = await freePort();
  const file = join(tempDir(), 'tinyproxy.conf');
  const settings = [`Port ${port}`, 'Listen 127.0.0.1', 'Timeout 20', 'LogLevel Connect', ...lines];
  writeFileSync(file, `${settings.join('\n')}\n`);
  const child = await start(tinyproxy.path, ['-d', '-c', file], { port });
  return { port, url: `http://127.0.0.1:${port}`, log: () => child.output };
}
