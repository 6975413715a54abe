// The event loop, as fake timers cannot replace it. Jest, Vitest, sinon and node:test swap the
// global timers, and a socket that waited on a fake one would hang for good.

import { Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import timers from 'node:timers';
import { scheduler } from 'node:timers/promises';

const { setImmediate, clearImmediate } = timers;
const SETTLED = Promise.resolve();

/** Milliseconds on a clock that never goes back. A fake hides the prototype's, and leaves it be. */
export const now: () => number = (Object.getPrototypeOf(performance).now ?? performance.now).bind(
  performance,
);

/** node:timers is faked too, if that was done before this module was loaded. */
function isImmediateReal(): boolean {
  const probe = setImmediate(() => {});
  const isReal = probe?.constructor.name === 'Immediate';
  clearImmediate(probe);
  return isReal;
}

/** `setImmediate`: runs `work` once this turn's I/O has been handled. */
export const atTurnEnd: (work: () => void) => void = isImmediateReal()
  ? setImmediate
  : (work) => scheduler.yield().then(work);

/** Resolves at the end of this turn. */
export function turnEnd(): Promise<void> {
  return new Promise(atTurnEnd);
}

/** Runs `work` once the kernel has been asked for news of every socket, starting from now. */
export function afterPoll(work: () => void): void {
  atTurnEnd(() => atTurnEnd(work));
}

/** `queueMicrotask`. */
export function soon(work: () => void): void {
  SETTLED.then(work);
}

/**
 * Returns a function that sets one alarm, in place of the last. It does not keep the process alive.
 * A socket's timeout is the only timer of Node's that no library fakes; this one never connects.
 */
export function alarmFor(ring: () => void): (delayMs: number) => void {
  let idle: Socket | undefined;
  return (delayMs) => {
    idle ??= new Socket().on('timeout', ring);
    idle.setTimeout(delayMs);
  };
}

/** Keeps the process alive until `work` has settled, as our timeouts never do. */
export function keepingAlive<T>(work: Promise<T>): Promise<T> {
  const { port1 } = new (process.getBuiltinModule('node:worker_threads').MessageChannel)();
  port1.on('message', () => {});
  return work.finally(() => port1.close());
}
