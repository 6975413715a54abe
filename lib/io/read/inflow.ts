// The state under every read: one buffer, one read at a time, and backpressure.
// A producer pushes bytes in; Reader, which is built on this, takes them out.
//
// Each field has one writer:
//
//   Field      Writer    States, and what moves them
//   #stream    #finish   open -> ended (`end`) or failed (`fail`); any -> closed (`close`)
//   #pending   #replace  none -> a read (`until`, `consume`) -> none (its result or error, a
//                        timeout, `cancel`, `stopConsuming`, `close`)
//   #offering  #offer    none -> the read whose sink is running -> none
//   #hold      hold      none -> one read that is made of several waits -> none
//   #refusals  #drainTo  how often in a row sinks have taken nothing of the same bytes
//   #flowing   regulate  true while a read waits, or the queue has room

import { callbackError, invalidArgument, WireError } from '../../../parser/errors.js';
import { typeName } from '../../../parser/values.js';
import { delay } from '../loop/delay.js';
import { canceledError, checkWait, type Wait, Watch } from '../loop/wait.js';
import { networkError } from '../system-error.js';
import { ByteQueue } from './byte-queue.js';

/** With this much buffered and no read waiting, the producer is asked to pause. */
const HIGH_WATER_BYTES = 64 * 1024;
/** How long bytes that were refused twice wait for more, before they are offered again. */
const REST_MS = 1;

/** Where the bytes come from. */
export interface Producer {
  /** Completes "reading from ...". */
  describe(): string;
  /** Bytes may still be pushed after `false`; they are kept. */
  setFlowing(flowing: boolean): void;
}

/** Gets a borrowed view and returns how many of its bytes it took. */
export type Sink = (view: Buffer) => number;

/** Gives a read's result, or undefined if it needs more bytes. At the end of stream it must settle. */
export type Attempt<T> = () => T | undefined;

/** Push mode. */
export interface Consumer {
  sink: Sink;
  /** Whether the queue holds enough to be offered. If it throws, the read fails. */
  hasEnough?(): boolean;
  /** What the sink leaves is the start of something longer, so push mode goes on. */
  keepsRest?: boolean;
}

interface Pending {
  attempt: Attempt<unknown> | undefined;
  consumer: Consumer | undefined;
  expected: number;
  watch: Watch | undefined;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

export class Inflow {
  readonly queue: ByteQueue = new ByteQueue();
  #stream: 'open' | 'ended' | 'failed' | 'closed' = 'open';
  /** Goes with 'failed' and 'closed'. */
  #failure: WireError | undefined;
  #pending: Pending | undefined;
  /** A read that this one's sink starts must wait to see what the sink leaves. */
  #offering: Pending | undefined;
  #hold: { canceled?: WireError } | undefined;
  #refusals: { count: number; position: number; length: number } | undefined;
  #flowing = true;

  constructor(private readonly producer: Producer) {}

  doing(): string {
    return `reading from ${this.producer.describe()}`;
  }

  /** The stream has ended cleanly; the queue may still hold bytes. */
  get ended(): boolean {
    return this.#stream === 'ended';
  }

  /** Why no more will come. Reads see it once the queue cannot satisfy them. */
  get failure(): WireError | undefined {
    return this.#failure;
  }

  get busy(): boolean {
    return this.#pending !== undefined || this.#hold !== undefined;
  }

  /** Whether the queue starts at the stream's next byte, which it may not while a sink runs. */
  get isSettled(): boolean {
    return this.#offering === undefined;
  }

  /** The stream has ended cleanly, and every byte of it has been read. */
  get exhausted(): boolean {
    return this.ended && this.queue.length === 0 && !this.#offering;
  }

  /** Identifies the read that is waiting, so that it can tell whether a callback has ended it. */
  get current(): unknown {
    return this.#pending;
  }

  /** Takes a borrowed view. Only what no sink takes is copied. */
  push(view: Buffer): void {
    if (this.#failure || view.length === 0) return;
    const { queue } = this;
    const pending = this.#pending;
    pending?.watch?.touch();
    if (pending?.consumer && queue.length === 0 && !this.#offering) {
      const taken = this.#offer(pending, pending.consumer, view);
      if (taken === view.length) {
        if (this.#pending === pending && queue.length === 0 && this.#stream === 'open') return;
      } else if (this.#stream !== 'closed') {
        queue.prepend(Buffer.from(view.subarray(taken)));
      }
    } else {
      queue.append(view, pending?.expected);
    }
    this.#advance();
  }

  end(): void {
    if (this.#stream === 'open') this.#finish('ended', undefined);
  }

  /** Ends the stream with an error, after the bytes that have arrived. */
  fail(error: unknown): void {
    if (this.#stream === 'open') this.#finish('failed', networkError(error, this.doing()));
  }

  /** Drops what is buffered; this read and every later one fails with `error`. */
  close(error: WireError): void {
    this.queue.skip(this.queue.length);
    this.#replace()?.reject(error);
    this.#finish('closed', error);
    // Also from inside a sink: what still arrives is dropped, so the producer need not hold it back.
    this.regulate();
  }

  cancel(): void {
    if (!this.busy) return;
    const error = canceledError(this.doing());
    if (this.#hold) this.#hold.canceled = error;
    this.#replace()?.reject(error);
  }

  /** Ends push mode. */
  stopConsuming(): void {
    const pending = this.#pending;
    if (!pending?.consumer) return;
    this.#replace();
    // A sink that is still running may yet throw.
    if (pending !== this.#offering) pending.resolve(undefined);
  }

  /** Throws unless a read may start; returns its timeout. */
  check(wait: Wait | undefined, fallbackMs: number): number {
    if (this.busy) throw new WireError('BUSY', `Another call is already ${this.doing()}`);
    return checkWait(wait, fallbackMs, this);
  }

  /** Runs `attempt` now and on each arrival, until it has a result. Call `check` first. */
  until<T>(attempt: Attempt<T>, timeoutMs: number, wait?: Wait): Promise<T> {
    return this.#start(attempt, undefined, timeoutMs, wait) as Promise<T>;
  }

  /** The read that is waiting needs this many bytes, so the queue need not grow past that. */
  expect(length: number): void {
    if (this.#pending) this.#pending.expected = length;
  }

  /** Push mode, until `sink` leaves some bytes. Call `check` first. */
  consume(sink: Sink, timeoutMs: number, wait?: Wait): Promise<void> {
    const hasEnough = this.#timesRefused > 1 ? this.#rest() : undefined;
    return this.feed({ sink, hasEnough, keepsRest: false }, timeoutMs, wait);
  }

  /** Push mode, on the consumer's terms. Call `check` first. */
  feed(consumer: Consumer, timeoutMs: number, wait?: Wait): Promise<void> {
    return this.#start(undefined, consumer, timeoutMs, wait) as Promise<void>;
  }

  /** Counts all of `work` as one read, also while it waits for something else. */
  async hold<T>(work: (throwIfCanceled: () => void) => Promise<T>): Promise<T> {
    const hold: { canceled?: WireError } = {};
    this.#hold = hold;
    try {
      return await work(() => {
        if (hold.canceled) throw hold.canceled;
      });
    } finally {
      this.#hold = undefined;
      this.regulate();
    }
  }

  /** Pauses or resumes the producer to suit what is buffered and who is waiting. */
  regulate(): void {
    // Between the waits of a held read, bytes are better left in the kernel than copied aside.
    const hasRoom = this.queue.length < HIGH_WATER_BYTES && !this.#hold;
    const flowing = this.#pending !== undefined || hasRoom;
    if (flowing === this.#flowing) return;
    this.#flowing = flowing;
    this.producer.setFlowing(flowing);
  }

  #finish(stream: 'ended' | 'failed' | 'closed', failure: WireError | undefined): void {
    this.#stream = stream;
    this.#failure = failure;
    this.#advance();
  }

  /** Returns the read that was waiting, which the caller settles. */
  #replace(next?: Pending): Pending | undefined {
    const pending = this.#pending;
    this.#pending = next;
    pending?.watch?.stop();
    return pending;
  }

  #start(
    attempt: Attempt<unknown> | undefined,
    consumer: Consumer | undefined,
    timeoutMs: number,
    wait: Wait | undefined,
  ): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const expected = Infinity;
      const pending: Pending = { attempt, consumer, expected, watch: undefined, resolve, reject };
      this.#replace(pending);
      this.#advance();
      const signal = wait?.signal;
      if (this.#pending !== pending || (timeoutMs === Infinity && !signal)) return;
      pending.watch = new Watch(timeoutMs, signal, this, (error) => this.#replace()?.reject(error));
      // A sink or a progress callback that has just run may have fired the signal.
      if (signal?.aborted) pending.watch.onAbort();
    });
  }

  #advance(): void {
    if (this.#offering) return;
    // A callback may end its own read and start the next.
    for (let last: Pending | undefined; this.#pending && this.#pending !== last; ) {
      last = this.#pending;
      try {
        const result = last.consumer ? this.#drainTo(last, last.consumer) : last.attempt?.();
        if (result === undefined) continue;
        last.resolve(result);
      } catch (error) {
        last.reject(error);
      }
      if (this.#pending === last) this.#replace();
    }
    if (this.#failure) this.#replace()?.reject(this.#failure);
    this.regulate();
  }

  #drainTo(pending: Pending, consumer: Consumer): undefined {
    const { queue } = this;
    while (queue.length > 0 && this.#pending === pending) {
      if (consumer.hasEnough?.() === false || this.#pending !== pending) return;
      const count = this.#timesRefused + 1;
      const view = queue.take(queue.length);
      const taken = this.#offer(pending, consumer, view);
      if (taken < view.length && this.#stream !== 'closed') queue.prepend(view.subarray(taken));
      const { position } = queue;
      this.#refusals = taken === 0 ? { count, position, length: view.length } : undefined;
    }
    if (this.ended && this.#pending === pending) this.stopConsuming();
  }

  #offer(pending: Pending, consumer: Consumer, view: Buffer): number {
    let taken = 0;
    this.#offering = pending;
    try {
      taken = consumer.sink(view);
      if (this.#pending === pending && (taken === view.length || consumer.keepsRest)) return taken;
      if (!Number.isInteger(taken) || taken < 0 || taken > view.length) {
        const given = typeof taken === 'object' ? typeName(taken) : String(taken);
        throw invalidArgument(`A sink must return how many bytes it took, not ${given}`);
      }
      pending.resolve(undefined);
    } catch (thrown) {
      taken = 0;
      pending.reject(callbackError(thrown, 'The sink'));
    } finally {
      this.#offering = undefined;
    }
    if (this.#pending === pending) this.#replace();
    return taken;
  }

  get #timesRefused(): number {
    const last = this.#refusals;
    return last?.position === this.queue.position && last.length === this.queue.length
      ? last.count
      : 0;
  }

  // A loop that calls `consume` on half a message would never let the other half in. The offer is
  // only put off, since this sink may be another one, which wants the bytes as they are.
  #rest(): () => boolean {
    const { length } = this.queue;
    let hasRested = false;
    delay(REST_MS).then(() => {
      hasRested = true;
      if (this.#pending?.consumer?.hasEnough === hasEnough) this.#advance();
    });
    const hasEnough = (): boolean => {
      hasRested ||= this.queue.length > length;
      return hasRested;
    };
    return hasEnough;
  }
}
