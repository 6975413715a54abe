// Says when each request of a warm-up or a measurement is due.

import { now } from '../io/loop/clock.js';
import type { Plan } from './plan.js';

export class Schedule {
  readonly startsAt: number = now();
  endsAt: number;
  /** The number of the next request, among those of all shares. */
  #next: number;
  /** When a request last left or a response last came. */
  #activeAt = this.startsAt;
  /** Responses before the end, and after it. */
  #timely = 0;
  #late = 0;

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
    this.#activeAt = time;
    return this.plan.rate ? nextAt : time;
  }

  onResponse(time: number): void {
    this.#activeAt = time;
    if (time < this.endsAt) this.#timely++;
    else this.#late++;
  }

  /** A run with no time limit must end even if its server has gone. */
  onUnreachable(time: number, failed: number): void {
    if (this.endsAt !== Infinity) return;
    if (failed === 0) this.#next += this.plan.share.count;
    if (time - this.#activeAt > this.plan.timeoutMs) this.stop();
  }

  /**
   * The time that the rate is taken over. Responses after the end add what they would have taken at
   * the run's own pace, at most: one straggler must not stretch the whole run.
   */
  elapsedMs(time: number): number {
    const untilLastMs = this.#activeAt - this.startsAt;
    const isCounted = this.#next >= this.requests && this.#activeAt < this.endsAt;
    if (isCounted && this.#timely > 0) return untilLastMs;
    const runMs = Math.min(time, this.endsAt) - this.startsAt;
    if (this.#late === 0) return runMs;
    return Math.min(untilLastMs, runMs * (1 + this.#late / this.#timely));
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
