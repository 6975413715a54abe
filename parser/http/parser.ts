// Walks a stream of HTTP/1.x messages: head, body, end, and again. No I/O and no timers here.
// The caller's bytes are borrowed; only an unfinished head or trailer section is ever kept.

import { invalidArgument, WireError } from '../errors.js';
import { kernel } from '../kernel/kernel.js';
import { isAsync, isBytes, View } from '../values.js';
import { ChunkLines, usualGap } from './chunks.js';
import { NO_FIELDS } from './fields.js';
import { Rules } from './rules.js';
import { Scanner } from './scanner.js';
import { interpretHead } from './traits.js';
import type { Handlers, Head, ResponseParserOptions } from './types.js';
import { type ScannedHead, scanWholeHead } from './whole-head.js';

// Where in a message the parser stands.
const HEAD = 0;
const BODY = 1;
const TRAILERS = 2;
const END_DUE = 3;

// Whether it can be called.
const READY = 0;
const RUNNING = 1;
const FINISHED = 2;
const FAILED = 3;

/** @internal What `bodyLength` returns for a chunked body. */
export const IN_CHUNKS = -1;

/** What `RequestParser` and `ResponseParser` share. */
export abstract class MessageParser<H extends Head> {
  /** @internal During `onEnd`: whether more bytes follow in the same `feed`. */
  isFollowed = false;
  readonly #handlers: Handlers<H>;
  readonly #rules: Rules;
  readonly #mustCopy: boolean;
  #state = HEAD;
  #condition = READY;
  #failure: unknown;
  #paused = false;
  #upgradeIsDue = false;
  #upgraded = false;
  /** Bytes consumed by earlier calls. */
  #offset = 0;
  /** Bytes left in the body or the chunk; Infinity if it runs until the stream ends. */
  #remaining = 0;
  #scanner: Scanner | undefined;
  #chunks: ChunkLines | undefined;
  #trailers = NO_FIELDS;

  /** @internal */
  constructor(handlers: Handlers<H>, isRequest: boolean, options?: ResponseParserOptions) {
    if (typeof handlers?.onHead !== 'function') throw invalidArgument('handlers must have onHead');
    this.#handlers = handlers;
    this.#mustCopy = isAsync(handlers.onBody);
    this.#rules = new Rules(isRequest, options);
  }

  /** @internal */
  protected abstract makeHead(scanned: ScannedHead): H;

  /** @internal Bytes, Infinity or IN_CHUNKS, for the head that was just made. */
  protected abstract bodyLength(head: H): number;

  /** Whether the parser has stopped because the bytes that follow are not HTTP. */
  get upgraded(): boolean {
    return this.#upgraded;
  }

  /** Whether the parser stands between messages, with no part of a head. */
  get idle(): boolean {
    return this.#state === HEAD && (this.#scanner === undefined || this.#scanner.idle);
  }

  /**
   * Parses the next bytes of the stream, and returns how many it consumed: all, unless paused or
   * upgraded. `bytes` may be overwritten afterwards. Throws a `ParseError`, or what a handler
   * threw, and then the same again on every later call.
   */
  feed(bytes: Uint8Array): number {
    if (!isBytes(bytes)) throw invalidArgument('feed takes a Buffer or a Uint8Array');
    if (this.#condition !== READY) {
      if (this.#condition === FINISHED && bytes.length === 0) return 0;
      throw this.#notReady();
    }
    this.#condition = RUNNING;
    // On the way in and on the way out, because a handler may feed another parser.
    kernel?.forgetInput();
    try {
      const consumed = this.#run(this.#mustCopy ? Buffer.from(bytes) : bytes);
      this.#offset += consumed;
      this.#condition = READY;
      return consumed;
    } catch (thrown) {
      throw this.#fail(thrown);
    } finally {
      kernel?.forgetInput();
    }
  }

  /**
   * Reports the end of the stream, which ends a response that has no length.
   * Throws `UNEXPECTED_EOF` inside any other message.
   */
  finish(): void {
    if (this.#condition === FINISHED) return;
    if (this.#condition !== READY) throw this.#notReady();
    this.#condition = RUNNING;
    try {
      if (this.#state === END_DUE || this.#remaining === Infinity) this.#endMessage(false);
      if (!this.idle) throw this.#cutShort();
      this.#condition = FINISHED;
    } catch (thrown) {
      throw this.#fail(thrown);
    }
  }

  /** Makes `feed` return as soon as the running handler does, and consume nothing until `resume`. */
  pause(): void {
    this.#paused = true;
  }

  /** Ends a pause, and declines an upgrade. Feed the bytes not yet consumed, even none, to go on. */
  resume(): void {
    this.#paused = false;
    this.#upgraded = false;
  }

  #run(input: Uint8Array): number {
    const { length } = input;
    let at = 0;
    while (!this.#paused && !this.#upgraded) {
      const state = this.#state;
      if (state === END_DUE) this.#endMessage(at < length);
      else if (at === length) break;
      else if (state === HEAD) at = this.#readHead(input, at);
      else if (state === TRAILERS) at = this.#readTrailers(input, at);
      else if (this.#chunks === undefined || this.#remaining > 0) at = this.#readBody(input, at);
      else at = this.#readChunks(this.#chunks, input, at);
    }
    return at;
  }

  #readHead(input: Uint8Array, start: number): number {
    if (this.#scanner === undefined) {
      const scanned = scanWholeHead(input, start, this.#rules);
      if (scanned !== undefined) {
        this.#startMessage(scanned);
        return start + scanned.text.length - scanned.lineStart;
      }
      this.#scanner = new Scanner(this.#rules, 'head', this.#offset + start);
    }
    const scanner = this.#scanner;
    const end = scanner.scan(input, start, this.#offset);
    if (scanner.section !== undefined) {
      this.#scanner = undefined;
      this.#startMessage(interpretHead(scanner.section, this.#rules));
    }
    return end;
  }

  #startMessage(scanned: ScannedHead): void {
    const head = this.makeHead(scanned);
    const length = this.bodyLength(head);
    if (length === IN_CHUNKS) this.#chunks = new ChunkLines(this.#rules);
    else this.#remaining = length;
    this.#state = length === 0 ? END_DUE : BODY;
    this.#upgradeIsDue = head.upgrade;
    this.#handlers.onHead(head);
  }

  #readBody(input: Uint8Array, start: number): number {
    const length = Math.min(this.#remaining, input.length - start);
    this.#remaining -= length;
    if (this.#remaining === 0 && this.#chunks === undefined) this.#state = END_DUE;
    this.#handlers.onBody?.(new View(input.buffer, input.byteOffset + start, length));
    return start + length;
  }

  #readChunks(chunks: ChunkLines, input: Uint8Array, start: number): number {
    const next = chunks.expectsGap ? this.#readWholeChunks(input, start) : start;
    if (next > start) return next;
    const end = chunks.read(input, start, this.#offset);
    this.#remaining = Math.max(chunks.size, 0);
    if (chunks.size === 0) this.#state = TRAILERS;
    return end;
  }

  /** A feed may hold thousands of chunks. With no rare case in it, this loop stays optimised. */
  #readWholeChunks(input: Uint8Array, start: number): number {
    // Told that these fit 32 bits, V8 keeps floating point out of the loop (bench case `parser`).
    const byteOffset = input.byteOffset | 0;
    const end = input.length | 0;
    if (byteOffset !== input.byteOffset || end !== input.length) return start;
    const { buffer } = input;
    const handlers = this.#handlers;
    let at = start;
    while (!this.#paused) {
      const gap = usualGap(input, at, end);
      const data = at + (gap & 15);
      const size = gap >> 4;
      if (gap === 0 || data + size > end) break;
      at = data + size;
      handlers.onBody?.(new View(buffer, byteOffset + data, size));
    }
    return at;
  }

  #readTrailers(input: Uint8Array, start: number): number {
    if (this.#scanner === undefined) {
      if (start + 1 < input.length && input[start] === 0x0d && input[start + 1] === 0x0a) {
        this.#state = END_DUE;
        return start + 2;
      }
      this.#scanner = new Scanner(this.#rules, 'trailers', this.#offset + start);
    }
    const end = this.#scanner.scan(input, start, this.#offset);
    const { section } = this.#scanner;
    if (section !== undefined) {
      this.#scanner = undefined;
      this.#trailers = section.fields;
      this.#state = END_DUE;
    }
    return end;
  }

  #endMessage(isFollowed: boolean): void {
    this.isFollowed = isFollowed;
    const trailers = this.#trailers;
    this.#trailers = NO_FIELDS;
    this.#chunks = undefined;
    this.#state = HEAD;
    this.#upgraded = this.#upgradeIsDue;
    this.#handlers.onEnd?.(trailers);
  }

  #cutShort(): Error {
    let place = this.#state === HEAD ? 'inside a head' : 'inside a chunked body';
    if (this.#state === BODY && this.#chunks === undefined) {
      place = `with ${this.#remaining} of the body's bytes still to come`;
    }
    return this.#rules.refusal('UNEXPECTED_EOF', `the stream ended ${place}`, this.#offset);
  }

  #fail(thrown: unknown): unknown {
    this.#condition = FAILED;
    this.#failure = thrown;
    return thrown;
  }

  #notReady(): unknown {
    if (this.#condition === FAILED) return this.#failure;
    const when = this.#condition === RUNNING ? 'from its own handlers' : 'after finish';
    return new WireError('INVALID_STATE', `A parser cannot be fed or finished ${when}`);
  }
}
