// A client that stays warm between rounds. Each line of its input is a time in milliseconds, for
// which it works. It answers with the count of calls that it made, and the CPU time that they took.

import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';

/** Long enough to open any connection that was closed while the others had their turn. */
const LEAD_IN_MS = 40;

/**
 * @param {number} inFlight
 * @param {(id: number) => Promise<void>} call Makes one call, and throws if the answer is wrong.
 */
export async function serveRounds(inFlight, call) {
  let [started, finished, isOver] = [0, 0, false];
  async function work() {
    while (!isOver) {
      await call(started++);
      finished++;
    }
  }
  console.log('ready');
  for await (const ms of createInterface({ input: process.stdin })) {
    isOver = false;
    const workers = Promise.all(Array.from({ length: inFlight }, work));
    await sleep(LEAD_IN_MS);
    const [countBefore, usageBefore] = [finished, process.cpuUsage()];
    await sleep(Number(ms) - LEAD_IN_MS);
    const [count, { user, system }] = [finished - countBefore, process.cpuUsage(usageBefore)];
    isOver = true;
    await workers;
    const seconds = (user + system) / 1e6;
    console.log(JSON.stringify({ count, seconds, kernelShare: system / (user + system) }));
  }
  process.exit();
}
