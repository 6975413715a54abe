// Says when each request of a warm-up or a measurement is due.

import { now } from '../io/loop/clock.js';
import type { Plan } from './plan.js';

export class Schedule {
  readonly startsAt: number = now();
  endsAt: number;
  /** The number of the next request, among those of all shares. */
  #next: number;

  constructor(
    private readonly plan: Plan,
    durationMs: number,
    private readonly requests: number,
  ) {
    this.endsAt = this.startsAt + durationMs;
    this.#next = plan.share.index;
  }

  /** With a rate, the time of the next request; without one, it is always due. */
  get nextAt(): number {
    const { rate } = this.plan;
    return this.startsAt + (rate ? (this.#next * 1000) / rate : 0);
  }

  isOver(time: number): boolean {
    return time >= this.endsAt || this.#next >= this.requests;
  }

  /** The time from which the next request's latency counts, if it may be sent at `time`. */
  take(time: number): number | undefined {
    const { nextAt } = this;
    if (nextAt > time || this.isOver(time)) return undefined;
    this.#next += this.plan.share.count;
    return this.plan.rate ? nextAt : time;
  }

  stop(): void {
    this.endsAt = Math.min(this.endsAt, now());
  }

  /** After the end: when each request was due that was never sent. */
  *missed(): Generator<number> {
    const { rate, share } = this.plan;
    for (; rate && !this.isOver(this.nextAt); this.#next += share.count) yield this.nextAt;
  }
}
