// Throttled progress reports for one transfer.

import { callbackError, invalidArgument } from '../../../parser/errors.js';
import type { OptionNames } from '../arguments.js';
import { now } from './clock.js';
import { Context } from './context.js';
import type { Wait } from './wait.js';

/** How far a transfer has come. */
export interface Progress {
  direction: 'send' | 'receive';
  /** Bytes on the wire so far. */
  transferred: number;
  /** The size, when it is known. */
  total: number | undefined;
  /** The average since the transfer began. */
  bytesPerSecond: number;
  elapsedMs: number;
}

/** A `Wait` that can report progress. */
export interface Transfer extends Wait {
  /** Called about ten times a second, and with the full count at the end. */
  onProgress?(progress: Progress): void;
}

export const TRANSFER_NAMES: OptionNames<Transfer> = {
  timeoutMs: true,
  signal: true,
  onProgress: true,
};

const INTERVAL_MS = 100;

/** `onProgress` runs in the context that made the meter. If it throws, `add` and `finish` throw CALLBACK. */
export class ProgressMeter {
  readonly #startedAt = now();
  readonly #context = new Context();
  #reportedAt = -Infinity;
  #reported = -1;

  /** Nothing at all when nobody listens, so that callers pay one `?.`. */
  static for(
    options: Transfer | undefined,
    direction: Progress['direction'],
    total: number | undefined,
    transferred = 0,
  ): ProgressMeter | undefined {
    if (!options?.onProgress) return undefined;
    if (typeof options.onProgress !== 'function')
      throw invalidArgument('onProgress must be a function');
    return new ProgressMeter(options, direction, total, transferred);
  }

  private constructor(
    readonly options: Transfer,
    readonly direction: Progress['direction'],
    readonly total: number | undefined,
    /** Bytes that were already there, as when a download resumes. */
    readonly head: number,
    public transferred: number = head,
  ) {}

  add(bytes: number): void {
    this.transferred += bytes;
    if (now() - this.#reportedAt >= INTERVAL_MS) this.#report();
  }

  finish(): void {
    if (this.#reported !== this.transferred) this.#report();
  }

  #report(): void {
    this.#reportedAt = now();
    const { direction, transferred, total } = this;
    this.#reported = transferred;
    const elapsedMs = this.#reportedAt - this.#startedAt;
    const bytesPerSecond = ((transferred - this.head) * 1000) / Math.max(elapsedMs, 1);
    try {
      const progress = { direction, transferred, total, bytesPerSecond, elapsedMs };
      this.#context.runInAsyncScope(() => this.options.onProgress?.(progress));
    } catch (thrown) {
      throw callbackError(thrown, 'onProgress');
    }
  }
}
