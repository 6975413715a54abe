// Lets one async function sleep until another part has news for it.

import { ignore } from './wait.js';

/** For one sleeper at a time. A `wake` while nobody sleeps is lost, so check first, in a loop. */
export class Wakeup {
  #resolve = ignore;

  /** Resolves at the next `wake`. */
  next(): Promise<void> {
    return new Promise((resolve) => {
      this.#resolve = resolve;
    });
  }

  wake(): void {
    this.#resolve();
  }
}
