// The life of one connection: joins a transport to the read buffer and the write queue,
// and decides what each way of ending means for both.

import { WireError } from '../../parser/errors.js';
import { Inflow, type Producer } from '../io/inflow.js';
import { networkError, systemCode } from '../io/system-error.js';
import { handled } from '../io/wait.js';
import { type Address, formatAddress, NO_ADDRESS } from './address.js';
import { Outbox, type OutboxOwner } from './outbox.js';
import type { Receiver, Transport } from './transport.js';
import { Turns } from './turns.js';

export class Link implements Receiver, Producer, OutboxOwner {
  readonly inflow: Inflow = new Inflow(this);
  readonly outbox: Outbox = new Outbox(this);
  readonly turns: Turns = new Turns(this.outbox);
  bytesRead = 0;
  /** Set once our side is being ended; nothing more may be written. */
  ending: Promise<void> | undefined;
  /** Stops the stream or handshake that has the write side now. */
  interrupt: ((error: WireError) => void) | undefined;
  #isClosed = false;
  #isEnded = false;
  /** A write saw a reset, which the kernel reports only once: reads would see a clean end. */
  #reset: unknown;
  #local: Address | undefined;
  #remote: Address | undefined;
  #closed: Promise<void> | undefined;
  #onClosed: (() => void) | undefined;

  /** `name` is the peer as the caller knows it, for messages; `target` is the host that was dialled. */
  constructor(
    public transport: Transport,
    readonly name?: string,
    readonly target?: string,
  ) {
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

  get closed(): Promise<void> {
    this.#closed ??= new Promise((resolve) => {
      if (this.#isClosed) resolve();
      else this.#onClosed = resolve;
    });
    return this.#closed;
  }

  describe(): string {
    return this.name ?? (this.remote === NO_ADDRESS ? 'the peer' : formatAddress(this.remote));
  }

  setFlowing(flowing: boolean): void {
    this.transport.setFlowing(flowing);
  }

  onBytes(view: Buffer): void {
    this.bytesRead += view.length;
    this.inflow.push(view);
  }

  onEnd(): void {
    if (this.#reset) this.inflow.fail(this.#reset);
    else this.inflow.end();
    if (this.outbox.failure || this.#isEnded) this.transport.destroy();
  }

  onWritten(error?: unknown): void {
    this.outbox.onWritten(error);
  }

  // The read side stays open: the peer may have sent its reason before it hung up.
  onWriteFailed(error: WireError): void {
    if (systemCode(error.cause) === 'ECONNRESET') this.#reset = error.cause;
    this.interrupt?.(error);
    if (this.inflow.ended) this.transport.destroy();
  }

  onClose(error?: unknown): void {
    const { inflow, outbox } = this;
    this.#isClosed = true;
    if (!inflow.ended) inflow.fail(error ?? LOST);
    // Node closes a stream that has ended both ways, perhaps before it reports our half-close.
    if (!error && this.ending && this.transport.busy && this.transport.stream.writableFinished) {
      this.transport.busy = false;
      outbox.onWritten(undefined);
    }
    if (!outbox.failure) {
      this.#stopWriting(
        error ? networkError(error, outbox.doing()) : (inflow.failure ?? closedError(this)),
      );
    }
    this.#onClosed?.();
  }

  /** Half-closes, after every write that was made before. */
  end(timeoutMs: number): Promise<void> {
    const { outbox } = this;
    this.ending ??= handled(
      this.turns.after(async () => {
        outbox.end();
        await outbox.flush(timeoutMs);
        this.#isEnded = true;
        if (this.inflow.ended) this.transport.destroy();
      }),
    );
    return this.ending;
  }

  /** Rejects only if bytes that were still queued could not be sent. */
  async close(timeoutMs: number): Promise<void> {
    const { outbox, turns } = this;
    const flush = (): Promise<void> => outbox.flush(timeoutMs);
    const hasQueued = !outbox.failure && (turns.busy || !outbox.isEmpty) && !this.#isEnded;
    // Reads are over, but the peer's bytes are still taken: closing on unread ones sends a reset.
    this.inflow.close(closedError(this));
    this.inflow.regulate();
    try {
      if (this.transport.needsEnd && !outbox.failure) this.end(timeoutMs);
      this.ending ??= turns.after(flush);
      await this.ending;
    } catch (error) {
      if (hasQueued && outbox.sent < outbox.accepted) throw error;
    } finally {
      this.destroy();
      await this.closed;
    }
  }

  /** Closes now, dropping what is buffered in both directions. */
  destroy(reset = false, error: WireError = closedError(this)): void {
    this.inflow.close(error);
    this.#stopWriting(error);
    this.transport.destroy(reset);
  }

  #stopWriting(error: WireError): void {
    this.outbox.close(error);
    this.interrupt?.(error);
  }
}

const LOST = { code: 'ERR_STREAM_PREMATURE_CLOSE' };

// Every close makes one of these and few are ever seen, so it goes without the cost of a stack.
function closedError(link: Link): WireError {
  const { stackTraceLimit } = Error;
  Reflect.set(Error, 'stackTraceLimit', 0);
  const error = new WireError('CLOSED', `The connection to ${link.describe()} is closed`);
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  return error;
}
