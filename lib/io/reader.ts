// Every read call, over any stream of bytes: a socket, or the body of a message.

import { constants } from 'node:buffer';
import { countOption, invalidArgument, isBytes, WireError } from '../../parser/errors.js';
import { bound } from './context.js';
import { type Codec, codecFor, UTF8 } from './encoding.js';
import { EolConverter } from './eol.js';
import { FileSink } from './file-sink.js';
import type { Inflow } from './inflow.js';
import { checkHasLines, LineScanner, TOO_LONG } from './lines.js';
import { ProgressMeter, type Transfer } from './progress.js';
import { store, unexpectedEnd } from './store.js';
import { DEFAULT_TIMEOUT_MS, durationOption, type Wait } from './wait.js';

const MAX_LINE_BYTES = 1024 * 1024;
const MAX_STREAM_BYTES = 256 * 1024 * 1024;

/** Options of `readLine` and `lines`. */
export interface LineOptions extends Wait {
  /** The longest line, without its ending. 1 MiB by default. */
  maxBytes?: number;
  /** For a longer line: fail with `LIMIT_EXCEEDED` (the default), or return it in pieces. */
  overflow?: 'error' | 'split';
  /** In place of `encoding`, for this call. */
  encoding?: string;
}

/** Options of `readStream`. */
export interface ReadStreamOptions extends Transfer {
  /** Exactly this many bytes. Without it, or with 0, all until the end of stream. */
  length?: number;
  /** 256 MiB by default. */
  maxBytes?: number;
  /** Turns each bare LF into CRLF. */
  convertEol?: boolean;
}

/** Options of `storeStream`. */
export interface StoreStreamOptions extends Omit<ReadStreamOptions, 'maxBytes'> {
  /** Keeps the file's bytes before this offset, and replaces the rest. */
  offset?: number;
}

/** The reading half of a stream. All calls share one buffer; a timeout or cancel loses nothing. */
export class Reader implements AsyncIterable<Buffer> {
  readonly #inflow: Inflow;
  #scanner: LineScanner | undefined;
  #encoding = UTF8.name;
  #codec = UTF8;
  #timeoutMs = DEFAULT_TIMEOUT_MS;

  /** @internal */
  constructor(inflow: Inflow) {
    this.#inflow = inflow;
  }

  /** The encoding of text: a name such as 'windows-1252', or a code page number such as '932'. */
  get encoding(): string {
    return this.#encoding;
  }

  set encoding(name: string) {
    this.#codec = codecFor(name);
    this.#encoding = name;
  }

  /** @internal */
  protected get codec(): Codec {
    return this.#codec;
  }

  /** The longest silence for calls that are given no `timeoutMs`. */
  get timeoutMs(): number {
    return this.#timeoutMs;
  }

  set timeoutMs(value: number) {
    this.#timeoutMs = durationOption('timeoutMs', value, DEFAULT_TIMEOUT_MS);
  }

  /** How many bytes have arrived and are not yet read. */
  get buffered(): number {
    return this.#inflow.queue.length;
  }

  /** Whether `read` would settle without waiting. */
  get isReadable(): boolean {
    return this.buffered > 0 || this.#inflow.ended || this.#inflow.failure !== undefined;
  }

  /** Whether the stream has ended cleanly and all of it has been read. */
  get ended(): boolean {
    return this.#inflow.exhausted;
  }

  /** Whatever is there, once something is; `null` at the end of stream. The Buffer is yours. */
  read(maxBytes?: number, wait?: Wait): Promise<Buffer | null> {
    return this.#some(maxBytes, wait, (count) => this.#inflow.queue.take(count));
  }

  /** Like `read`, but the bytes stay to be read again. */
  peek(maxBytes?: number, wait?: Wait): Promise<Buffer | null> {
    return this.#some(maxBytes, wait, (count) => Buffer.from(this.#inflow.queue.view(count)));
  }

  /** Like `read`, into `target`. Gives the count: 0 at the end of stream. */
  async readInto(target: Uint8Array, wait?: Wait): Promise<number> {
    if (!isBytes(target) || target.length === 0) {
      throw invalidArgument('target must be a Uint8Array with room for a byte');
    }
    const count = await this.#some(target.length, wait, (count) => {
      target.set(this.#inflow.queue.take(count));
      return count;
    });
    return count ?? 0;
  }

  /** Exactly `length` bytes. An early end is `UNEXPECTED_EOF`, and leaves the bytes readable. */
  async readExactly(length: number, wait?: Wait): Promise<Buffer> {
    const inflow = this.#inflow;
    const { queue } = inflow;
    if (!Number.isInteger(length) || length < 0 || length > constants.MAX_LENGTH) {
      throw invalidArgument(`length must be a whole number that fits a Buffer, not ${length}`);
    }
    const timeoutMs = inflow.check(wait, this.#timeoutMs);
    if (queue.length >= length && inflow.isSettled) {
      const bytes = queue.take(length);
      inflow.regulate();
      return bytes;
    }
    const attempt = (): Buffer | undefined => {
      if (queue.length >= length) return queue.take(length);
      if (inflow.ended) throw unexpectedEnd(inflow, queue.length, `${length}`);
      return undefined;
    };
    return inflow.until(attempt, timeoutMs, wait, length);
  }

  /** The bytes before `delimiter` (at most `maxBytes`, 1 MiB). The delimiter is read and dropped. */
  async readUntil(
    delimiter: string | Uint8Array,
    options?: Wait & { maxBytes?: number },
  ): Promise<Buffer> {
    const inflow = this.#inflow;
    const { queue } = inflow;
    const needle = typeof delimiter === 'string' ? this.#codec.encode(delimiter) : delimiter;
    if (!isBytes(needle) || needle.length === 0) {
      throw invalidArgument('delimiter must be a string or bytes, and not empty');
    }
    const maxBytes = countOption('maxBytes', options?.maxBytes, MAX_LINE_BYTES);
    let from = 0;
    const attempt = (): Buffer | undefined => {
      const at = queue.indexOf(needle, from, maxBytes + needle.length);
      if (at >= 0) return queue.take(at + needle.length).subarray(0, at);
      from = Math.max(0, queue.length - needle.length + 1);
      if (from > maxBytes) throw this.#tooLarge('No delimiter within', maxBytes);
      if (inflow.ended) throw unexpectedEnd(inflow, queue.length, 'the delimiter');
      return undefined;
    };
    return inflow.until(attempt, inflow.check(options, this.#timeoutMs), options);
  }

  /** The next line, without CR, LF or NUL. A last line needs no ending; after it comes `null`. */
  readLine(options?: LineOptions): Promise<string | null> {
    // Not async: a buffered line then costs one promise and no closure.
    return Promise.resolve(this.#line(options, this.#timeoutMs));
  }

  /** A line that has already arrived, or `undefined`. Never waits. */
  tryReadLine(): string | undefined {
    this.#inflow.check(undefined, Infinity);
    return this.#bufferedLine(undefined) ?? undefined;
  }

  /** Each line until the end of stream. Waits without limit unless given `timeoutMs`. */
  lines(options?: LineOptions): AsyncIterableIterator<string> {
    return iterate(() => this.#line(options, Infinity));
  }

  /** Each chunk until the end of stream, waiting without limit. Leaving the loop closes nothing. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Buffer> {
    return iterate(() => this.read(undefined, { timeoutMs: Infinity }));
  }

  /** A run of bytes in one Buffer. If it fails, they all stay readable. */
  async readStream(options?: ReadStreamOptions): Promise<Buffer> {
    const inflow = this.#inflow;
    const { queue } = inflow;
    const length = countOption('length', options?.length, 0) || Infinity;
    const known = length === Infinity ? undefined : length;
    const limit = countOption('maxBytes', options?.maxBytes, MAX_STREAM_BYTES);
    const maxBytes = Math.min(limit, constants.MAX_LENGTH / 2);
    const meter = ProgressMeter.for(options, 'receive', known);
    const attempt = (): Buffer | undefined => {
      const { current } = inflow;
      const count = Math.min(queue.length, length);
      if ((known ?? count) > maxBytes) throw this.#tooLarge('More than', maxBytes);
      if (meter && count > meter.transferred) meter.add(count - meter.transferred);
      if (count < length && !inflow.ended) return undefined;
      if (count < (known ?? 0)) throw unexpectedEnd(inflow, count, `${length}`);
      meter?.finish();
      // The progress callback may have canceled this read or closed the stream.
      return inflow.current === current ? queue.take(count) : undefined;
    };
    const timeoutMs = inflow.check(options, this.#timeoutMs);
    const bytes = await inflow.until(attempt, timeoutMs, options, length);
    return options?.convertEol ? new EolConverter().convert(bytes) : bytes;
  }

  /** Writes a run of bytes to a file, in place, and gives how many were read. */
  async storeStream(file: string, options?: StoreStreamOptions): Promise<number> {
    const length = countOption('length', options?.length, 0) || undefined;
    const offset = countOption('offset', options?.offset, 0);
    const open = (): Promise<FileSink> => FileSink.inPlace(file, offset);
    return store(this.#inflow, open, { ...options, length }, this.#timeoutMs);
  }

  /**
   * Push mode: `sink` gets each piece as it arrives, with no copy and no promise, and returns how
   * many bytes it took. The view is only valid during the call. Resolves when the sink takes fewer
   * than offered, on `stopConsuming`, or at the end of stream (see `ended`); the rest stays
   * buffered. Waits without limit unless given `timeoutMs`.
   */
  consume(sink: (view: Buffer) => number, wait?: Wait): Promise<void> {
    try {
      if (typeof sink !== 'function') throw invalidArgument('sink must be a function');
      return this.#inflow.consume(bound(sink), this.#inflow.check(wait, Infinity), wait);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Ends push mode. From inside the sink, the count that it returns still holds. */
  stopConsuming(): void {
    this.#inflow.release();
  }

  /** Fails whatever is waiting with `CANCELED`. The stream stays usable. */
  cancel(): void {
    this.#inflow.cancel();
  }

  async #some<T>(
    maxBytes: number | undefined,
    wait: Wait | undefined,
    use: (count: number) => T,
  ): Promise<T | null> {
    const inflow = this.#inflow;
    const most = countOption('maxBytes', maxBytes, Infinity);
    if (most === 0) throw invalidArgument('maxBytes must be at least 1');
    const attempt = (): T | null | undefined => {
      if (inflow.queue.length > 0) return use(Math.min(most, inflow.queue.length));
      return inflow.ended ? null : undefined;
    };
    return inflow.until(attempt, inflow.check(wait, this.#timeoutMs), wait);
  }

  #line(options: LineOptions | undefined, fallbackMs: number): Next<string> {
    try {
      const timeoutMs = this.#inflow.check(options, fallbackMs);
      const line = this.#bufferedLine(options);
      return line === undefined ? this.#awaitLine(options, timeoutMs) : line;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #bufferedLine(options: LineOptions | undefined): string | null | undefined {
    if (!this.#inflow.isSettled) return undefined;
    const line = this.#nextLine(options);
    this.#inflow.regulate();
    return line;
  }

  #awaitLine(options: LineOptions | undefined, timeoutMs: number): Promise<string | null> {
    return this.#inflow.until(() => this.#nextLine(options), timeoutMs, options);
  }

  #nextLine(options: LineOptions | undefined): string | null | undefined {
    const codec = options?.encoding === undefined ? this.#codec : codecFor(options.encoding);
    checkHasLines(codec);
    const maxBytes = countOption('maxBytes', options?.maxBytes, MAX_LINE_BYTES);
    const overflow = options?.overflow ?? 'error';
    if (overflow !== 'error' && overflow !== 'split') {
      throw invalidArgument(`overflow must be 'error' or 'split', not ${overflow}`);
    }
    this.#scanner ??= new LineScanner(this.#inflow.queue);
    let line = this.#scanner.next(codec, maxBytes, this.#inflow.ended);
    if (typeof line === 'string') return line;
    if (line === TOO_LONG && overflow === 'split') {
      line = this.#scanner.piece(codec, maxBytes);
    }
    if (line === TOO_LONG) throw this.#tooLarge('A line is longer than', maxBytes);
    return line ?? (this.ended ? null : undefined);
  }

  #tooLarge(what: string, maxBytes: number): WireError {
    const message = `${what} ${maxBytes} bytes (maxBytes) while ${this.#inflow.doing()}`;
    return new WireError('LIMIT_EXCEEDED', message);
  }
}

/** A value, or `null` at the end: at once if it is there, or else later. */
type Next<T> = T | null | Promise<T | null>;

/** An iterator over what `next` gives, until `null`. An async generator would be twice as slow. */
export function iterate<T>(next: () => Next<T>): AsyncIterableIterator<T> {
  return {
    next() {
      const value = next();
      return value instanceof Promise ? value.then(toResult) : Promise.resolve(toResult(value));
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}

function toResult<T>(value: T | null): IteratorResult<T> {
  return value === null ? { done: true, value: undefined } : { done: false, value };
}
