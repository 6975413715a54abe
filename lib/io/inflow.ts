// The state under every read: one buffer, one read at a time, and backpressure.
// A producer pushes bytes in; Reader, which is built on this, takes them out.

import { callbackError, invalidArgument, WireError } from '../../parser/errors.js';
import { ByteQueue } from './byte-queue.js';
import { networkError } from './system-error.js';
import { canceledError, checkWait, type Wait, Watch } from './wait.js';

/** With this much buffered and no read waiting, the producer is asked to pause. */
const HIGH_WATER_BYTES = 64 * 1024;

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

interface Pending {
  attempt: Attempt<unknown> | undefined;
  sink: Sink | undefined;
  expected: number;
  watch: Watch | undefined;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

export class Inflow {
  readonly queue: ByteQueue = new ByteQueue();
  /** The stream has ended cleanly; the queue may still hold bytes. */
  ended = false;
  /** Why no more will come. Reads see it once the queue cannot satisfy them. */
  failure: WireError | undefined;
  #pending: Pending | undefined;
  /** Set for the whole of a read that is made of several waits. */
  #hold: { canceled?: WireError } | undefined;
  #flowing = true;
  #closed = false;
  /** The read whose sink is running. A read that it starts must wait to see what it leaves. */
  #offering: Pending | undefined;

  constructor(private readonly producer: Producer) {}

  doing(): string {
    return `reading from ${this.producer.describe()}`;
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

  /** Takes a borrowed view. Only what no sink takes is copied. */
  push(view: Buffer): void {
    if (this.failure || view.length === 0) return;
    const pending = this.#pending;
    pending?.watch?.touch();
    if (pending?.sink && this.queue.length === 0 && !this.#offering) {
      const taken = this.#offer(pending, view);
      if (taken === view.length && this.#pending === pending) {
        if (this.queue.length === 0 && !this.ended && !this.failure) return;
      } else if (taken < view.length && !this.#closed) {
        this.queue.prepend(Buffer.from(view.subarray(taken)));
      }
    } else {
      this.queue.append(view, pending?.expected);
    }
    this.#advance();
  }

  end(): void {
    if (this.failure) return;
    this.ended = true;
    this.#advance();
  }

  /** Ends the stream with an error, after the bytes that have arrived. */
  fail(error: unknown): void {
    if (this.ended || this.failure) return;
    this.failure = networkError(error, this.doing());
    this.#advance();
  }

  /** Drops what is buffered; this read and every later one fails with `error`. */
  close(error: WireError): void {
    this.queue.skip(this.queue.length);
    this.#closed = true;
    this.ended = false;
    this.failure = error;
    this.#take()?.reject(error);
    // What still arrives is dropped, so the producer need not hold it back.
    this.regulate();
  }

  cancel(): void {
    if (!this.busy) return;
    const error = canceledError(this.doing());
    if (this.#hold) this.#hold.canceled = error;
    this.#take()?.reject(error);
  }

  /** Identifies the read that is waiting, so that it can tell whether a callback has ended it. */
  get current(): unknown {
    return this.#pending;
  }

  /** Ends push mode. */
  release(): void {
    const pending = this.#pending;
    if (!pending?.sink) return;
    this.#take();
    // A sink that is still running may yet throw.
    if (pending !== this.#offering) pending.resolve(undefined);
  }

  /** Throws unless a read may start; returns its timeout. */
  check(wait: Wait | undefined, fallbackMs: number): number {
    if (this.busy) throw new WireError('BUSY', `Another call is already ${this.doing()}`);
    return checkWait(wait, fallbackMs, this);
  }

  /** Runs `attempt` now and on each arrival, until it has a result. Call `check` first. */
  until<T>(attempt: Attempt<T>, timeoutMs: number, wait?: Wait, expected = Infinity): Promise<T> {
    return this.#start(attempt, undefined, timeoutMs, wait, expected) as Promise<T>;
  }

  /** Push mode. Call `check` first. */
  consume(sink: Sink, timeoutMs: number, wait?: Wait): Promise<void> {
    return this.#start(undefined, sink, timeoutMs, wait, Infinity) as Promise<void>;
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

  #start(
    attempt: Attempt<unknown> | undefined,
    sink: Sink | undefined,
    timeoutMs: number,
    wait: Wait | undefined,
    expected: number,
  ): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const pending: Pending = { attempt, sink, expected, watch: undefined, resolve, reject };
      this.#pending = pending;
      this.#advance();
      const signal = wait?.signal;
      if (this.#pending !== pending || (timeoutMs === Infinity && !signal)) return;
      pending.watch = new Watch(timeoutMs, signal, this, (error) => this.#take()?.reject(error));
      // A sink or a progress callback that has just run may have fired the signal.
      if (signal?.aborted) pending.watch.onAbort();
    });
  }

  #take(): Pending | undefined {
    const pending = this.#pending;
    this.#pending = undefined;
    pending?.watch?.stop();
    return pending;
  }

  #advance(): void {
    if (this.#offering) return;
    // A sink may end its own read and start the next.
    for (let last: Pending | undefined; this.#pending && this.#pending !== last; ) {
      last = this.#pending;
      if (last.attempt) this.#retry(last, last.attempt);
      else this.#drainTo(last);
    }
    if (this.failure) this.#take()?.reject(this.failure);
    this.regulate();
  }

  // A progress callback inside `attempt` may have ended this read and started another.
  #retry(pending: Pending, attempt: Attempt<unknown>): void {
    try {
      const result = attempt();
      if (result === undefined) return;
      pending.resolve(result);
    } catch (error) {
      pending.reject(error);
    }
    if (this.#pending === pending) this.#take();
  }

  #drainTo(pending: Pending): void {
    const { queue } = this;
    while (queue.length > 0 && this.#pending === pending) {
      const view = queue.take(queue.length);
      const taken = this.#offer(pending, view);
      if (taken < view.length && !this.#closed) queue.prepend(view.subarray(taken));
    }
    if (this.ended && this.#pending === pending) this.release();
  }

  #offer(pending: Pending, view: Buffer): number {
    let taken = 0;
    this.#offering = pending;
    try {
      taken = (pending.sink as Sink)(view);
      if (taken === view.length && this.#pending === pending) return taken;
      if (!Number.isInteger(taken) || taken < 0 || taken > view.length) {
        throw invalidArgument(`A sink must return how many bytes it took, not ${String(taken)}`);
      }
      pending.resolve(undefined);
    } catch (thrown) {
      taken = 0;
      pending.reject(callbackError(thrown, 'The sink'));
    } finally {
      this.#offering = undefined;
    }
    if (this.#pending === pending) this.#take();
    return taken;
  }
}
