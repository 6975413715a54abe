// The one read buffer: bytes that have arrived and are not yet read, in one piece.
// What `take` has given away is never overwritten, so it needs no copy.

import { latin1Slice, View } from '../../../parser/values.js';

const EMPTY: Buffer = Buffer.alloc(0);

/** A character for each byte. A frame's header is too short to be worth a call into C++. */
export function latin1Of(bytes: Uint8Array): string {
  if (bytes.length > 6) return latin1Slice.call(bytes, 0, bytes.length);
  let text = '';
  for (let at = 0; at < bytes.length; at++) text += String.fromCharCode(bytes[at]);
  return text;
}

export class ByteQueue {
  /** The unread bytes are those from `start` to `end`, which is its length. An empty queue owns no memory. */
  bytes = EMPTY;
  start = 0;
  end = 0;
  /** How many bytes have left the queue: a position that survives its moving in memory. */
  position = 0;
  /** `bytes`, and the room after them. */
  #room = EMPTY;
  /** `bytes.buffer` and `bytes.byteOffset`, which are slow to ask for. */
  #memory: ArrayBufferLike | undefined;
  #offset = 0;
  /** Part of `bytes` has been given away. */
  #isShared = false;

  get length(): number {
    return this.end - this.start;
  }

  /** Copies `view` in. `expected` is the length that the reader is waiting for, if it knows. */
  append(view: Uint8Array, expected = Infinity): void {
    if (view.length > this.#room.length - this.end) this.#makeRoom(view.length, expected);
    const room = this.#room;
    room.set(view, this.end);
    this.end += view.length;
    this.bytes = this.end === room.length ? room : room.subarray(0, this.end);
  }

  /** Puts `owned`, which nobody else will change, ahead of what is queued. */
  prepend(owned: Buffer): void {
    const later = this.take(this.length);
    this.bytes = this.#room = owned;
    this.end = owned.length;
    if (later.length > 0) this.append(later);
  }

  /** The first `count` bytes, which stay in the queue. Valid until the next `append`. */
  view(count: number = this.length): Buffer {
    const { bytes } = this;
    if (count === this.end) return bytes;
    if (this.#memory === undefined) {
      this.#memory = bytes.buffer;
      this.#offset = bytes.byteOffset;
    }
    return new View(this.#memory, this.#offset + this.start, count);
  }

  take(count: number): Buffer {
    const taken = this.view(count);
    this.#isShared = true;
    this.skip(count);
    return taken;
  }

  skip(count: number): void {
    this.position += count;
    this.start += count;
    if (this.start < this.end) return;
    this.bytes = this.#room = EMPTY;
    this.#memory = undefined;
    this.start = this.end = 0;
  }

  /** Where `needle` first is among the bytes from `from` to `to`, or -1. */
  indexOf(needle: number | Uint8Array, from: number, to: number): number {
    return this.view(Math.min(to, this.length)).indexOf(needle, from);
  }

  #makeRoom(arriving: number, expected: number): void {
    const { bytes, length } = this;
    const needed = length + arriving;
    // Fresh memory costs a page fault for every 4 KiB, so a reader of lines keeps using the same.
    if (this.#isShared || needed > this.#room.length || length > arriving) {
      // Room is only made in step with what has arrived: a peer's claim reserves nothing.
      const ample = expected === Infinity ? 2 * length : Math.min(4 * length, expected);
      this.#room = ample > needed ? Buffer.alloc(ample) : Buffer.allocUnsafe(needed);
      this.#memory = undefined;
      this.#isShared = false;
    }
    if (length > 0) bytes.copy(this.#room, 0, this.start);
    this.start = 0;
    this.end = length;
  }
}
