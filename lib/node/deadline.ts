// What a connection is waiting for from its client, and for how long. Silence is the socket's affair.

import { DRAIN_MS } from '../http/server-defaults.js';
import { now, Timer } from '../io/loop/clock.js';
import type { Server } from './internals.js';

type RequestPart = 'first request' | 'head' | 'body';
type Awaiting = RequestPart | 'skipped body' | 'close' | 'nothing';

/** When a server looks for requests that have taken too long. */
export interface Schedule {
  readonly server: Server;
  /** Whether it must do as Node does, even where that is the worse choice. */
  readonly isExact: boolean;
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
  readonly #owner: { onTimeout(): void };
  readonly #timer = new Timer(this);

  constructor(schedule: Schedule, owner: { onTimeout(): void }) {
    this.#schedule = schedule;
    this.#owner = owner;
  }

  get awaiting(): Awaiting {
    return this.#awaiting;
  }

  /** `headersTimeout` and `requestTimeout` both count from the request's first byte. */
  awaitRequest(part: RequestPart): void {
    if (this.#awaiting === part || this.#awaiting === 'skipped body') return;
    if (this.#awaiting !== 'head') this.#requestBeganAt = now();
    this.#awaiting = part;
    this.#timer.start(this.#schedule.checkAfter(this.#requestEndsAt) - now());
  }

  get #requestEndsAt(): number {
    const { server, isExact } = this.#schedule;
    const headMs = duration(server.headersTimeout);
    const wholeMs = duration(server.requestTimeout) || Infinity;
    if (this.#awaiting !== 'body')
      return this.#requestBeganAt + Math.min(headMs || Infinity, wholeMs);
    // Node swaps the two if they are the wrong way round.
    return this.#requestBeganAt + Math.max(isExact ? headMs : 0, wholeMs);
  }

  onTimeout(): void {
    const { server, isExact } = this.#schedule;
    if (this.#awaiting !== 'close' && this.#awaiting !== 'skipped body') {
      // Node checks only while it listens, and by the limits that hold then.
      if (isExact && !server.listening) return;
      const endsAt = this.#requestEndsAt;
      if (endsAt > now()) {
        this.#timer.start(this.#schedule.checkAfter(endsAt) - now());
        return;
      }
    }
    this.#owner.onTimeout();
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
