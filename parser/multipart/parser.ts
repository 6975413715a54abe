// Cuts a multipart body (RFC 2046 §5.1, RFC 7578) into parts as its bytes arrive.
// Data that may be the start of a delimiter is held back as a count, never as a copy.

import { invalidArgument, ParseError, type ParseErrorCode, WireError } from '../errors.js';
import { isBlank, isToken } from '../http/tokens.js';
import { countOption, isAsync, isBytes, optionChecker, View, viewOf } from '../values.js';
import { Delimiter, MAX_BOUNDARY_LENGTH } from './delimiter.js';
import type { NameDecoder } from './names.js';
import { parseMediaType } from './parameters.js';
import { type PartHead, parsePartHead } from './part-head.js';
import { UsualHeads } from './usual-head.js';

/** What a `MultipartParser` calls, as methods, during `feed`. */
export interface MultipartHandlers {
  /** A part begins. */
  onPart(part: PartHead): void;
  /** More of the current part, never empty. The view is borrowed, unless this is `async`. */
  onData(view: Buffer): void;
  /** The current part is whole. */
  onPartEnd?(): void;
  /** @internal Whether a part counts as a file for the limits, if not by having a filename. */
  isFile?(part: PartHead): boolean;
  /** @internal For a caller that knows more charsets than Node does. */
  decodeName?: NameDecoder;
}

/** What a multipart body may hold. `Infinity` lifts a limit. */
export interface MultipartLimits {
  /** The number of parts; 10,000 by default. */
  maxParts?: number;
  /** One part's head, with its empty line; 16 KiB by default. */
  maxPartHeadBytes?: number;
  /** One part without a filename; 16 MiB by default. */
  maxFieldBytes?: number;
  /** One part with a filename; 16 GiB by default. */
  maxFileBytes?: number;
}

const checkNames = optionChecker<MultipartLimits>('MultipartParser', {
  maxParts: true,
  maxPartHeadBytes: true,
  maxFieldBytes: true,
  maxFileBytes: true,
});

const LF = 0x0a;
const CR = 0x0d;
const CRLF = 0x0d0a;
const HYPHEN = 0x2d;
const CRLF_LENGTH = 2;
const HEAD_END_LENGTH = 4;

enum State {
  Preamble,
  /** At the start of a line, or within what may be a delimiter. */
  MaybeDelimiter,
  AfterBoundary,
  Padding,
  LineFeed,
  Head,
  Body,
  SecondHyphen,
  AfterClose,
  Epilogue,
}

/** A streaming parser for one multipart body. Results are the same however the input is cut. */
export class MultipartParser {
  readonly #handlers: MultipartHandlers;
  readonly #limits: Required<MultipartLimits>;
  readonly #delimiter: Delimiter;
  readonly #isForm: boolean;
  readonly #mustCopy: boolean;
  readonly #usualHeads = new UsualHeads();
  #state = State.MaybeDelimiter;
  /** How many bytes of a delimiter, or of the CRLF CRLF after a head, have been seen. */
  #matched = CRLF_LENGTH;
  /** How many of those ended a head or began the stream, and so cannot be a part's data. */
  #implied = CRLF_LENGTH;
  #head = '';
  #parts = 0;
  #hasPreamble = false;
  #isField = false;
  /** How many more bytes the current part may have. */
  #room = 0;
  /** Where the current input starts in the stream. */
  #offset = 0;
  #feeding = false;
  #failure: { thrown: unknown } | undefined;

  /** Throws a `ParseError` unless `contentType` is multipart and names a boundary. */
  constructor(contentType: string, handlers: MultipartHandlers, limits: MultipartLimits = {}) {
    if (typeof handlers?.onPart !== 'function' || typeof handlers.onData !== 'function') {
      throw invalidArgument('handlers must have the methods onPart and onData');
    }
    checkNames(limits);
    this.#handlers = handlers;
    this.#mustCopy = isAsync(handlers.onData);
    this.#limits = {
      maxParts: countOption('maxParts', limits.maxParts, 10_000),
      maxPartHeadBytes: countOption('maxPartHeadBytes', limits.maxPartHeadBytes, 16 * 2 ** 10),
      maxFieldBytes: countOption('maxFieldBytes', limits.maxFieldBytes, 16 * 2 ** 20),
      maxFileBytes: countOption('maxFileBytes', limits.maxFileBytes, 16 * 2 ** 30),
    };
    const { type, parameters, wellFormed } = parseMediaType(String(contentType));
    if (!type.startsWith('multipart/') || !isToken(type.slice('multipart/'.length))) {
      const message = 'The Content-Type must be multipart, such as multipart/form-data';
      throw new ParseError('INVALID_CONTENT_TYPE', message, { offset: 0, status: 415 });
    }
    const boundary = parameters.get('boundary') ?? '';
    if (!wellFormed || boundary.length > MAX_BOUNDARY_LENGTH || !/^[ -~]+$/.test(boundary)) {
      const wanted = `one boundary of 1 to ${MAX_BOUNDARY_LENGTH} ASCII characters`;
      throw this.#error('INVALID_BOUNDARY', `The Content-Type must plainly name ${wanted}`, 0);
    }
    this.#delimiter = new Delimiter(boundary);
    this.#isForm = type === 'multipart/form-data';
  }

  /**
   * Parses all of `bytes`, which may be overwritten afterwards. Throws a `ParseError`, or what a
   * handler threw, and then the same again on every later call.
   */
  feed(bytes: Uint8Array): void {
    this.#checkUsable();
    if (!isBytes(bytes)) throw invalidArgument('feed takes a Uint8Array');
    const input = this.#mustCopy ? Buffer.from(bytes) : viewOf(bytes);
    const words = new DataView(input.buffer, input.byteOffset, input.length);
    this.#feeding = true;
    try {
      for (let at = 0; at < input.length; ) at = this.#step(input, words, at);
      this.#offset += input.length;
    } catch (thrown) {
      this.#failure = { thrown };
      throw thrown;
    } finally {
      this.#feeding = false;
    }
  }

  /** Says that the body has ended. Throws `UNEXPECTED_EOF` if its closing boundary never came. */
  finish(): void {
    this.#checkUsable();
    if (this.#state === State.AfterClose || this.#state === State.Epilogue) return;
    const missing = this.#parts === 0 ? 'first part' : 'closing boundary';
    const message = `The multipart body ended before its ${missing}`;
    this.#failure = { thrown: this.#error('UNEXPECTED_EOF', message, 0) };
    throw this.#failure.thrown;
  }

  #checkUsable(): void {
    if (this.#failure !== undefined) throw this.#failure.thrown;
    if (this.#feeding) {
      throw new WireError('INVALID_STATE', 'A parser cannot be called from its own handlers');
    }
  }

  /** Reads on from `at`, and returns where to go on. */
  #step(input: Buffer, words: DataView, at: number): number {
    switch (this.#state) {
      case State.Body:
        return this.#readBodies(input, words, at);
      case State.Head:
        return this.#readHead(input, at);
      case State.MaybeDelimiter:
        return this.#matchDelimiter(input, at);
      case State.Preamble:
        return this.#skipPreambleLine(input, at);
      case State.Epilogue:
        return input.length;
      default:
        this.#state = this.#afterBoundaryByte(input[at], at);
        return at + 1;
    }
  }

  #skipPreambleLine(input: Buffer, start: number): number {
    // A bare LF will do here: insisting on CRLF would skip the first part as preamble.
    for (let at = start; at < input.length; at++) {
      if (input[at] === LF) {
        this.#expectDelimiter(CRLF_LENGTH, CRLF_LENGTH);
        return at + 1;
      }
      if (input[at] !== CR) this.#hasPreamble = true;
    }
    return input.length;
  }

  #expectDelimiter(matched: number, implied: number): void {
    this.#state = State.MaybeDelimiter;
    this.#matched = matched;
    this.#implied = implied;
  }

  #matchDelimiter(input: Buffer, start: number): number {
    const delimiter = this.#delimiter;
    const end = delimiter.matchEnd(input, start, this.#matched);
    this.#matched += end - start;
    if (this.#matched === delimiter.bytes.length) {
      this.#state = State.AfterBoundary;
    } else if (end < input.length && this.#parts === 0) {
      this.#state = State.Preamble;
    } else if (end < input.length) {
      this.#state = State.Body;
      if (this.#matched === this.#implied) return end;
      // What was held back is data after all. Its input is gone, but the delimiter says the same.
      const held = Buffer.from(delimiter.bytes.subarray(this.#implied, this.#matched));
      this.#deliver(held, end - held.length);
    }
    return end;
  }

  /** The rest of a delimiter's line: `--` if it is the last, then padding and CRLF. */
  #afterBoundaryByte(byte: number, at: number): State {
    const state = this.#state;
    if (state === State.AfterBoundary && byte === HYPHEN) return State.SecondHyphen;
    if (state === State.AfterBoundary || state === State.Padding) {
      if (byte === CR) return State.LineFeed;
      if (isBlank(byte)) return State.Padding;
    } else if (state === State.LineFeed && byte === LF) {
      return this.#nextPart(at + 1);
    } else if (state === State.SecondHyphen && byte === HYPHEN) {
      if (this.#parts > 0) this.#handlers.onPartEnd?.();
      else if (this.#hasPreamble) {
        throw this.#error('INVALID_BOUNDARY', 'The body has text, but no opening boundary', at);
      }
      return State.AfterClose;
    } else if (state === State.AfterClose) {
      if (byte === CR || byte === LF) return State.Epilogue;
      if (isBlank(byte)) return State.AfterClose;
    }
    // RFC 2046 §5.1.1: no other line may start with the boundary. Parsers differ on what it means.
    throw this.#error('INVALID_BOUNDARY', 'A boundary must be followed by CRLF or --', at);
  }

  #nextPart(at: number): State {
    if (this.#parts > 0) this.#handlers.onPartEnd?.();
    if (this.#parts >= this.#limits.maxParts) throw this.#limit('The body', 'maxParts', at);
    this.#matched = CRLF_LENGTH;
    return State.Head;
  }

  #readHead(input: Buffer, start: number): number {
    const usual = this.#usualHeads;
    const part = this.#head === '' ? usual.read(input, start, this.#offset + start) : undefined;
    if (part === undefined || usual.length > this.#limits.maxPartHeadBytes) {
      return this.#gatherHead(input, start);
    }
    return this.#beginPart(part, input, start + usual.length);
  }

  #gatherHead(input: Buffer, start: number): number {
    const allowed = start + this.#limits.maxPartHeadBytes - this.#head.length;
    const end = Math.min(input.length, allowed);
    let matched = this.#matched;
    let at = start;
    for (; at < end && matched < HEAD_END_LENGTH; at++) {
      const byte = input[at];
      if ((byte === LF) !== (matched % 2 === 1)) {
        throw this.#error('INVALID_PART', "In a part's head, lines must end in CRLF", at);
      }
      matched = byte === CR || byte === LF ? matched + 1 : 0;
    }
    const text = this.#head + input.toString('latin1', start, at);
    if (matched === HEAD_END_LENGTH) {
      const offset = this.#offset + at - text.length;
      this.#head = '';
      return this.#beginPart(
        parsePartHead(text.slice(0, -CRLF_LENGTH), offset, this.#isForm, this.#handlers.decodeName),
        input,
        at,
      );
    }
    if (at < input.length) throw this.#limit("A part's head", 'maxPartHeadBytes', at);
    this.#head = text;
    this.#matched = matched;
    return at;
  }

  #beginPart(part: PartHead, input: Buffer, at: number): number {
    this.#parts++;
    this.#isField = !(this.#handlers.isFile?.(part) ?? part.filename !== undefined);
    this.#room = this.#isField ? this.#limits.maxFieldBytes : this.#limits.maxFileBytes;
    // RFC 2046 §5.1.1: without a body, the empty line's CRLF may be the delimiter's own.
    if (at < input.length && input[at] !== HYPHEN) this.#state = State.Body;
    else this.#expectDelimiter(CRLF_LENGTH, CRLF_LENGTH);
    this.#handlers.onPart(part);
    return at;
  }

  /** Reads part after part, for as long as delimiters and heads arrive whole. */
  #readBodies(input: Buffer, words: DataView, start: number): number {
    const { buffer, byteOffset } = words;
    const delimiter = this.#delimiter;
    let at = start;
    while (this.#state === State.Body) {
      const end = delimiter.find(input, words, at);
      if (end > at) this.#deliver(new View(buffer, byteOffset + at, end - at), at);
      const head = end + delimiter.bytes.length + CRLF_LENGTH;
      if (head > input.length || words.getUint16(head - CRLF_LENGTH) !== CRLF) {
        if (end < input.length) this.#expectDelimiter(0, 0);
        return end;
      }
      this.#state = this.#nextPart(head);
      at = this.#readHead(input, head);
    }
    return at;
  }

  #deliver(view: Buffer, at: number): void {
    const room = this.#room;
    if (view.length > room) {
      if (room > 0) this.#handlers.onData(view.subarray(0, room));
      if (this.#isField) throw this.#limit('A field', 'maxFieldBytes', at + room);
      throw this.#limit('A file', 'maxFileBytes', at + room);
    }
    this.#room = room - view.length;
    this.#handlers.onData(view);
  }

  #limit(what: string, option: keyof MultipartLimits, at: number): ParseError {
    const message = `${what} exceeds ${option} (${this.#limits[option]})`;
    return Object.assign(this.#error('LIMIT_EXCEEDED', message, at), { option });
  }

  #error(code: ParseErrorCode, message: string, at: number): ParseError {
    const status = code === 'LIMIT_EXCEEDED' ? 413 : 400;
    return new ParseError(code, message, { offset: this.#offset + at, status });
  }
}
