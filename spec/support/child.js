// Runs a function of a spec in another process, where it may block, exit or be a distant peer.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { root } from './faults.js';
import { assert, defer } from './harness.js';

// `work` sees these, and nothing else of its spec.
const PRELUDE = `
  import * as wirelathe from 'wirelathe';
  import fs from 'node:fs';
  import net from 'node:net';
  import tls from 'node:tls';
  const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
  const blockUntil = (file) => {
    for (let tries = 0; tries < 1000 && !fs.existsSync(file); tries++) block(10);
    return fs.existsSync(file);
  };
  const say = (value) => fs.writeSync(1, JSON.stringify(value) + '\\n');
  const tools = { ...wirelathe, net, tls, block, blockUntil, say };`;

/**
 * Starts `work(tools, input)`. `tools` has the package's exports, `net`, `tls`, `block(ms)`,
 * `blockUntil(file)` and `say(value)`. `heard()` gives the next value said, `exited` the exit code.
 */
export function inChild(work, input, { env } = {}) {
  const source = `${PRELUDE} await (${work})(tools, ${JSON.stringify(input)});`;
  const child = spawn(process.execPath, ['--input-type=module', '-e', source], {
    cwd: root,
    env: { ...process.env, ...env },
  });
  let stderr = '';
  child.stderr.on('data', (text) => {
    stderr += text;
  });
  const exited = once(child, 'close').then(([code]) => code);
  defer(() => {
    child.kill('SIGKILL');
    return exited;
  });
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const heard = async () => {
    const { value, done } = await lines.next();
    if (done) assert.fail(`The child exited with ${await exited} and said no more. ${stderr}`);
    return JSON.parse(value);
  };
  return { heard, exited, stderr: () => stderr };
}
