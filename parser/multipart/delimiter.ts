// Finds the delimiter between parts: CRLF, two hyphens and the boundary (RFC 2046 §5.1.1).

import { search } from '../kernel/search.js';

const CR = 0x0d;
/** A larger table has fewer false hits, but from 4,096 bytes on Node's pool does not supply it. */
const TABLE_BITS = 11;

/** Input that stops a full step more often than this resembles the delimiter too much to skip. */
const BYTES_PER_STOP = 128;
const FREE_STOPS = 16;

/** Steps are kept in bytes, which bounds the boundary. RFC 2046 allows 70; some senders use more. */
export const MAX_BOUNDARY_LENGTH = 250;

/** Hashes the pair of bytes that ends at `at`. One read, as V8 checks its bounds for each. */
function slotAt(words: DataView, at: number): number {
  return Math.imul(words.getUint16(at - 1, true), 0x9e3779b1) >>> (32 - TABLE_BITS);
}

/** Takes full steps from `from`, two at a time, while neither lands on a pair of the delimiter. */
function stride(words: DataView, end: number, reach: Buffer, from: number, step: number): number {
  let at = from;
  for (let next = at + step; next < end; next = at + step) {
    if ((reach[slotAt(words, at)] | reach[slotAt(words, next)]) !== 0) break;
    at = next + step;
  }
  return at;
}

/**
 * Only the first byte of a delimiter is a CR. So matches cannot overlap, and the comparisons
 * that fail cover each input byte once at most: the search is linear whatever the input.
 */
export class Delimiter {
  readonly bytes: Buffer;
  readonly #words: DataView;
  /** For each pair of bytes, how far into the delimiter its last occurrence ends; 0 for none. */
  readonly #reach = Buffer.allocUnsafe(1 << TABLE_BITS).fill(0); // from the pool, unlike alloc

  constructor(boundary: string) {
    const bytes = Buffer.from(`\r\n--${boundary}`, 'latin1');
    this.bytes = bytes;
    this.#words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    for (let at = 1; at < bytes.length; at++) this.#reach[slotAt(this.#words, at)] = at;
  }

  /**
   * Where the first delimiter starts, whole or cut off by the end of `input`; else that end.
   * `words` is a view of the same bytes.
   */
  find(input: Buffer, words: DataView, from: number): number {
    // Horspool's search, on pairs of bytes. Few pairs of a file occur in the delimiter, so nearly
    // every step is a full one, and the processor runs ahead on that guess (bench: multipart).
    const reach = this.#reach;
    const last = this.bytes.length - 1;
    const end = input.length;
    let at = from + last;
    let before = last;
    let stops = -FREE_STOPS;
    while (at < end) {
      const reached = reach[slotAt(words, at)];
      // Two full steps in a row promise more.
      if ((reached | before) === 0) at = stride(words, end, reach, at + last, last);
      else if (reached === 0) at += last;
      else if (++stops * BYTES_PER_STOP > at - from) {
        const found = search(input, at - last, this.bytes);
        if (found >= 0) return found;
        at = end;
      } else if (reached < last) at += last - reached;
      else if (this.#standsAt(words, at - last)) return at - last;
      else at++;
      before = reached;
    }
    for (at -= last; at < end; at++) {
      if (input[at] === CR && this.matchEnd(input, at, 0) === end) return at;
    }
    return end;
  }

  /** How far `input` from `start` goes on like the delimiter after its first `matched` bytes. */
  matchEnd(input: Buffer, start: number, matched: number): number {
    const bytes = this.bytes;
    const end = Math.min(input.length, start + bytes.length - matched);
    let at = start;
    while (at < end && input[at] === bytes[matched + at - start]) at++;
    return at;
  }

  /** Compares four bytes at a time: in a form of small fields, a third of all bytes pass here. */
  #standsAt(input: DataView, start: number): boolean {
    const words = this.#words;
    const last = this.bytes.length - 4;
    for (let at = 0; at < last; at += 4) {
      if (input.getInt32(start + at, true) !== words.getInt32(at, true)) return false;
    }
    return input.getInt32(start + last, true) === words.getInt32(last, true);
  }
}
