// Starts other people's programs on loopback for the length of one test.

import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import { defer, SLOWNESS, until } from './harness.js';

/** A loopback port that nothing listens on. */
export async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Whether something listens on this loopback port. */
export function accepts(port) {
  return new Promise((resolve) => {
    const probe = net.connect(port, '127.0.0.1', () => {
      probe.destroy();
      resolve(true);
    });
    probe.on('error', () => resolve(false));
  });
}

/** Starts a program, waits until `port` accepts (if given), and stops it when the test ends. */
export async function start(path, args, { port, ...options } = {}) {
  const child = spawn(path, args, options);
  const exited = once(child, 'exit');
  child.output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream?.on('data', (text) => {
      child.output += text;
    });
  }
  defer(() => {
    child.kill();
    return exited;
  });
  if (port === undefined) return child;
  await until(() => {
    if (child.exitCode !== null) throw new Error(`${path} exited: ${child.output}`);
    return accepts(port);
  }, 20_000);
  return child;
}

/** Runs a program to its end, with `input` on standard input: `{ status, stdout, stderr }`. */
export function run(path, args, { input = '', ...options } = {}) {
  return new Promise((resolve) => {
    const settings = { timeout: 25_000 * SLOWNESS, maxBuffer: 2 ** 28, ...options };
    const child = execFile(path, args, settings, (error, stdout, stderr) => {
      resolve({ status: error ? (error.code ?? error.signal) : 0, stdout, stderr });
    });
    child.stdin.on('error', () => {}); // the program may exit without reading
    child.stdin.end(input);
  });
}
