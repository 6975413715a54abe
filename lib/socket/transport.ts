// Carries bytes between a Socket and any Duplex, through public API alone.

import type { Socket as NetSocket } from 'node:net';
import type { Duplex } from 'node:stream';

/** The most that is in flight at once, and so the least progress that a write timeout can see. */
export const SLICE_BYTES = 64 * 1024;
export const NO_BYTES: Buffer = Buffer.alloc(0);

/** What a transport reports to. */
export interface Receiver {
  /** `view` is borrowed. */
  onBytes(view: Buffer): void;
  onEnd(): void;
  /** The transport is no longer `busy`. After an error it can still be read. */
  onWritten(error?: unknown): void;
  onClose(error?: unknown): void;
}

// Listeners find their transport on the stream, so that a connection needs no closures.
export const TRANSPORT: unique symbol = Symbol('wirelathe.transport');
export type Carried = Duplex & { [TRANSPORT]: Transport };

function onData(this: Carried, chunk: Uint8Array | string): void {
  this[TRANSPORT].receiver.onBytes(Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk));
}

function onEnd(this: Carried): void {
  this[TRANSPORT].confirmEnd();
}

function onError(this: Carried, error: unknown): void {
  this[TRANSPORT].onClose(error);
}

function onClose(this: Carried): void {
  this[TRANSPORT].onClose();
}

export class Transport {
  receiver!: Receiver;
  /** A write is in flight. */
  busy = false;
  #closed = false;

  /** `wire` is the operating system's socket at the bottom, if there is one. */
  constructor(
    readonly stream: Duplex,
    readonly wire: NetSocket | undefined,
  ) {}

  /** Starts reporting to `receiver`, in place of any earlier one. */
  attach(receiver: Receiver): void {
    const { stream } = this;
    const isNew = this.receiver === undefined;
    this.receiver = receiver;
    if (!isNew) return;
    (stream as Carried)[TRANSPORT] = this;
    stream.allowHalfOpen = true;
    stream.on('end', onEnd).on('error', onError).on('close', onClose);
    if (stream.readableEnded) receiver.onEnd();
    if (stream.destroyed) this.onClose(stream.errored ?? undefined);
    else this.startReading();
  }

  /** Gives the stream up, so that TLS can take it over. It still reports errors and its close. */
  detach(): void {
    this.stream.off('data', onData).off('end', onEnd).pause();
  }

  protected startReading(): void {
    this.stream.on('data', onData).resume();
  }

  setFlowing(flowing: boolean): void {
    if (flowing) this.stream.resume();
    else this.stream.pause();
  }

  /**
   * Takes some of `data` (a string is latin1) and returns how much; it keeps no reference to it.
   * Not to be called while `busy`. May throw the system's error.
   */
  write(data: string | Uint8Array): number {
    const slice =
      typeof data === 'string' ? Buffer.from(data, 'latin1') : Buffer.from(sliceOf(data));
    this.busy = true;
    this.stream.write(slice, (error) => this.written(error));
    return slice.length;
  }

  protected written(error: unknown): void {
    this.busy = false;
    this.receiver.onWritten(error ?? undefined);
  }

  /** Half-closes. Not to be called while `busy`. */
  end(): void {
    this.busy = true;
    this.stream.end((error?: unknown) => this.written(error));
  }

  /** Whether closing without `end` would look like a cut to the peer. */
  get needsEnd(): boolean {
    return this.stream !== this.wire;
  }

  /**
   * When a reset arrives together with data, libuv reports a clean end. The kernel still holds
   * the error, and an empty write fetches it.
   */
  confirmEnd(): void {
    const { stream } = this;
    if (stream !== this.wire || this.busy || !stream.writable) {
      this.receiver.onEnd();
      return;
    }
    stream.write(NO_BYTES, (error) => {
      if ((error as NodeJS.ErrnoException)?.code !== 'ECONNRESET') this.receiver.onEnd();
    });
  }

  onClose(error?: unknown): void {
    if (this.#closed) return;
    // A failed stream may still hold bytes that arrived while it was paused.
    if (this.stream.readableLength > 0) {
      this.stream.off('data', onData);
      for (let chunk = this.stream.read(); chunk !== null; chunk = this.stream.read()) {
        onData.call(this.stream as Carried, chunk);
      }
    }
    this.#closed = true;
    this.stream.destroy();
    this.receiver.onClose(error);
  }

  /** With `reset`, a TCP peer sees an error and not an end of stream. */
  destroy(reset = false): void {
    const { wire } = this;
    // Only TCP has addresses, and libuv cannot reset a socket that is being shut down.
    if (reset && wire?.remoteAddress && !wire.destroyed && !this.stream.writableEnded) {
      wire.resetAndDestroy();
    }
    this.stream.destroy();
  }
}

export function sliceOf(data: Uint8Array): Uint8Array {
  return data.length > SLICE_BYTES ? data.subarray(0, SLICE_BYTES) : data;
}
