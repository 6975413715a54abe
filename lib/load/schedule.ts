// Says when each request of a load run is due.

import { now } from '../io/clock.js';
import type { Plan } from './plan.js';

export class Schedule {
  readonly startsAt: number = now();
  endsAt: number;
  #issued = 0;

  constructor(private readonly plan: Plan) {
    this.endsAt = this.startsAt + plan.durationMs;
  }

  /** With a rate, the time of the next request; without one, it is always due. */
  get nextAt(): number {
    const { rate } = this.plan;
    return this.startsAt + (rate ? (this.#issued * 1000) / rate : 0);
  }

  isOver(time: number): boolean {
    return time >= this.endsAt || this.#issued === this.plan.requests;
  }

  /** The time from which the next request's latency counts, if it may be sent at `time`. */
  take(time: number): number | undefined {
    const { nextAt } = this;
    if (nextAt > time || this.isOver(time)) return undefined;
    this.#issued++;
    return this.plan.rate ? nextAt : time;
  }

  /** After the end: when each request was due that was never sent. */
  *missed(): Generator<number> {
    const { rate, requests } = this.plan;
    for (; rate && this.#issued < requests && this.nextAt < this.endsAt; this.#issued++) {
      yield this.nextAt;
    }
  }
}
