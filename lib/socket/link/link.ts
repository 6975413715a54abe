// The life of one connection: joins a transport to the read buffer and the write queue,
// and decides what each way of ending means for both.

import { WireError } from '../../../parser/errors.js';
import { now, Timer } from '../../io/loop/clock.js';
import { keepingAlive } from '../../io/loop/loop.js';
import { handled, type Wait } from '../../io/loop/wait.js';
import { Inflow, type Producer } from '../../io/read/inflow.js';
import { isCut, networkError } from '../../io/system-error.js';
import { type Address, formatAddress, NO_ADDRESS } from '../address.js';
import { DONE, Outbox, type OutboxOwner } from './outbox.js';
import type { Receiver, Transport } from './transport.js';
import { WriteLock } from './write-lock.js';

/** About TCP's first window (RFC 6928): this much is on the wire as soon as it is written. */
const LINGER_ABOVE_BYTES = 16 * 1024;
const LINGER_QUIET_MS = 2000;
const LONGEST_LINGER_MS = 30_000;
const LOST = { code: 'ERR_STREAM_PREMATURE_CLOSE' };

/** A promise that is only made when someone asks for it. `true` stands for one that has resolved. */
class Latch {
  open!: () => void;
  readonly promise = new Promise<void>((resolve) => {
    this.open = resolve;
  });
}

function opened(latch: Latch | true | undefined): true {
  if (latch instanceof Latch) latch.open();
  return true;
}

export class Link implements Receiver, Producer, OutboxOwner {
  readonly inflow: Inflow = new Inflow(this);
  readonly outbox: Outbox = new Outbox(this);
  readonly writeLock: WriteLock = new WriteLock(this.outbox);
  bytesRead = 0;
  /** Our side is being ended; nothing more may be written. */
  ending = false;
  /** Stops the stream or handshake that has the write side now. */
  interrupt: ((error: WireError) => void) | undefined;
  /** What broke the connection, if anything has. */
  fault: WireError | undefined;
  /** Nothing more will come from the peer, or be read if it does. */
  #silent: Latch | true | undefined;
  #gone: Latch | true | undefined;
  #peerEnded = false;
  #local: Address | undefined;
  #remote: Address | undefined;
  #closedError: WireError | undefined;

  /** `name` is the peer as the caller knows it, for messages; `target` is the host that was dialled. */
  constructor(
    public transport: Transport,
    readonly name?: string,
    readonly target?: string,
  ) {
    // After a reset the system no longer says who the peer was. Asked now, Node remembers.
    void transport.wire?.remoteAddress;
    transport.attach(this);
  }

  get local(): Address {
    const { wire } = this.transport;
    if (!this.#local && wire?.localAddress) {
      this.#local = { address: wire.localAddress, port: wire.localPort ?? 0 };
    }
    return this.#local ?? NO_ADDRESS;
  }

  get remote(): Address {
    const { wire } = this.transport;
    if (!this.#remote && wire?.remoteAddress) {
      this.#remote = { address: wire.remoteAddress, port: wire.remotePort ?? 0 };
    }
    return this.#remote ?? NO_ADDRESS;
  }

  /** Whether a write would succeed without waiting. */
  get isWritable(): boolean {
    const { outbox } = this;
    return outbox.hasRoom && !outbox.failure && !this.writeLock.busy && !this.ending;
  }

  get closed(): Promise<void> {
    this.#gone ??= new Latch();
    return this.#gone === true ? DONE : this.#gone.promise;
  }

  get peerEnded(): Promise<void> {
    this.#silent ??= new Latch();
    return this.#silent === true ? DONE : this.#silent.promise;
  }

  describe(): string {
    return this.name ?? (this.remote === NO_ADDRESS ? 'the peer' : formatAddress(this.remote));
  }

  setFlowing(flowing: boolean): void {
    if (!this.#peerEnded) this.transport.setFlowing(flowing);
  }

  onBytes(view: Buffer): void {
    this.bytesRead += view.length;
    this.inflow.push(view);
  }

  onEnd(): void {
    this.#peerEnded = true;
    this.#silent = opened(this.#silent);
    // The kernel reports a broken connection only once. If a write got it, reads see a clean end.
    const cause = this.outbox.failure?.cause;
    if (isCut(cause)) this.inflow.fail(cause);
    else this.inflow.end();
    this.#closeIfSpent();
  }

  onWritten(error?: unknown): void {
    this.outbox.onWritten(error);
    this.#closeIfSpent();
  }

  // The read side stays open: the peer may have sent its reason before it hung up.
  onWriteFailed(error: WireError): void {
    // A peer may close in good order before our own end has left.
    if (this.outbox.hasUnsent || isCut(error.cause)) this.fault ??= error;
    this.interrupt?.(error);
    this.#closeIfSpent();
  }

  onClose(error?: unknown): void {
    const { inflow, outbox } = this;
    inflow.fail(error ?? LOST);
    if (!outbox.failure) {
      const cause = error ?? (this.#peerEnded ? this.#asClosed() : LOST);
      // After an orderly close of a pipe, even the empty write of `confirmEnd` fails.
      const isOrderly = this.#peerEnded && !(error && (isCut(error) || outbox.hasUnsent));
      if (!isOrderly) this.fault ??= networkError(cause, inflow.doing());
      this.#stopWriting(networkError(cause, outbox.doing()));
    }
    this.#silent = opened(this.#silent);
    this.#gone = opened(this.#gone);
  }

  /** Half-closes, after every write that was made before. */
  end(timeoutMs: number, wait?: Wait): Promise<void> {
    this.ending = true;
    const ended = this.writeLock.after(() => this.#halfClose(timeoutMs, wait), wait);
    // A caller that gives up behind a stream leaves the end queued, as behind any other write.
    if (wait?.signal) handled(ended.catch(() => this.end(timeoutMs)));
    return ended;
  }

  /** Rejects only if bytes that were still queued could not be sent. Later calls get `error`. */
  close(timeoutMs: number, error?: WireError, wait?: Wait): Promise<void> {
    const { outbox } = this;
    this.#closedError ??= error;
    const hadFailed = outbox.failure !== undefined;
    this.ending = true;
    this.inflow.close(this.#asClosed());
    this.#silent = opened(this.#silent);
    let isWaiting = this.writeLock.busy;
    const finish = (): Promise<void> => {
      isWaiting = false;
      if (this.transport.isBare && !this.#mustLinger()) return outbox.flush(timeoutMs, wait);
      return this.#halfClose(timeoutMs, wait);
    };
    const onSent = (): Promise<void> | undefined => {
      if (this.#mustLinger()) return void this.#linger(timeoutMs);
      this.destroy();
      return this.closed;
    };
    const onFailed = async (error: unknown): Promise<void> => {
      const isShort = !hadFailed && (outbox.hasUnsent || isWaiting);
      if (isShort) this.fault ??= error as WireError;
      // A reset keeps the peer from taking part of the bytes for all of them.
      this.destroy(isShort);
      await this.closed;
      if (isShort) throw error;
    };
    const closing = this.writeLock.after(finish, wait).then(onSent, onFailed);
    // The stream that is ahead may have stalled, with only its timeout to end it.
    return handled(isWaiting ? keepingAlive(closing) : closing);
  }

  /** Closes now, dropping what is buffered in both directions. */
  destroy(reset = false, error: WireError = this.#asClosed()): void {
    this.inflow.close(error);
    this.#stopWriting(error);
    this.transport.destroy(reset);
  }

  #halfClose(timeoutMs: number, wait: Wait | undefined): Promise<void> {
    if (this.outbox.isEnded) return DONE;
    this.outbox.end();
    return this.outbox.flush(timeoutMs, wait);
  }

  // A byte that arrives for a closed descriptor is answered with a reset, and the kernel then
  // drops whatever it has not yet delivered (RFC 9112 §9.6 describes the same hazard).
  #mustLinger(): boolean {
    const { transport, outbox } = this;
    return !this.#peerEnded && outbox.accepted > LINGER_ABOVE_BYTES && transport.isTcp;
  }

  /** Discards what arrives until the peer closes, falls quiet, or has had its time. */
  #linger(timeoutMs: number): void {
    const giveUpAt = now() + Math.min(timeoutMs, LONGEST_LINGER_MS);
    let seen = -1;
    const onTimeout = (): void => {
      const left = giveUpAt - now();
      if (seen === this.bytesRead || left <= 0) this.destroy();
      else timer.start(Math.min(LINGER_QUIET_MS, left));
      seen = this.bytesRead;
    };
    const timer = new Timer({ onTimeout });
    onTimeout();
    this.closed.then(() => timer.stop());
  }

  #closeIfSpent(): void {
    if (this.#peerEnded && (this.outbox.isEnded || this.outbox.failure)) this.transport.destroy();
  }

  #stopWriting(error: WireError): void {
    this.outbox.close(error);
    this.interrupt?.(error);
  }

  // Every close needs one and few are ever seen, so it goes without the cost of a stack.
  #asClosed(): WireError {
    if (this.#closedError) return this.#closedError;
    const { stackTraceLimit } = Error;
    Reflect.set(Error, 'stackTraceLimit', 0);
    this.#closedError = new WireError('CLOSED', `The connection to ${this.describe()} is closed`);
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
    return this.#closedError;
  }
}
