// When a connection's pipelined requests must wait for the client to take earlier replies.

import type { Exchange } from './exchange.js';
import type { Response } from './internals.js';

/** With this many requests unanswered, `createServer` leaves further ones unparsed. */
const MAX_PIPELINED = 32;
/** Node stops only between reads, and they are this long at most. */
const NODE_READ_BYTES = 64 * 1024;

/** The rule of `createServer`. `owed` are the unanswered requests, of which there is one at least. */
export function isTooDeep(owed: Exchange[]): boolean {
  const { response } = owed[owed.length - 1];
  return owed.length >= MAX_PIPELINED || response.writableLength >= response.writableHighWaterMark;
}

/** Node's rule. It counts only replies that wait, so a handler there may wait for later requests. */
export class WaitingReplies {
  #bytes = 0;
  #wereTooMany = false;
  readonly #limit: number;
  readonly #count = (change: number): void => {
    this.#bytes += change;
    if (this.#bytes <= this.#limit) this.#wereTooMany = false;
  };

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** `response` is new, and must wait for the socket. */
  add(response: Response): void {
    this.#wereTooMany = this.#bytes > this.#limit;
    response._onPendingData = this.#count;
  }

  /** Whether the request that begins at `offset` in a read must wait. */
  holdBack(offset: number): boolean {
    return this.#wereTooMany && (offset === 0 || offset >= NODE_READ_BYTES);
  }
}
