// What a connection is waiting for from its client, and for how long. Silence is the socket's affair.

import type http from 'node:http';
import { DRAIN_MS } from '../http/server-defaults.js';
import { now, Timer } from '../io/loop/clock.js';

type RequestPart = 'first request' | 'head' | 'body';
type Awaiting = RequestPart | 'skipped body' | 'close' | 'nothing';

export class Deadline {
  #awaiting: Awaiting = 'nothing';
  #requestBeganAt = 0;
  readonly #server: http.Server;
  readonly #timer: Timer;

  constructor(server: http.Server, owner: { onTimeout(): void }) {
    this.#server = server;
    this.#timer = new Timer(owner);
  }

  get awaiting(): Awaiting {
    return this.#awaiting;
  }

  /** `headersTimeout` and `requestTimeout` both count from the request's first byte. */
  awaitRequest(part: RequestPart): void {
    if (this.#awaiting === part || this.#awaiting === 'skipped body') return;
    const { headersTimeout, requestTimeout } = this.#server;
    const headMs = part === 'body' ? 0 : headersTimeout;
    const limitMs = Math.min(headMs || Infinity, requestTimeout || Infinity);
    if (this.#awaiting !== 'head') this.#requestBeganAt = now();
    this.#awaiting = part;
    this.#timer.start(this.#requestBeganAt + limitMs - now());
  }

  /** Nobody wants what the client is still sending. */
  awaitDrain(end: 'skipped body' | 'close'): void {
    this.#awaiting = end;
    this.#timer.start(DRAIN_MS);
  }

  clear(): void {
    this.#awaiting = 'nothing';
    this.#timer.stop();
  }
}
