// The one clock behind every timeout: a heap of deadlines under a single Node timer.
// Pushing a deadline back only stores a number, so a busy connection can do it on every read.

import { detached } from './context.js';
import { afterPoll, alarmFor, now } from './loop.js';
import { type Turn, thisTurn } from './turn.js';

const LONGEST_DELAY_MS = 2 ** 31 - 1;
/** A timeout that is noticed this late means that our own loop was blocked. */
const BLOCKED_MS = 100;
/** The peer may have been waiting for us meanwhile, as in a handshake, so it gets this much more. */
const AFTER_BLOCK_MS = 1000;

/** Ordered by `wakeAt`. */
const heap: Timer[] = [];
const ringIn = alarmFor(ring);
let alarmAt = Infinity;

export { now };

/** A reusable timeout. It never keeps the process alive. */
export class Timer {
  deadline = Infinity;
  /** When the clock next looks at this timer; never after `deadline`. */
  wakeAt = Infinity;
  /** Its place in the heap, or -1. */
  index = -1;
  /** For a silence: the turn from whose end it counts. */
  #turn: Turn | undefined;
  #silenceMs = 0;

  constructor(readonly owner: { onTimeout(): void }) {}

  /** Fires once, `delayMs` from now, in place of any earlier setting. */
  start(delayMs: number): void {
    this.#turn = undefined;
    this.#set(now() + delayMs);
  }

  /**
   * Like `start`, for a wait on the peer. It counts from the end of this turn, when our own bytes
   * have left, so that a blocked loop is never taken for the peer's silence.
   */
  startSilence(delayMs: number): void {
    const turn = thisTurn();
    // Storing a new object in an old one costs V8 more than this test.
    if (this.#turn !== turn) this.#turn = turn;
    this.#silenceMs = delayMs;
    this.#set(turn.startedAt + delayMs);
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

  /** The clock has reached `wakeAt`. */
  wake(time: number): void {
    if (this.#turn !== undefined && this.deadline <= time) this.#allowForBlock(this.#turn, time);
    const { deadline } = this;
    this.stop();
    if (deadline <= time) this.owner.onTimeout();
    else this.#set(deadline);
  }

  #allowForBlock({ endedAt }: Turn, time: number): void {
    this.deadline = Math.min(endedAt, now()) + this.#silenceMs;
    if (time - this.deadline < BLOCKED_MS) return;
    // Only once, so that a loop that is always late still times out.
    this.#turn = undefined;
    this.deadline = time + Math.min(this.#silenceMs, AFTER_BLOCK_MS);
  }

  #set(deadline: number): void {
    this.deadline = deadline;
    if (deadline >= this.wakeAt) return;
    this.wakeAt = deadline;
    if (this.index < 0) this.index = heap.push(this) - 1;
    settle(this);
    if (deadline < alarmAt) setAlarm(deadline);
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
  const delayMs = Math.min(Math.max(Math.ceil(at - now()), 1), LONGEST_DELAY_MS);
  detached.runInAsyncScope(ringIn, undefined, delayMs);
}

function ring(): void {
  // After a blocked loop, timers run before sockets are polled. Waiting out the whole turn
  // keeps bytes that arrived in time from being taken for silence.
  const time = now();
  afterPoll(() => expire(time));
}

function expire(time: number): void {
  try {
    while (heap.length > 0 && heap[0].wakeAt <= time) heap[0].wake(time);
  } finally {
    alarmAt = Infinity;
    if (heap.length > 0) setAlarm(heap[0].wakeAt);
  }
}
