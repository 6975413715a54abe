// What a connection is waiting for from its client, and for how long. Silence is the socket's affair.

import { DRAIN_MS } from '../http/server-defaults.js';
import { now, Timer } from '../io/loop/clock.js';
import type { Server } from './internals.js';

type RequestPart = 'first request' | 'head' | 'body';
type Awaiting = RequestPart | 'skipped body' | 'close' | 'nothing';

/** When a server looks for requests that have taken too long. */
export interface Schedule {
  readonly server: Server;
  readonly isChecking: boolean;
  /** The first look at `time` or after it. */
  checkAfter(time: number): number;
}

/** As Node reads a server's timeouts: text from the environment is no duration. */
export function duration(value: unknown, fallback = 0): number {
  return Number.isFinite(value) && (value as number) >= 0 ? (value as number) : fallback;
}

export class Deadline {
  #awaiting: Awaiting = 'nothing';
  #requestBeganAt = 0;
  readonly #schedule: Schedule;
  readonly #timer: Timer;

  constructor(schedule: Schedule, owner: { onTimeout(): void }) {
    this.#schedule = schedule;
    this.#timer = new Timer(owner);
  }

  get awaiting(): Awaiting {
    return this.#awaiting;
  }

  /** `headersTimeout` and `requestTimeout` both count from the request's first byte. */
  awaitRequest(part: RequestPart): void {
    if (this.#awaiting === part || this.#awaiting === 'skipped body') return;
    const { headersTimeout, requestTimeout } = this.#schedule.server;
    const headMs = part === 'body' ? 0 : duration(headersTimeout);
    const limitMs = Math.min(headMs || Infinity, duration(requestTimeout) || Infinity);
    if (this.#awaiting !== 'head') this.#requestBeganAt = now();
    this.#awaiting = part;
    this.#timer.start(this.#schedule.checkAfter(this.#requestBeganAt + limitMs) - now());
  }

  /** Nobody wants what the client is still sending. */
  awaitDrain(end: 'skipped body' | 'close'): void {
    this.#awaiting = end;
    this.#timer.start(DRAIN_MS);
  }

  clear(): void {
    if (this.#awaiting === 'nothing') return;
    this.#awaiting = 'nothing';
    this.#timer.stop();
  }
}
