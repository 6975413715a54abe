// Keeps writes in order behind a call that needs the write side to itself for a while:
// a stream, a file or a handshake.

import type { WireError } from '../../../parser/errors.js';
import { Context } from '../../io/loop/context.js';
import { handled, type Task, type Wait, Watch } from '../../io/loop/wait.js';

interface Claim {
  start(): void;
  fail(error: WireError): void;
}

export class WriteLock {
  busy = false;
  #waiting: Set<Claim> | undefined;

  constructor(private readonly task: Task) {}

  /** Runs `work` alone. Until it starts, only a signal applies: the call ahead keeps the time. */
  take<T>(work: () => Promise<T>, wait?: Wait): Promise<T> {
    if (!this.busy) return handled(this.#run(work));
    const context = new Context();
    const waiting = new Promise<T>((resolve, reject) => {
      const claim: Claim = {
        start: () => {
          watch.stop();
          resolve(context.runInAsyncScope(() => this.#run(work)));
        },
        fail: (error) => {
          watch.stop();
          this.#waiting?.delete(claim);
          reject(error);
        },
      };
      const watch = new Watch(Infinity, wait?.signal, this.task, claim.fail);
      this.#waiting ??= new Set();
      this.#waiting.add(claim);
    });
    return handled(waiting);
  }

  /** Runs `work` after the calls ahead of it, without holding up later ones if there are none. */
  after(work: () => Promise<void>, wait?: Wait): Promise<void> {
    return this.busy ? this.take(work, wait) : work();
  }

  /** Fails the calls that have not started. None of their bytes is sent. */
  cancel(error: WireError): void {
    for (const claim of this.#waiting ?? []) claim.fail(error);
  }

  async #run<T>(work: () => Promise<T>): Promise<T> {
    this.busy = true;
    try {
      return await work();
    } finally {
      const next = this.#waiting?.values().next().value;
      this.busy = next !== undefined;
      if (next) {
        this.#waiting?.delete(next);
        next.start();
      }
    }
  }
}
