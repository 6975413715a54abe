// What every spec uses: uvu with a time limit, clean-up and honest skips, and a few assertions.

import assert from 'node:assert/strict';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { suite as uvuSuite } from 'uvu';
import { isWindows, isWine, whyLeftOut } from './windows.js';

export { assert, sleep };

/** For the `needs` of a test that reads /proc, sets a limit on a process or uses all of 127/8. */
export const linux = process.platform === 'linux' ? {} : { missing: 'needs Linux' };
/** For the `needs` of a test of signals, file modes, links, FIFOs, Unix sockets or a shell. */
export const posix = isWindows ? { missing: 'needs POSIX' } : {};

/** Under Wine, most system calls are messages to another process. */
export const SLOWNESS = isWine ? 4 : 1;

const cleanups = [];

/** Runs `cleanup` when the current test ends, last registered first. */
export function defer(cleanup) {
  cleanups.push(cleanup);
}

async function limited(work, timeoutMs, what) {
  let timer;
  const late = new Promise((_resolve, reject) => {
    timer = setTimeout(() => reject(new Error(`${what} took over ${timeoutMs} ms`)), timeoutMs);
  });
  try {
    await Promise.race([work(), late]);
  } finally {
    clearTimeout(timer);
  }
}

/**
 * Returns `test(name, [{ needs, timeoutMs }], body)`; end the file with `test.run()`.
 * `needs` lists `linux`, `posix` and results of `program` and `corpus`: the test skips if one is missing.
 * `ONLY=text node file.spec.js` runs the tests whose names contain the text.
 */
export function suite(title, defaults = {}) {
  const tests = uvuSuite(title);
  const test = (name, ...rest) => {
    const body = rest.pop();
    const { needs = [], timeoutMs = 30_000 } = { ...defaults, ...rest[0] };
    if (!name.includes(process.env.ONLY ?? '')) return;
    const missing = needs.find((need) => need.missing)?.missing;
    const why = whyLeftOut(name, missing);
    if (missing || why) {
      console.log(`${why ? 'LEFT OUT' : 'SKIP'} ${title}: ${missing ?? why}`);
      tests.skip(name, body);
      return;
    }
    tests(name, async () => {
      // The first is the cause: a test that has failed often makes its clean-up fail too.
      const failures = [];
      const note = (error) => failures.push(error);
      await limited(body, timeoutMs * SLOWNESS, 'The test').catch(note);
      while (cleanups.length > 0) await limited(cleanups.pop(), 20_000, 'Clean-up').catch(note);
      if (failures.length > 0) throw failures[0];
    });
  };
  test.run = () => tests.run();
  return test;
}

/** Finds a program: `{ path }`, or `{ missing }` with the Debian package to install. */
export function program(name, debianPackage = name) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  const file = isWindows ? `${name}.exe` : name;
  const path = folders.map((folder) => join(folder, file)).find((found) => existsSync(found));
  return path ? { path } : { missing: `needs ${name} (apt-get install ${debianPackage})` };
}

/** Reads conformance data from beside the checkout: `{ cases }`, with `missing` if it is absent. */
export function corpus(name) {
  const file = new URL(`../../../shared/corpora/${name}.json`, import.meta.url);
  if (existsSync(file)) return { cases: JSON.parse(readFileSync(file, 'utf8')) };
  return { cases: [], missing: `needs ../shared/corpora/${name}.json beside the checkout` };
}

/** A new folder that is removed when the test ends. */
export function tempDir() {
  const path = mkdtempSync(join(tmpdir(), 'wirelathe-'));
  defer(() => rmSync(path, { recursive: true, force: true, maxRetries: isWindows ? 10 : 0 }));
  return path;
}

/** A new address for a local server: a Unix socket's path, or a named pipe's on Windows. */
export function socketPath() {
  const path = join(tempDir(), 'socket');
  return isWindows ? join('\\\\?\\pipe', path) : path;
}

/** Asserts that a promise or a call fails with a WireError of this code, and returns the error. */
export async function fails(action, code, message = /./) {
  let error;
  try {
    await (typeof action === 'function' ? action() : action);
  } catch (thrown) {
    error = thrown;
  }
  assert.ok(error, `expected ${code}, but it succeeded`);
  assert.equal(error.code, code, `expected ${code}, got ${error.code}: ${error.stack}`);
  assert.match(error.name, /^(Wire|Parse|HttpStatus)Error$/);
  assert.match(error.message, message);
  return error;
}

/** Waits until `condition` holds. */
export async function until(condition, timeoutMs = 10_000) {
  const deadline = performance.now() + timeoutMs;
  while (!(await condition())) {
    assert.ok(performance.now() < deadline, `never became true: ${condition}`);
    await sleep(5);
  }
}
