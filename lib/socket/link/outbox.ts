// The write queue of one socket: order, batching and backpressure.

import type { WireError } from '../../../parser/errors.js';
import { now } from '../../io/loop/clock.js';
import { turnEnd } from '../../io/loop/loop.js';
import { canceledError, handled, type Wait, Watch } from '../../io/loop/wait.js';
import { latin1Of } from '../../io/read/byte-queue.js';
import { networkError } from '../../io/system-error.js';
import { Backlog } from './backlog.js';
import { type Departure, sendLater } from './batch.js';
import type { Transport } from './transport.js';

/** With this much queued, it leaves at once and writers wait. */
const HIGH_WATER_BYTES = 64 * 1024;
/** Up to here, copying bytes into the batch costs less than a system call of their own. */
const BATCHED_BYTES = 16 * 1024;
/** Up to here, what the transport does not take at once is copied, so borrowed views are safe. */
const COPIED_BYTES = 1024 * 1024;
/** A writer whose peer keeps up would never wait. After this much, the loop gets a turn. */
const BURST_BYTES = 4 * 1024 * 1024;
/** The most that Linux buffers for a connection, by default. */
const KERNEL_BYTES = 4 * 1024 * 1024;

export const DONE: Promise<void> = Promise.resolve();

interface Segment {
  /** A string is latin1. */
  data: string | Uint8Array;
  /** Still the caller's memory. */
  lent: boolean;
  next: Segment | undefined;
}

interface Waiter {
  /** The count of bytes sent that it waits for; Infinity for everything, the write in flight too. */
  until: number;
  watch: Watch;
  resolve(): void;
  reject(error: WireError): void;
}

export interface OutboxOwner {
  transport: Transport;
  describe(): string;
  onWriteFailed(error: WireError): void;
}

export class Outbox implements Departure {
  /** Bytes ever queued. */
  accepted = 0;
  /** Bytes that the transport has taken. */
  sent = 0;
  /** Why nothing more can be written. */
  failure: WireError | undefined;
  /** The queue of the connection that carries these bytes among others, as in HTTP/2. */
  below: Outbox | undefined;
  /** The newest small writes, as latin1: joining strings is cheaper than copying into a buffer. */
  #batch = '';
  #first: Segment | undefined;
  #last: Segment | undefined;
  #waiters: Set<Waiter> | undefined;
  #progressAt = 0;
  #hasLent = false;
  #isDue = false;
  #sending = false;
  #end: 'no' | 'queued' | 'started' | 'done' = 'no';
  /** The last write's bytes count as `sent` though they are not confirmed, or were refused. */
  #unconfirmed = false;
  #burstFrom = 0;
  #timeout: WireError | undefined;
  #backlog: Backlog | undefined;
  /** What this queue and the one below had sent, when this one was first seen to stand still. */
  #stall: { sent: number; sentBelow: number } | undefined;

  constructor(private readonly owner: OutboxOwner) {}

  doing(): string {
    return `writing to ${this.owner.describe()}`;
  }

  get hasRoom(): boolean {
    return this.accepted - this.sent < HIGH_WATER_BYTES;
  }

  get isEmpty(): boolean {
    return this.accepted === this.sent && !this.owner.transport.busy && this.#end !== 'queued';
  }

  /** Whether any byte has yet to reach the operating system, or never will. */
  get hasUnsent(): boolean {
    return this.accepted > this.sent || this.#unconfirmed;
  }

  /** Whether the half-close is complete. */
  get isEnded(): boolean {
    return this.#end === 'done';
  }

  /** Whether `error` is this queue's failure, or its timeout. */
  isOwnError(error: unknown): boolean {
    return error === this.failure || error === this.#timeout;
  }

  /** Queues latin1 text. */
  addText(text: string): void {
    if (text.length > HIGH_WATER_BYTES) {
      this.addBytes(Buffer.from(text, 'latin1'));
      return;
    }
    if (this.#refuses()) return;
    this.#batch += text;
    this.accepted += text.length;
    if (this.#batch.length >= HIGH_WATER_BYTES) {
      this.#seal();
      this.#send();
    } else if (!this.#isDue) {
      this.#isDue = true;
      sendLater(this);
    }
  }

  addUtf8(text: string): void {
    // Only ASCII has as many UTF-8 bytes as characters, and it needs no encoding.
    if (Buffer.byteLength(text) === text.length) this.addText(text);
    else this.addBytes(Buffer.from(text));
  }

  /** With `lend`, the caller leaves `bytes` alone until `room` settles, which saves a copy. */
  addBytes(bytes: Uint8Array, lend = bytes.length > COPIED_BYTES): void {
    const { length } = bytes;
    // Where a second write must wait for the loop, as in TLS, more goes into the first.
    if (length <= (this.owner.transport.isImmediate ? BATCHED_BYTES : HIGH_WATER_BYTES)) {
      this.addText(latin1Of(bytes));
      return;
    }
    if (this.#refuses()) return;
    this.#seal();
    const segment = this.#append(bytes, true);
    this.accepted += length;
    this.#send();
    if (lend) this.#hasLent = true;
    else own(segment);
  }

  /** Resolves when the queue has room, or all that it holds now has been sent. */
  room(timeoutMs: number, wait?: Wait): Promise<void> {
    if (this.failure) return handled(Promise.reject(this.failure));
    const { busy, isImmediate } = this.owner.transport;
    // Behind a write in flight, bytes could not be sent at exit, though the system has room.
    if (busy && !isImmediate && this.hasRoom) return this.#wait(Infinity, timeoutMs, wait);
    if (!this.hasRoom || this.#first) return this.#wait(this.accepted, timeoutMs, wait);
    if (this.sent - this.#burstFrom < BURST_BYTES) return DONE;
    this.#burstFrom = this.sent;
    return turnEnd();
  }

  /** Sends now, and resolves when the operating system has everything. */
  flush(timeoutMs: number, wait?: Wait): Promise<void> {
    this.#send();
    if (this.failure) return handled(Promise.reject(this.failure));
    return this.isEmpty ? DONE : this.#wait(Infinity, timeoutMs, wait);
  }

  /**
   * Ask when `timeoutMs` has passed in silence. Gives how much longer to wait before asking again,
   * since the peer may still be reading what the kernel holds for it; 0 if it is not.
   */
  async patience(timeoutMs: number): Promise<number> {
    const { sent, below } = this;
    if (process.platform !== 'linux' || this.accepted <= HIGH_WATER_BYTES) return 0;
    if (below) {
      if (this.#stall?.sent !== sent) this.#stall = { sent, sentBelow: below.sent };
      // Past that, what still moves there is somebody else's.
      return below.sent - this.#stall.sentBelow < KERNEL_BYTES ? below.patience(timeoutMs) : 0;
    }
    const { wire, isTcp, busy } = this.owner.transport;
    if (!wire || !isTcp) return 0;
    this.#backlog ??= new Backlog(wire);
    const moreMs = await this.#backlog.patience(timeoutMs, sent, busy);
    // What has left during the look makes its answer stale.
    return this.sent === sent ? moreMs : timeoutMs;
  }

  /** Half-closes after what is queued. */
  end(): void {
    if (this.#end === 'no') this.#end = 'queued';
    this.#send();
  }

  /** Sends now what the transport takes. */
  sendNow(): void {
    this.#send();
  }

  sendBatch(): void {
    this.#isDue = false;
    this.#send();
  }

  onWritten(error: unknown): void {
    if (error) this.#failed(error);
    if (this.failure) return;
    this.#unconfirmed = false;
    if (this.#end === 'started') this.#end = 'done';
    this.#send();
  }

  /** Fails the waiting writers. Their bytes stay queued, since part of them may have left. */
  cancel(): void {
    for (const waiter of this.#waiters ?? []) this.#abandon(waiter, canceledError(this.doing()));
  }

  /** Drops the queue; waiting and later writers get `error`. */
  close(error: WireError): void {
    this.failure ??= error;
    this.#batch = '';
    this.#first = this.#last = undefined;
    for (const waiter of this.#waiters ?? []) this.#abandon(waiter, this.failure);
  }

  #refuses(): boolean {
    if (this.failure) this.#unconfirmed = true;
    return this.failure !== undefined;
  }

  #failed(cause: unknown): void {
    if (this.failure) return;
    const error = networkError(cause, this.doing());
    this.close(error);
    this.owner.onWriteFailed(error);
  }

  #seal(): void {
    if (this.#batch === '') return;
    this.#append(this.#batch, false);
    this.#batch = '';
  }

  #append(data: string | Uint8Array, lent: boolean): Segment {
    const segment = { data, lent, next: undefined };
    if (this.#last) this.#last.next = segment;
    else this.#first = segment;
    this.#last = segment;
    return segment;
  }

  #send(): void {
    const { transport } = this.owner;
    // A transport may call `onWritten` from inside `write`.
    if (this.#sending || this.failure || transport.busy) return;
    this.#sending = true;
    try {
      while (!transport.busy && !this.failure) {
        if (this.#first) {
          this.#sendFirst(this.#first, transport);
        } else if (this.#batch !== '') {
          this.#sendText(transport);
        } else if (this.#end === 'queued') {
          this.#end = 'started';
          transport.end();
        } else {
          break;
        }
      }
    } catch (error) {
      this.#failed(error);
    }
    this.#sending = false;
    if (this.#waiters) this.#wake(this.#waiters);
  }

  #sendText(transport: Transport): void {
    const text = this.#batch;
    this.#batch = '';
    this.#write(text, transport);
  }

  #write(data: string | Uint8Array, transport: Transport): number {
    const taken = transport.write(data);
    if (this.failure) return 0;
    this.sent += taken;
    this.#unconfirmed = transport.busy;
    return taken;
  }

  #sendFirst(segment: Segment, transport: Transport): void {
    const { data } = segment;
    const taken = this.#write(data, transport);
    if (typeof data !== 'string' && taken < data.length) {
      segment.data = data.subarray(taken);
      return;
    }
    segment.lent = false;
    this.#first = segment.next;
    if (!this.#first) this.#last = undefined;
  }

  #wake(waiters: Set<Waiter>): void {
    this.#progressAt = now();
    const { isEmpty } = this;
    for (const waiter of waiters) {
      if (waiter.until === Infinity && !isEmpty) continue;
      if (waiter.until > this.sent && !isEmpty) break;
      waiters.delete(waiter);
      waiter.watch.stop();
      waiter.resolve();
    }
    if (waiters.size === 0) this.#waiters = undefined;
  }

  #wait(until: number, timeoutMs: number, wait: Wait | undefined): Promise<void> {
    const waiting = new Promise<void>((resolve, reject) => {
      const watch = new Watch(timeoutMs, wait?.signal, this, (error) => {
        if (error.code === 'TIMEOUT') this.#timeout = error;
        this.#abandon(waiter, error);
      });
      // Touching every waiter on every send would be quadratic.
      watch.lastActivity = () => this.#progressAt;
      const waiter = { until, watch, resolve, reject };
      this.#waiters ??= new Set();
      this.#waiters.add(waiter);
    });
    return handled(waiting);
  }

  #abandon(waiter: Waiter, error: WireError): void {
    this.#waiters?.delete(waiter);
    waiter.watch.stop();
    waiter.reject(error);
    if (!this.#hasLent) return;
    // The caller is now free to change its memory.
    for (let segment = this.#first; segment; segment = segment.next) own(segment);
    this.#hasLent = false;
  }
}

function own(segment: Segment): void {
  if (segment.lent) segment.data = Buffer.from(segment.data);
  segment.lent = false;
}
