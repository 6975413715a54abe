// The one read buffer: bytes that have arrived and are not yet read, in one piece.
// Bytes once read are never overwritten, so `take` can give them away without a copy.

const EMPTY: Buffer = Buffer.alloc(0);

export class ByteQueue {
  /** The unread bytes are those from `start` to `end`. An empty queue owns no memory. */
  bytes = EMPTY;
  start = 0;
  end = 0;
  /** How many bytes have left the queue: a position that survives its moving in memory. */
  position = 0;

  get length(): number {
    return this.end - this.start;
  }

  /** Copies `view` in. `expected` is the length that the reader is waiting for, if it knows. */
  append(view: Uint8Array, expected = Infinity): void {
    const { length } = this;
    if (view.length > this.bytes.length - this.end) {
      const needed = length + view.length;
      // Room is only made in step with what has arrived: a peer's claim reserves nothing.
      const capacity = Math.max(
        needed,
        Math.min(expected === Infinity ? 2 * length : 4 * length, expected),
      );
      const larger = capacity === needed ? Buffer.allocUnsafe(needed) : Buffer.alloc(capacity);
      if (length > 0) this.bytes.copy(larger, 0, this.start, this.end);
      this.bytes = larger;
      this.start = 0;
      this.end = length;
    }
    this.bytes.set(view, this.end);
    this.end += view.length;
  }

  /** Puts `owned`, which nobody else will change, ahead of what is queued. */
  prepend(owned: Buffer): void {
    const later = this.take(this.length);
    this.bytes = owned;
    this.end = owned.length;
    if (later.length > 0) this.append(later);
  }

  /** The first `count` bytes, which stay in the queue. */
  view(count: number = this.length): Buffer {
    return count === this.bytes.length
      ? this.bytes
      : this.bytes.subarray(this.start, this.start + count);
  }

  take(count: number): Buffer {
    const taken = this.view(count);
    this.skip(count);
    return taken;
  }

  skip(count: number): void {
    this.position += count;
    this.start += count;
    if (this.start < this.end) return;
    this.bytes = EMPTY;
    this.start = this.end = 0;
  }

  /** Where `needle` first is among the bytes from `from` to `to`, or -1. */
  indexOf(needle: number | Uint8Array, from: number, to: number): number {
    return this.view(Math.min(to, this.length)).indexOf(needle, from);
  }
}
