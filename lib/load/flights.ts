// The requests of one connection that have no response yet, oldest first.

import type { Message } from './messages.js';

export interface Flight {
  index: number;
  dueAt: number;
  message: Message;
}

/** A ring whose entries are used again, since `Array.shift` is slow (bench case `load`). */
export class Flights implements Iterable<Flight> {
  length = 0;
  /** It grows as it is first filled, and only then wraps. */
  readonly #ring: Flight[] = [];
  #first = 0;

  add(index: number, dueAt: number, message: Message): void {
    const ring = this.#ring;
    if (this.length === ring.length) {
      ring.splice(this.#first++, 0, { index, dueAt, message });
      this.#first %= ring.length;
    } else {
      const flight = ring[(this.#first + this.length) % ring.length];
      flight.index = index;
      flight.dueAt = dueAt;
      flight.message = message;
    }
    this.length++;
  }

  /** Valid until the next `add`. */
  take(): Flight | undefined {
    if (this.length === 0) return undefined;
    const flight = this.#ring[this.#first];
    this.#first = (this.#first + 1) % this.#ring.length;
    this.length--;
    return flight;
  }

  /** Gives how many there were. */
  clear(): number {
    const { length } = this;
    this.length = 0;
    return length;
  }

  *[Symbol.iterator](): Iterator<Flight> {
    for (let at = 0; at < this.length; at++)
      yield this.#ring[(this.#first + at) % this.#ring.length];
  }
}
