// The exchanges that are waiting for a connection, in order.

import { keepingAlive, soon } from '../../io/loop/loop.js';
import { Watch } from '../../io/loop/wait.js';
import type { Carrier, Exchange } from './exchange.js';

export interface QueueOwner {
  /** Completes "while ...". */
  doing(): string;
  /** Gives `exchange` a connection, if it can. */
  place(exchange: Exchange): boolean;
  /** When the requests ahead last moved. As long as they do, a long queue is not silence. */
  lastActivity(): number;
  /** Whether a connection may be paused, and so not keep the process alive. */
  readonly mayBePaused: boolean;
}

class Waiter implements Carrier {
  next: Waiter | undefined;
  watch: Watch | undefined;

  constructor(
    private readonly queue: Queue,
    public exchange: Exchange | undefined,
  ) {}

  doing(): string {
    return this.queue.owner.doing();
  }

  startWatch(): void {
    if (this.exchange === undefined) return;
    const { timeoutMs } = this.exchange.request.call.settings;
    this.watch = new Watch(timeoutMs, undefined, this, (error) => this.exchange?.abort(error));
    this.watch.lastActivity = () => this.queue.owner.lastActivity();
  }

  drop(): void {
    this.watch?.stop();
    this.exchange = undefined;
    soon(() => this.queue.advance());
  }
}

export class Queue {
  #first: Waiter | undefined;
  #last: Waiter | undefined;
  #isAdvancing = false;
  /** From `#begin` to `#end`: each waiter has its timeout. */
  #isWatched = false;
  /** Set while the queue keeps the process alive, as a timeout alone would not. */
  #letGo: (() => void) | undefined;

  constructor(readonly owner: QueueOwner) {}

  get isEmpty(): boolean {
    return this.#first === undefined;
  }

  /** `exchange` is placed once the code that is running now has returned, or later. */
  add(exchange: Exchange): void {
    const waiter = new Waiter(this, exchange);
    exchange.carrier = waiter;
    const last = this.#last;
    this.#last = waiter;
    if (last === undefined) {
      this.#first = waiter;
      soon(() => this.#begin());
      return;
    }
    last.next = waiter;
    if (this.#isWatched) this.#watch(waiter);
  }

  /** Places as many exchanges as there is now room for. */
  advance(): void {
    if (this.#isAdvancing) return;
    this.#isAdvancing = true;
    for (let waiter = this.#first; waiter; waiter = this.#first) {
      if (waiter.exchange && !this.owner.place(waiter.exchange)) break;
      waiter.watch?.stop();
      this.#first = waiter.next;
      // One that has reached the old heap would drag all later ones there, with their requests.
      waiter.next = undefined;
      if (this.#first === undefined) this.#end();
    }
    this.#isAdvancing = false;
  }

  // Most queues are empty again after their first advance, and so never need a timer.
  #begin(): void {
    this.advance();
    if (this.isEmpty || this.#isWatched) return;
    this.#isWatched = true;
    this.owner.lastActivity();
    for (let waiter = this.#first; waiter; waiter = waiter.next) this.#watch(waiter);
  }

  #watch(waiter: Waiter): void {
    waiter.startWatch();
    if (this.#letGo || !this.owner.mayBePaused) return;
    const ended = new Promise<void>((resolve) => {
      this.#letGo = resolve;
    });
    keepingAlive(ended);
  }

  #end(): void {
    this.#last = undefined;
    this.#isWatched = false;
    this.#letGo?.();
    this.#letGo = undefined;
  }
}
