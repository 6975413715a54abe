// Carries bytes between a Socket and any Duplex, through public API alone.

import type { Socket as NetSocket } from 'node:net';
import type { Duplex } from 'node:stream';
import { invalidArgument } from '../../../parser/errors.js';
import { isBytes } from '../../../parser/values.js';
import { atTurnEnd } from '../../io/loop/loop.js';
import { isCut } from '../../io/system-error.js';

/** The most that is in flight at once, and so the least progress that a write timeout can see. */
const SLICE_BYTES = 64 * 1024;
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

function onData(this: Carried, chunk: unknown): void {
  const transport = this[TRANSPORT];
  if (Buffer.isBuffer(chunk)) transport.onChunk(chunk);
  else if (isBytes(chunk)) transport.onChunk(Buffer.from(chunk));
  else this.destroy(invalidArgument('The Duplex must give bytes'));
}

function onEnd(this: Carried): void {
  this[TRANSPORT].catchUp();
  this[TRANSPORT].confirmEnd();
}

function onError(this: Carried, error: unknown): void {
  this[TRANSPORT].onClose(error);
}

function onClose(this: Carried): void {
  this[TRANSPORT].onClose();
}

/** After a reset, the system still names our end of a TCP connection, but not the peer's. */
function isDeadTls(stream: Duplex): boolean {
  if (!('encrypted' in stream)) return false;
  const { localAddress, remoteAddress } = stream as Duplex as NetSocket;
  return localAddress !== undefined && remoteAddress === undefined;
}

export class Transport {
  receiver!: Receiver;
  /** A write is in flight. */
  busy = false;
  protected writeFailure: unknown;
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

  /** The stream has given `chunk`. */
  onChunk(chunk: Buffer): void {
    this.receiver.onBytes(chunk);
  }

  /** Delivers the bytes that have been read but are waiting for the end of the turn. */
  catchUp(): void {}

  protected startReading(): void {
    this.stream.on('data', onData).resume();
  }

  setFlowing(flowing: boolean): void {
    if (flowing) this.stream.resume();
    else this.stream.pause();
  }

  /**
   * Takes all of a string, as latin1, or some of the bytes, and returns how much. It keeps no
   * reference to them. Not to be called while `busy`. May throw the system's error.
   */
  write(data: string | Uint8Array): number {
    if (this.writeFailure) throw this.writeFailure;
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

  /** Whether a write that the system takes is over when `write` returns. */
  get isImmediate(): boolean {
    return false;
  }

  /** Whether the stream is the system's socket itself. Any other needs `end` to close cleanly. */
  get isBare(): boolean {
    return this.stream === this.wire && !('encrypted' in this.stream);
  }

  get isTcp(): boolean {
    return this.wire?.remoteAddress !== undefined;
  }

  /**
   * When a reset arrives together with data, libuv reports a clean end. The kernel still holds
   * the error, and an empty write fetches it.
   */
  confirmEnd(): void {
    const { stream } = this;
    const confirm = (error?: unknown): void => {
      if (!isCut(error)) this.receiver.onEnd();
    };
    if (!this.isBare || !stream.writable) confirm();
    // The write in flight fetches it before the turn is over.
    else if (this.busy) atTurnEnd(confirm);
    else stream.write(NO_BYTES, confirm);
    if (stream.writable && isDeadTls(stream)) {
      this.failWrites(writeError('EPIPE'));
    }
  }

  /** Once Node has failed to send a TLS session ticket, it never answers another write. */
  protected failWrites(error: unknown): void {
    this.writeFailure = error;
    if (!this.stream.writableEnded) atTurnEnd(() => this.busy && this.written(error));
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
    this.catchUp();
    this.#closed = true;
    this.stream.destroy();
    this.receiver.onClose(error);
  }

  /** With `reset`, a TCP peer sees an error and not an end of stream. */
  destroy(reset = false): void {
    const { stream, wire } = this;
    // libuv cannot reset a socket that is being shut down, nor Node one that it has encrypted.
    const canReset = this.isTcp && wire && !wire.destroyed && !('encrypted' in wire);
    if (reset && canReset && !stream.writableEnded) wire.resetAndDestroy();
    stream.destroy();
  }
}

export function sliceOf(data: Uint8Array): Uint8Array {
  return data.length > SLICE_BYTES ? data.subarray(0, SLICE_BYTES) : data;
}

export function writeError(code: string): Error {
  return Object.assign(new Error(`write ${code}`), { code });
}
