// The one clock behind every timeout: a heap of deadlines under a single Node timer.
// Pushing a deadline back only stores a number, so a busy connection can do it on every read.

import { performance } from 'node:perf_hooks';
import { afterPoll, alarmFor } from './loop.js';

const LONGEST_DELAY_MS = 2 ** 31 - 1;

/** Ordered by `wakeAt`. */
const heap: Timer[] = [];
const ringIn = alarmFor(ring);
let alarmAt = Infinity;

/** Milliseconds on a clock that never goes back. */
export function now(): number {
  return performance.now();
}

/** A reusable timeout. It never keeps the process alive. */
export class Timer {
  deadline = Infinity;
  /** When the clock next looks at this timer; never after `deadline`. */
  wakeAt = Infinity;
  /** Its place in the heap, or -1. */
  index = -1;

  constructor(readonly owner: { onTimeout(): void }) {}

  /** Fires once, `delayMs` from now, in place of any earlier setting. */
  start(delayMs: number): void {
    const deadline = now() + delayMs;
    this.deadline = deadline;
    if (deadline >= this.wakeAt) return;
    this.wakeAt = deadline;
    if (this.index < 0) this.index = heap.push(this) - 1;
    settle(this);
    if (deadline < alarmAt) setAlarm(deadline);
  }

  /** Like `stop`, but cheaper when `start` soon follows: the clock keeps its reference. */
  suspend(): void {
    this.deadline = Infinity;
  }

  /** Disarms the timer and lets go of its owner. */
  stop(): void {
    this.deadline = this.wakeAt = Infinity;
    if (this.index < 0) return;
    const last = heap.pop() as Timer;
    if (last !== this) {
      last.index = this.index;
      settle(last);
    }
    this.index = -1;
  }
}

/** Moves a timer from its index, up or down, to where it belongs. */
function settle(timer: Timer): void {
  let at = timer.index;
  for (;;) {
    let next = (at - 1) >> 1;
    if (at === 0 || heap[next].wakeAt <= timer.wakeAt) {
      next = 2 * at + 1;
      if (next + 1 < heap.length && heap[next + 1].wakeAt < heap[next].wakeAt) next++;
      if (next >= heap.length || heap[next].wakeAt >= timer.wakeAt) break;
    }
    heap[at] = heap[next];
    heap[at].index = at;
    at = next;
    heap[at] = timer;
  }
  heap[at] = timer;
  timer.index = at;
}

function setAlarm(at: number): void {
  alarmAt = at;
  ringIn(Math.min(Math.max(Math.ceil(at - now()), 1), LONGEST_DELAY_MS));
}

function ring(): void {
  // After a blocked loop, timers run before sockets are polled. Waiting out the whole turn
  // keeps bytes that arrived in time from being taken for silence.
  const time = now();
  afterPoll(() => expire(time));
}

function expire(time: number): void {
  try {
    while (heap.length > 0 && heap[0].wakeAt <= time) {
      const timer = heap[0];
      if (timer.deadline <= time) {
        timer.stop();
        timer.owner.onTimeout();
      } else if (timer.deadline === Infinity) {
        timer.stop();
      } else {
        timer.wakeAt = timer.deadline;
        settle(timer);
      }
    }
  } finally {
    alarmAt = Infinity;
    if (heap.length > 0) setAlarm(heap[0].wakeAt);
  }
}
