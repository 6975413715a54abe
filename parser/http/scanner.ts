// The plain scanner: checks one head or trailer section (RFC 9112 §2 to §5), however it is cut.
// It takes all that the kernel declines, so every syntax error and every leniency is decided here.
// Each byte is looked at once, and the first one that is wrong fails at once.

import { Buffer } from 'node:buffer';
import { FieldLines, type Fields } from './fields.js';
import { mend } from './mend.js';
import type { Rules } from './rules.js';
import { IS_TCHAR, isBlank } from './tokens.js';

const TAB = 0x09;
const LF = 0x0a;
const CR = 0x0d;
const SPACE = 0x20;
const COLON = 0x3a;
const DEL = 0x7f;
const VERSION = 'HTTP/1.';
const NO_BYTES = Buffer.alloc(0);

// What the next byte should be. The states of the start line come first.
const START = 0;
const EMPTY_LINE_LF = 1;
const METHOD = 2;
const TARGET = 3;
const VERSION_BYTE = 4;
const STATUS = 5;
const START_LINE_END = 6;
const REASON = 7;
const VALUE = 8;
const LINE_LF = 9;
const LINE_START = 10;
const NAME = 11;
const BEFORE_COLON = 12;
const LAST_LF = 13;
const DONE = 14;

function skipToken(input: Uint8Array, start: number, end: number): number {
  let at = start;
  while (at < end && IS_TCHAR[input[at]] === 1) at++;
  return at;
}

/** Skips bytes from `lowest` up, other than DEL. */
function skipVisible(input: Uint8Array, start: number, end: number, lowest: number): number {
  let at = start;
  while (at < end && input[at] >= lowest && input[at] !== DEL) at++;
  return at;
}

function isDigit(byte: number): boolean {
  return byte >= 0x30 && byte <= 0x39;
}

/** A head or a trailer section whose syntax is right. */
export interface Section {
  /** Where it starts in the stream, after any empty lines. */
  offset: number;
  /** As it was sent. */
  text: string;
  /** Where its lines are in `text`, as `FieldLines` describes. */
  marks: number[];
  fields: Fields;
}

export class Scanner {
  /** The result, once the section is whole. */
  section: Section | undefined;
  readonly #rules: Rules;
  readonly #isHead: boolean;
  /** The first offset in the stream that is over the limit. Empty lines count towards it. */
  readonly #limit: number;
  readonly #marks: number[];
  #offset: number;
  #state: number;
  /** Where in the stream the target, version or status that is being read starts. */
  #wordOffset = 0;
  #isStrictForm = true;
  /** The section's bytes so far. */
  #kept = NO_BYTES;

  constructor(rules: Rules, kind: 'head' | 'trailers', offset: number) {
    this.#offset = offset;
    this.#rules = rules;
    this.#isHead = kind === 'head';
    this.#limit = offset + rules.maxHeadBytes;
    this.#marks = this.#isHead ? [] : [0];
    this.#state = this.#isHead ? START : LINE_START;
  }

  /** Whether it has seen nothing but empty lines. */
  get idle(): boolean {
    return this.#state === START;
  }

  /** Returns the index of the first byte not taken. `base` is the stream offset of `input[0]`. */
  scan(input: Uint8Array, start: number, base: number): number {
    const end = Math.min(input.length, this.#limit - base);
    let at = start;
    while (at < end && this.#state !== DONE) {
      // Runs of ordinary bytes are skipped in tight loops; `step` sees the byte that ends one.
      const state = this.#state;
      if (state === VALUE || state === REASON) at = skipVisible(input, at, end, SPACE);
      else if (state === NAME || state === METHOD) at = skipToken(input, at, end);
      else if (state === TARGET) at = skipVisible(input, at, end, SPACE + 1);
      if (at === end) break;
      const byte = input[at];
      const offset = base + at++;
      this.#state = state < REASON ? this.#stepStart(byte, offset) : this.#stepField(byte, offset);
    }
    if (this.#state !== DONE && at < input.length) throw this.#tooLong();
    if (this.#state > EMPTY_LINE_LF) this.#keep(input, start, at, base);
    if (this.#state === DONE) this.#finish(base + at - this.#offset);
    return at;
  }

  #stepStart(byte: number, offset: number): number {
    const rules = this.#rules;
    switch (this.#state) {
      case START:
        // RFC 9112 §2.2: a server ignores empty lines before a request.
        if (byte === CR && (rules.isRequest || rules.tolerant)) return EMPTY_LINE_LF;
        if (byte === LF && rules.tolerant) return START;
        if (byte === LF && rules.isRequest) rules.checkBareLf(offset);
        this.#offset = offset;
        this.#wordOffset = offset;
        if (!rules.isRequest) return this.#stepVersion(byte, offset);
        if (IS_TCHAR[byte] === 1) return METHOD;
        throw rules.unexpected('INVALID_METHOD', byte, 'the method', offset);
      case EMPTY_LINE_LF:
        if (byte !== LF) throw rules.bareCr(offset);
        return START;
      case METHOD:
        if (byte !== SPACE) throw rules.unexpected('INVALID_METHOD', byte, 'the method', offset);
        this.#wordOffset = offset + 1;
        return TARGET;
      case TARGET:
        if (byte !== SPACE || offset === this.#wordOffset) {
          throw rules.unexpected('INVALID_TARGET', byte, 'the target', offset);
        }
        this.#wordOffset = offset + 1;
        return VERSION_BYTE;
      case VERSION_BYTE:
        return this.#stepVersion(byte, offset);
      case STATUS: {
        const index = offset - this.#wordOffset;
        if (isDigit(byte) && (index > 0 || byte !== 0x30))
          return index < 2 ? STATUS : START_LINE_END;
        throw rules.unexpected('INVALID_STATUS', byte, 'the status code', offset);
      }
      default:
        if (byte === CR || byte === LF) return this.#endLine(byte, offset);
        if (rules.isRequest) throw rules.unexpected('INVALID_VERSION', byte, 'the version', offset);
        if (byte === SPACE) return REASON;
        throw rules.unexpected('INVALID_STATUS', byte, 'the status code', offset);
    }
  }

  #stepVersion(byte: number, offset: number): number {
    const rules = this.#rules;
    const index = offset - this.#wordOffset;
    if (index < VERSION.length) {
      if (byte === VERSION.charCodeAt(index)) return VERSION_BYTE;
    } else if (index === VERSION.length) {
      if (byte === 0x30 || byte === 0x31) return rules.isRequest ? START_LINE_END : VERSION_BYTE;
    } else if (byte === SPACE) {
      this.#wordOffset = offset + 1;
      return STATUS;
    }
    if (isDigit(byte) && (index === 5 || index === 7)) {
      throw rules.refusal('INVALID_VERSION', 'the version is neither 1.0 nor 1.1', offset, 505);
    }
    throw rules.unexpected('INVALID_VERSION', byte, 'the version', offset);
  }

  #stepField(byte: number, offset: number): number {
    const rules = this.#rules;
    const state = this.#state;
    switch (state) {
      case REASON:
      case VALUE:
        if (byte === CR || byte === LF) return this.#endLine(byte, offset);
        if (byte === TAB) return state; // RFC 9110 §5.5
        if (byte !== 0 && (state === REASON ? rules.tolerant : rules.lenient)) return state;
        if (state === REASON) throw rules.unexpected('INVALID_STATUS', byte, 'the reason', offset);
        throw rules.unexpected('INVALID_FIELD_VALUE', byte, 'a field value', offset);
      case LINE_LF:
        if (byte !== LF) throw rules.bareCr(offset);
        this.#marks.push(offset + 1 - this.#offset);
        return LINE_START;
      case LINE_START:
        return this.#startLine(byte, offset);
      case LAST_LF:
        if (byte !== LF) throw rules.bareCr(offset);
        return DONE;
      default:
        if (byte === COLON) {
          this.#marks.push(offset - this.#offset);
          return VALUE;
        }
        // RFC 9112 §5.1: parsers that disagree on `Name : value` let requests be smuggled.
        if (!isBlank(byte) || !rules.lenient) return this.#badName(byte, offset);
        this.#isStrictForm = false;
        return BEFORE_COLON;
    }
  }

  #startLine(byte: number, offset: number): number {
    const rules = this.#rules;
    const fields = this.#marks.length >> 1;
    if (byte === CR) return LAST_LF;
    if (byte === LF) {
      rules.checkBareLf(offset);
      return DONE;
    }
    if (!isBlank(byte)) {
      const state = IS_TCHAR[byte] === 1 ? NAME : this.#badName(byte, offset);
      if (fields < rules.maxFields) return state;
      throw rules.overLimit('the number of fields', 'maxFields', offset, 431);
    }
    if (!rules.lenient || fields === 0) {
      throw rules.refusal('INVALID_FIELD_NAME', 'a field line is folded or indented', offset);
    }
    this.#marks.pop(); // the line before goes on
    this.#isStrictForm = false;
    return VALUE;
  }

  /** If lenient, the rest of the line is read like a value, and `mend` drops the line. */
  #badName(byte: number, offset: number): number {
    const rules = this.#rules;
    if (!rules.lenient || byte === 0) {
      throw rules.unexpected('INVALID_FIELD_NAME', byte, 'a field name', offset);
    }
    this.#isStrictForm = false;
    this.#marks.push(offset - this.#offset);
    return byte === CR || byte === LF ? this.#endLine(byte, offset) : VALUE;
  }

  #endLine(byte: number, offset: number): number {
    if (byte === CR) return LINE_LF;
    this.#rules.checkBareLf(offset);
    this.#isStrictForm = false;
    this.#marks.push(offset + 1 - this.#offset);
    return LINE_START;
  }

  /** Appends the section's bytes up to `end` to those kept. Doubling keeps the cost linear. */
  #keep(input: Uint8Array, start: number, end: number, base: number): void {
    const shift = base - this.#offset;
    if (end + shift > this.#kept.length) {
      const larger = Buffer.allocUnsafe(Math.max(end + shift, 2 * this.#kept.length));
      larger.set(this.#kept);
      this.#kept = larger;
    }
    const from = Math.max(start, -shift);
    if (end - from > 32) this.#kept.set(input.subarray(from, end), from + shift);
    else for (let at = from; at < end; at++) this.#kept[at + shift] = input[at];
  }

  #finish(length: number): void {
    const text = this.#kept.toString('latin1', 0, length);
    const offset = this.#offset;
    const { marks, fields } = this.#isStrictForm
      ? { marks: this.#marks, fields: new FieldLines(text, this.#marks) }
      : mend(text, this.#marks, offset, this.#rules);
    this.section = { offset, text, marks, fields };
  }

  #tooLong(): Error {
    const what = this.#isHead ? 'the head' : 'the trailer section';
    const status = this.#state === TARGET ? 414 : 431;
    return this.#rules.overLimit(what, 'maxHeadBytes', this.#limit, status);
  }
}
