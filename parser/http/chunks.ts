// Reads what stands between the data of a chunked body (RFC 9112 §7.1), however it is cut:
// the CRLF after one chunk, and the size line of the next. Extensions are checked, then dropped.

import type { Rules } from './rules.js';
import { IS_TCHAR, isBlank } from './tokens.js';

const TAB = 0x09;
const LF = 0x0a;
const CR = 0x0d;
const QUOTE = 0x22;
const SEMICOLON = 0x3b;
const EQUALS = 0x3d;
const BACKSLASH = 0x5c;
/** Six digits and CRLF. */
const USUAL_LINE_BYTES = 8;
const NOT_HEX = 16;
const HEX_VALUE = Uint8Array.from({ length: 256 }, (_, byte) => {
  const value = Number.parseInt(String.fromCharCode(byte), 16);
  return Number.isNaN(value) ? NOT_HEX : value;
});

// What the next byte should be.
const DATA_CR = 0;
const DATA_LF = 1;
const SIZE_START = 2;
const SIZE = 3;
const AFTER_SIZE = 4;
const SIZE_LF = 5;
const NAME_START = 6;
const NAME = 7;
const AFTER_NAME = 8;
const VALUE_START = 9;
const VALUE = 10;
const QUOTED = 11;
const ESCAPED = 12;
const AFTER_VALUE = 13;

/**
 * Nearly every chunk follows CRLF, a few digits and CRLF. If that is at `start`, gives the chunk's
 * size times 16 plus the length of this gap, so that nothing is allocated; otherwise 0.
 */
export function usualGap(input: Uint8Array, start: number, end: number): number {
  const last = start + USUAL_LINE_BYTES;
  if (last + 2 > end || input[start] !== CR || input[start + 1] !== LF) return 0;
  let at = start + 2;
  let size = 0;
  for (let digit = HEX_VALUE[input[at]]; digit !== NOT_HEX && at < last; ) {
    size = (size << 4) | digit;
    digit = HEX_VALUE[input[++at]];
  }
  return size > 0 && input[at] === CR && input[at + 1] === LF ? (size << 4) | (at + 2 - start) : 0;
}

export class ChunkLines {
  /** The size of the next chunk once its line is whole, and -1 until then. */
  size = -1;
  readonly #rules: Rules;
  #state = SIZE_START;
  #digits = 0;
  #lineBytes = 0;

  constructor(rules: Rules) {
    this.#rules = rules;
  }

  /** Whether `usualGap` may stand in for `read`, which leaves this reader as it is. */
  get expectsGap(): boolean {
    return this.#state === DATA_CR && this.#rules.maxChunkLineBytes >= USUAL_LINE_BYTES;
  }

  /** Returns the index of the first byte not taken. `base` is the stream offset of `input[0]`. */
  read(input: Uint8Array, start: number, base: number): number {
    const rules = this.#rules;
    let at = start;
    for (this.size = -1; this.size < 0 && at < input.length; at++) {
      if (this.#state >= SIZE_START && ++this.#lineBytes > rules.maxChunkLineBytes) {
        throw rules.overLimit('the line before a chunk', 'maxChunkLineBytes', base + at, 413);
      }
      const isExtension = this.#state >= NAME_START;
      this.#state = isExtension
        ? this.#stepExtension(input[at], base + at)
        : this.#step(input[at], base + at);
    }
    return at;
  }

  #step(byte: number, offset: number): number {
    const rules = this.#rules;
    const state = this.#state;
    if (state === DATA_CR) {
      if (byte === CR) return DATA_LF;
      if (byte !== LF) throw rules.refusal('INVALID_CHUNK', 'a chunk runs past its size', offset);
      rules.checkBareLf(offset);
      return SIZE_START;
    }
    if (state === DATA_LF || state === SIZE_LF) {
      if (byte !== LF) throw rules.bareCr(offset);
      return state === DATA_LF ? SIZE_START : this.#endLine();
    }
    if (state !== AFTER_SIZE && HEX_VALUE[byte] !== NOT_HEX) {
      this.#digits = this.#digits * 16 + HEX_VALUE[byte];
      if (Number.isSafeInteger(this.#digits)) return SIZE;
      throw rules.refusal('INVALID_CHUNK_SIZE', 'a chunk size must be below 2^53', offset);
    }
    if (state !== SIZE_START) {
      if (isBlank(byte) && rules.lenient) return AFTER_SIZE;
      if (byte === SEMICOLON || byte === CR || byte === LF) return this.#endItem(byte, offset);
    }
    throw rules.unexpected('INVALID_CHUNK_SIZE', byte, 'a chunk size', offset);
  }

  /** RFC 9112 §7.1.1. A line end inside quotes is refused: parsers disagree on what it means. */
  #stepExtension(byte: number, offset: number): number {
    const state = this.#state;
    if (state === QUOTED || state === ESCAPED) {
      if (state === QUOTED && byte === QUOTE) return AFTER_VALUE;
      if (state === QUOTED && byte === BACKSLASH) return ESCAPED;
      if (byte === TAB || (byte >= 0x20 && byte !== 0x7f)) return QUOTED;
    } else if (isBlank(byte)) {
      if (state === NAME) return AFTER_NAME;
      return state === VALUE ? AFTER_VALUE : state;
    } else if (IS_TCHAR[byte] === 1) {
      if (state === NAME_START || state === NAME) return NAME;
      if (state === VALUE_START || state === VALUE) return VALUE;
    } else if (state === VALUE_START) {
      if (byte === QUOTE) return QUOTED;
    } else if (state !== NAME_START) {
      if (byte === EQUALS && (state === NAME || state === AFTER_NAME)) return VALUE_START;
      if (byte === SEMICOLON || byte === CR || byte === LF) return this.#endItem(byte, offset);
    }
    throw this.#rules.unexpected('INVALID_CHUNK', byte, 'a chunk extension', offset);
  }

  /** Takes the `;`, CR or LF that ends a size or an extension. */
  #endItem(byte: number, offset: number): number {
    if (byte === SEMICOLON) return NAME_START;
    if (byte === CR) return SIZE_LF;
    this.#rules.checkBareLf(offset);
    return this.#endLine();
  }

  #endLine(): number {
    this.size = this.#digits;
    this.#digits = 0;
    this.#lineBytes = 0;
    return DATA_CR;
  }
}
