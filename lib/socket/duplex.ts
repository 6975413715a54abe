// A Link as a Node stream, with the face of a net.Socket.

import { isBytes } from '../../parser/values.js';
import { atTurnEnd } from '../io/loop/loop.js';
import { systemCode } from '../io/system-error.js';
import { sendOverdue, WRITER_SLACK_MS } from './link/batch.js';
import type { Link } from './link/link.js';
import { NetFace, stopTimeout, touch } from './net-face.js';

type Done = (error?: Error | null) => void;

/**
 * It sets no timeouts: its user has its own. Without `allowHalfOpen` it is for a driver, and fails
 * and closes as a net.Socket does.
 */
export class SocketDuplex extends NetFace {
  readonly #link: Link;
  readonly #isForDriver: boolean;
  #isUtf8 = true;

  constructor(link: Link, allowHalfOpen: boolean, autoDestroy = true) {
    super(link, { allowHalfOpen, autoDestroy, emitClose: allowHalfOpen });
    this.#link = link;
    this.#isForDriver = !allowHalfOpen;
    const { stream } = link.transport;
    if (this.connecting) {
      for (const event of ['connect', 'ready', 'secureConnect']) {
        stream.once(event, () => this.emit(event));
      }
    }
    // The peer's end must be noticed even if nobody reads.
    if (this.#isForDriver) this.read(0);
  }

  /** It has its peer already, but drivers such as pg ask, and wait for the event. */
  connect(...args: unknown[]): this {
    const listener = args.at(-1);
    if (typeof listener === 'function') this.once('connect', listener as () => void);
    if (this.connecting) return this;
    process.nextTick(() => {
      for (const event of ['connect', 'ready']) if (!this.destroyed) this.emit(event);
    });
    return this;
  }

  override async _read(): Promise<void> {
    const { inflow } = this.#link;
    try {
      const chunk = await inflow.until(this.#next, inflow.check(undefined, Infinity));
      this[touch]();
      this.push(chunk);
      if (chunk !== null) return;
      if (this.#isForDriver) this.read(0);
      // From here on, no read would tell that a write in the batch has failed.
      this.#link.closed.then(() => this.#checkSent());
    } catch (error) {
      this.#failAfterBuffered(error as Error);
    }
  }

  /** A small write that nobody waits for joins the turn's batch (bench case `socket-redis`). */
  override write(chunk: unknown, encoding?: BufferEncoding | Done, done?: Done): boolean {
    this[touch]();
    if (this.#isForDriver && this.readableEnded && this.writableEnded) {
      return this.#refuseWrite(typeof encoding === 'function' ? encoding : done);
    }
    if (encoding !== undefined || done !== undefined || !this.#canBatch(chunk)) {
      return super.write(chunk, encoding as BufferEncoding, done);
    }
    const { outbox } = this.#link;
    if (typeof chunk === 'string') outbox.addUtf8(chunk);
    else outbox.addBytes(chunk);
    sendOverdue(WRITER_SLACK_MS);
    return true;
  }

  override setDefaultEncoding(encoding: BufferEncoding): this {
    this.#isUtf8 = false;
    return super.setDefaultEncoding(encoding);
  }

  override _writev(writes: { chunk: Buffer }[], done: Done): void {
    const { outbox, writeLock } = this.#link;
    const send = (): Promise<void> => {
      for (const { chunk } of writes) outbox.addBytes(chunk);
      return outbox.flush(Infinity);
    };
    this.#report(writeLock.after(send), done);
  }

  override _final(done: Done): void {
    const link = this.#link;
    // As for a net.Socket, it is no fault that the peer has gone by now.
    const excuse = (error: Error): void => {
      if (!this.#isForDriver || link.outbox.hasUnsent) throw error;
    };
    this.#report(link.end(Infinity).catch(excuse), done);
  }

  override _destroy(error: Error | null, done: Done): void {
    this[stopTimeout]();
    this.#link.outbox.sendNow();
    this.#link.destroy();
    done(error);
    if (this.#isForDriver) process.nextTick(() => this.emit('close', Boolean(error)));
  }

  readonly #next = (): Buffer | null | undefined => {
    const { queue, ended } = this.#link.inflow;
    if (queue.length > 0) return queue.take(queue.length);
    return ended ? null : undefined;
  };

  #canBatch(chunk: unknown): chunk is string | Uint8Array {
    if (typeof chunk === 'string' ? !this.#isUtf8 : !isBytes(chunk)) return false;
    if ((chunk as string).length >= this.writableHighWaterMark) return false;
    return (
      this.writable && this.writableLength + this.writableCorked === 0 && this.#link.isWritable
    );
  }

  /** Drivers take EPIPE, which a net.Socket gives here, for a lost connection, and dial again. */
  #refuseWrite(done: Done | undefined): false {
    const error = new Error('This socket has been ended by the other party');
    Object.assign(error, { code: 'EPIPE' });
    if (typeof done === 'function') process.nextTick(done, error);
    this.destroy(error);
    return false;
  }

  #checkSent(): void {
    const { hasUnsent, failure } = this.#link.outbox;
    if (hasUnsent && failure && this.writableLength === 0) this.#failAfterBuffered(failure);
  }

  /** Drivers look for the system's codes, such as ECONNRESET. */
  #asShown(error: Error): Error {
    return this.#isForDriver && systemCode(error.cause) ? (error.cause as Error) : error;
  }

  /** Destroying a stream drops what it has buffered, and that arrived before the error. */
  #failAfterBuffered(error: Error): void {
    if (this.readableLength === 0) this.destroy(this.#asShown(error));
    else this.prependOnceListener('data', () => atTurnEnd(() => this.#failAfterBuffered(error)));
  }

  /** So does a failed write. While someone is reading, the peer's last words go first. */
  #report(writing: Promise<void>, done: Done): void {
    const onSent = (): void => {
      this[touch]();
      done();
    };
    const onFailed = (error: Error): void => {
      const fail = (): void => {
        this.off('end', fail).off('pause', fail).off('close', fail);
        done(this.#asShown(error));
      };
      if (!this.readableFlowing || !this.readable) fail();
      else this.on('end', fail).on('pause', fail).on('close', fail);
    };
    writing.then(onSent, onFailed);
  }
}
