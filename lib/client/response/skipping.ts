// Gets past a body that nobody wants, such as a redirect's, on the way to the next request.

import { WireError } from '../../../parser/errors.js';
import { Timer } from '../../io/loop/clock.js';
import { soon } from '../../io/loop/loop.js';
import type { BodySink, Flow } from '../call/chain.js';

/** The body is read only to save its connection, which is not worth more than this. */
const SKIP_BYTES = 64 * 1024;
const SKIP_MS = 200;

/** Drops a body, and then calls `done` once, however the body ended. */
export class Skipping implements BodySink {
  readonly #timer = new Timer(this);
  #left = SKIP_BYTES;
  #isDone = false;

  constructor(
    private readonly flow: Flow,
    private readonly done: () => void,
  ) {
    this.#timer.start(SKIP_MS);
  }

  write(view: Buffer): void {
    this.#left -= view.length;
    if (this.#left < 0) this.onTimeout();
  }

  onTimeout(): void {
    this.flow.abort(new WireError('CANCELED', 'An unwanted body was given up'));
  }

  end(): void {
    if (this.#isDone) return;
    this.#isDone = true;
    this.#timer.stop();
    // By then the connection is back in its pool.
    soon(this.done);
  }

  fail(): void {
    this.end();
  }
}
