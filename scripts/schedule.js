// When each spec file runs: the longest first, and as many at once as keep the cores busy.

import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { join } from 'node:path';
import { root } from './run.js';

const TIMES = join(root, `dist/spec-times-${process.platform}.json`);
const LOOK_EVERY_MS = 150;
/** Most specs wait for about as long as they work, so even the fewest share the cores. */
const FEWEST = Math.min(availableParallelism() + 1, 8);
const MOST = 2 * FEWEST;

/** @returns {Record<string, number>} how many ms each file took when it last ran */
function lastTimes() {
  try {
    return JSON.parse(readFileSync(TIMES, 'utf8'));
  } catch {
    return {};
  }
}

/** @returns {() => number} says how many cores were idle since it was last called */
function idleMeter() {
  const read = () => [cpus().reduce((sum, { times }) => sum + times.idle, 0), performance.now()];
  let [idle, at] = read();
  return () => {
    const before = [idle, at];
    [idle, at] = read();
    return (idle - before[0]) / (at - before[1]);
  };
}

/**
 * Calls `run` for each file. Beyond the fewest, a file starts only while the others leave half a
 * core idle, since tests of time limits fail on a machine that is overloaded.
 * @param {string[]} files
 * @param {(file: string) => Promise<void>} run
 * @param {number} [atOnce] a fixed number instead
 * @returns {Promise<void>}
 */
export async function schedule(files, run, atOnce) {
  const times = lastTimes();
  // For a file that has not run here yet, a millisecond a byte is a fair guess.
  const guess = (file) => times[file] ?? statSync(join(root, file)).size;
  const queue = files.toSorted((a, b) => guess(b) - guess(a));
  const running = new Set();
  const start = () => {
    const [file, started] = [queue.shift(), performance.now()];
    const job = run(file).then(() => {
      times[file] = Math.round(performance.now() - started);
      running.delete(job);
    });
    running.add(job);
  };

  const idleCores = idleMeter();
  const timer = setInterval(() => {
    if (idleCores() > 0.5 && queue.length > 0 && running.size < (atOnce ?? MOST)) start();
  }, LOOK_EVERY_MS);
  while (queue.length + running.size > 0) {
    if (queue.length > 0 && running.size < (atOnce ?? FEWEST)) start();
    else await Promise.race(running);
  }
  clearInterval(timer);
  writeFileSync(TIMES, JSON.stringify(times));
}
