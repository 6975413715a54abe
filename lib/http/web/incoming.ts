// The body of a fetched response as it arrives. It is read whole with no stream, or through a byte
// stream that is made when somebody asks for one.

import { Buffer } from 'node:buffer';
import { unwatchSignal, watchSignal } from '../../io/loop/wait.js';

/** With this much unread, the source is asked to pause. */
const HIGH_WATER_BYTES = 64 * 1024;
const EMPTY = Buffer.alloc(0);

/** Where the body comes from. */
export interface Supply {
  /** It can call the body off. It is cleared once the body, or a copy, has been read to its end. */
  signal: AbortSignal | undefined;
  setFlowing(flowing: boolean): void;
  /** Says, again after every chunk, whether a read is waiting for bytes. */
  setWaiting?(isWaiting: boolean): void;
  /** Nobody will read the rest. */
  cancel(): void;
}

/** A read that waits. Its holder lives as long as it does. */
interface Read {
  resolve(bytes: Buffer): void;
  reject(reason: unknown): void;
}

/** Frees the connection of a body that is dropped unread. */
const dropped = new FinalizationRegistry<Incoming>((incoming) => incoming.cancel());

/** An abort event may also be dispatched by hand. */
export function reasonOf(signal: AbortSignal): unknown {
  return signal.aborted ? signal.reason : AbortSignal.abort().reason;
}

export class Incoming {
  readonly #supply: Supply;
  readonly #keepsChunks: boolean;
  #chunks: Buffer[] = [];
  #length = 0;
  #state: 'open' | 'ended' | 'failed' | 'canceled' = 'open';
  #failure: unknown;
  #read: Read | undefined;
  #wantsAll = false;
  #watched: AbortSignal | undefined;
  /** Weak, so that a stream which nobody holds can be collected. */
  #stream:
    | WeakRef<{ stream: ReadableStream; controller: ReadableByteStreamController }>
    | undefined;

  /** With `keepsChunks`, as from Node 26 on, a stream does not join the chunks that are waiting. */
  constructor(supply: Supply, keepsChunks = false) {
    this.#keepsChunks = keepsChunks;
    this.#supply = supply;
  }

  /** Whether all of it has arrived, and can be had. */
  get isWhole(): boolean {
    return this.#state === 'ended' && !this.isCalledOff;
  }

  get isCalledOff(): boolean {
    return this.#supply.signal?.aborted === true;
  }

  /** `view` is borrowed. */
  push(view: Buffer): void {
    if (this.#state !== 'open' || view.length === 0) return;
    const chunk = Buffer.allocUnsafe(view.length);
    chunk.set(view);
    if (this.#length === 0) this.#chunks = [chunk];
    else this.#chunks.push(chunk);
    this.#length += chunk.length;
    if (this.#read) this.#serve();
    else if (this.#length >= HIGH_WATER_BYTES) this.#supply.setFlowing(false);
  }

  end(): void {
    if (this.#state !== 'open') return;
    this.#state = 'ended';
    this.#serve();
  }

  /** With `isAfterBytes`, a stream first gives what has arrived. */
  fail(reason: unknown, isAfterBytes = false): void {
    if (this.#state === 'failed' || this.#state === 'canceled') return;
    this.#state = 'failed';
    this.#failure = reason;
    if (!isAfterBytes || this.#wantsAll) this.#drop();
    if (this.#length === 0) this.#stream?.deref()?.controller.error(reason);
    this.#serve();
  }

  cancel(): void {
    if (this.#wantsAll) return;
    const wasOpen = this.#state === 'open';
    this.#state = 'canceled';
    this.#drop();
    this.#unwatch();
    if (wasOpen) this.#supply.cancel();
  }

  /** Cancels it when `holder` has been collected, unless it is being read whole. */
  cancelWith(holder: object): void {
    if (this.#state === 'open' && !this.#wantsAll) dropped.register(holder, this);
  }

  onAbort(): void {
    const { signal } = this.#supply;
    if (signal) this.fail(reasonOf(signal));
    else this.#unwatch();
  }

  /** All of it, once it has arrived, as `convert` makes it. */
  readAll<T>(convert: (bytes: Buffer) => T): Promise<T> {
    this.#wantsAll = true;
    const { signal } = this.#supply;
    if (signal === undefined && this.#state === 'ended') {
      try {
        return Promise.resolve(convert(this.#take()));
      } catch (error) {
        return Promise.reject(error);
      }
    }
    return this.#next().then((bytes) => {
      this.#supply.signal?.throwIfAborted();
      this.#supply.signal = undefined;
      return convert(bytes);
    });
  }

  #take(): Buffer {
    const chunks = this.#chunks;
    const length = this.#length;
    if (this.#keepsChunks && !this.#wantsAll && chunks.length > 1) {
      this.#length -= chunks[0].length;
      return chunks.shift() as Buffer;
    }
    this.#length = 0;
    if (length === 0) return EMPTY;
    return chunks.length === 1 ? (chunks.pop() as Buffer) : Buffer.concat(chunks.splice(0));
  }

  /** A copy of a body that `isWhole`. */
  copy(): Incoming {
    const copy = new Incoming(this.#supply, this.#keepsChunks);
    copy.#chunks = this.#chunks.map((chunk) => Buffer.from(chunk));
    copy.#length = this.#length;
    copy.#state = 'ended';
    return copy;
  }

  /** Call it once. The stream keeps `holder` alive. */
  stream(holder: object): ReadableStream<Uint8Array> {
    const ends = { holder } as {
      holder: object;
      stream: ReadableStream;
      controller: ReadableByteStreamController;
    };
    ends.stream = new ReadableStream({
      type: 'bytes',
      start(controller) {
        ends.controller = controller;
      },
      pull: () => this.#next().then((bytes) => this.#pass(bytes, ends.controller)),
      cancel: () => this.cancel(),
    });
    this.#stream = new WeakRef(ends);
    const { signal } = this.#supply;
    if (this.#state === 'failed') {
      if (this.#length === 0) ends.controller.error(this.#failure);
    } else if (signal?.aborted) {
      this.onAbort();
    } else if (signal) {
      this.#watched = signal;
      watchSignal(signal, this);
      dropped.register(holder, this);
    }
    return ends.stream;
  }

  #pass(bytes: Buffer, controller: ReadableByteStreamController): void {
    if (this.#state === 'canceled') return;
    if (bytes.length > 0) {
      // The stream takes the memory away, and a small Buffer shares its own with others.
      const isOwn = bytes.length === bytes.buffer.byteLength;
      controller.enqueue(isOwn ? bytes : new Uint8Array(bytes));
      return;
    }
    this.#supply.signal = undefined;
    this.#unwatch();
    controller.close();
    controller.byobRequest?.respond(0);
  }

  /** The next bytes, and none at the end. */
  #next(): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      this.#read = { resolve, reject };
      this.#serve();
      const hasRoom = this.#wantsAll || this.#length < HIGH_WATER_BYTES;
      if (this.#state === 'open' && hasRoom) this.#supply.setFlowing(true);
    });
  }

  #serve(): void {
    const read = this.#read;
    const hasBytes = this.#length > 0 && !this.#wantsAll;
    if (read && (hasBytes || this.#state !== 'open')) {
      this.#read = undefined;
      if (this.#state === 'failed' && !hasBytes) read.reject(this.#failure);
      else this.#resolve(read);
    }
    if (this.#state === 'failed') this.#unwatch();
    this.#supply.setWaiting?.(this.#read !== undefined);
  }

  #resolve(read: Read): void {
    try {
      read.resolve(this.#take());
    } catch (error) {
      // More than a Buffer can hold.
      read.reject(error);
    }
  }

  #drop(): void {
    this.#chunks = [];
    this.#length = 0;
  }

  #unwatch(): void {
    if (this.#watched) unwatchSignal(this.#watched, this);
  }
}
