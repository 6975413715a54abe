// What a process has used, from Linux's /proc.

import { readdirSync, readFileSync } from 'node:fs';

/** @typedef {{ seconds: number, kernelShare: number }} CpuTime */

/** The shape of a row whose figure is `costOf`. */
export const CPU_ROW = { unit: 'µs of CPU', better: 'lower' };

/**
 * @param {number} pid
 * @returns {Map<string, number>} Nanoseconds on a core, by thread.
 */
function threadTimes(pid) {
  const times = new Map();
  for (const thread of readdirSync(`/proc/${pid}/task`)) {
    try {
      const text = readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8');
      times.set(thread, Number.parseInt(text, 10));
    } catch (error) {
      if (error.code !== 'ENOENT' && error.code !== 'ESRCH') throw error; // it has just ended
    }
  }
  return times;
}

/**
 * @param {number} pid
 * @returns {number[]} User and kernel time, in ticks of 10 ms: too coarse for more than a share.
 */
function ticks(pid) {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
  const afterName = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return afterName.slice(11, 13).map(Number);
}

/**
 * Starts to count the CPU time of all of a process's threads. The result reads the count.
 * @param {number} pid
 * @returns {() => CpuTime}
 */
export function countCpu(pid) {
  const [timesBefore, ticksBefore] = [threadTimes(pid), ticks(pid)];
  return () => {
    let nanoseconds = 0;
    for (const [id, time] of threadTimes(pid)) nanoseconds += time - (timesBefore.get(id) ?? 0);
    const [user, kernel] = ticks(pid).map((count, at) => count - ticksBefore[at]);
    return { seconds: nanoseconds / 1e9, kernelShare: kernel / (user + kernel || 1) };
  };
}

/**
 * Microseconds of CPU time for each of `count` requests.
 * @param {CpuTime} time
 * @param {number} count
 * @returns {{ value: number, kernelShare: number }}
 */
export function costOf({ seconds, kernelShare }, count) {
  if (!(count > 0)) throw new Error('Nothing was answered');
  return { value: (seconds * 1e6) / count, kernelShare };
}

/**
 * Resident memory of a process, now and at its peak.
 * @param {number} pid
 * @returns {{ bytes: number, peakBytes: number }}
 */
export function resident(pid) {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  /** @param {string} name */
  const read = (name) => Number(status.match(`${name}:\\s+(\\d+) kB`)[1]) * 1024;
  return { bytes: read('VmRSS'), peakBytes: read('VmHWM') };
}
