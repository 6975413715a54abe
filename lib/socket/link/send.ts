// The one pump from a source of chunks to a socket.

import type { WireError } from '../../../parser/errors.js';
import { ProgressMeter, type Transfer } from '../../io/loop/progress.js';
import { checkWait, ignore, Watch } from '../../io/loop/wait.js';
import { sendOverdue } from './batch.js';
import type { Link } from './link.js';

/** Larger chunks go in pieces, so that progress and a cancel reach into them. */
const PIECE_BYTES = 512 * 1024;

/** One stream being sent. */
export class Sending {
  #failure: WireError | undefined;
  #interrupt: ((error: WireError) => void) | undefined;

  constructor(
    private readonly link: Link,
    private readonly options: Transfer | undefined,
    private readonly timeoutMs: number,
  ) {}

  doing(): string {
    return `waiting for data to write to ${this.link.describe()}`;
  }

  /** Ends `run`, even while the source is stalled. */
  stop(error: WireError): void {
    this.#failure ??= error;
    this.#interrupt?.(error);
  }

  /** Resolves, with the count of bytes, when the operating system has them all. */
  async run(
    chunks: AsyncIterable<Uint8Array>,
    total: number | undefined,
    isLive = false,
  ): Promise<number> {
    const { options, timeoutMs } = this;
    const { outbox } = this.link;
    const meter = ProgressMeter.for(options, 'send', total);
    const iterator = chunks[Symbol.asyncIterator]();
    const sourceMs = isLive ? (options?.timeoutMs ?? Infinity) : timeoutMs;
    const next = (): Promise<IteratorResult<Uint8Array>> => this.#next(iterator, sourceMs);
    let count = 0;
    try {
      for (let step = await next(); !step.done; step = await next()) {
        const chunk = step.value;
        for (let at = 0; at < chunk.length; at += PIECE_BYTES) {
          this.#check();
          const piece = chunk.subarray(at, at + PIECE_BYTES);
          outbox.addBytes(piece, true);
          await outbox.room(timeoutMs, options);
          // A source that computes its chunks may never let the turn end.
          sendOverdue();
          count += piece.length;
          meter?.add(piece.length);
        }
      }
    } catch (error) {
      // Not awaited: a stalled source would never answer.
      iterator.return?.().catch(ignore);
      throw error;
    }
    await outbox.flush(timeoutMs, options);
    meter?.finish();
    return count;
  }

  #check(): void {
    const failure = this.#failure ?? this.link.outbox.failure;
    if (failure) throw failure;
    checkWait(this.options, this.timeoutMs, this.link.outbox);
  }

  async #next(
    iterator: AsyncIterator<Uint8Array>,
    timeoutMs: number,
  ): Promise<IteratorResult<Uint8Array>> {
    this.#check();
    const watch = new Watch(timeoutMs, this.options?.signal, this, (error) => this.stop(error));
    try {
      return await new Promise((resolve, reject) => {
        this.#interrupt = reject;
        iterator.next().then(resolve, reject);
      });
    } finally {
      watch.stop();
    }
  }
}
