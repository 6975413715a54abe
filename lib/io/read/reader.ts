// Every read call, over any stream of bytes: a socket, or the body of a message.
// Where a line, a frame or a run of bytes ends is decided in lines.ts, frames.ts and runs.ts.

import { invalidArgument } from '../../../parser/errors.js';
import { countOption } from '../../../parser/values.js';
import { type Binary, bytesOf } from '../arguments.js';
import { FileSink } from '../files/sink.js';
import { bound } from '../loop/context.js';
import { DEFAULT_TIMEOUT_MS, durationOption, type Wait } from '../loop/wait.js';
import { type Codec, codecFor, UTF8 } from './encoding.js';
import { EolConverter } from './eol.js';
import {
  bufferedFrame,
  FrameConsumer,
  type FrameOptions,
  type FrameSize,
  FrameWait,
  frameLimit,
  type OnFrame,
} from './frames.js';
import type { Inflow } from './inflow.js';
import { iterate, type Next } from './iterate.js';
import { type LineOptions, LineScanner, MAX_LINE_BYTES, nextLine } from './lines.js';
import { checkOptions } from './options.js';
import {
  checkBufferLength,
  hasExactly,
  type ReadStreamOptions,
  runOfStream,
  runUntil,
  type StoreStreamOptions,
  wantedLength,
} from './runs.js';
import { store } from './store.js';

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

  /** @internal The same for `lines` and `frames`. */
  protected get iterationMs(): number {
    return Infinity;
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

  /** Like `read`, into `target`. Gives the count of bytes: 0 at the end of stream. */
  async readInto(target: Binary, wait?: Wait): Promise<number> {
    const bytes = bytesOf(target);
    if (!bytes?.length) {
      throw invalidArgument(
        'target must be a Buffer, a typed array or an ArrayBuffer, with room for a byte',
      );
    }
    const count = await this.#some(bytes.length, wait, (count) => {
      bytes.set(this.#inflow.queue.take(count));
      return count;
    });
    return count ?? 0;
  }

  /** Exactly `length` bytes. An early end is `UNEXPECTED_EOF`, and leaves the bytes readable. */
  async readExactly(length: number, wait?: Wait): Promise<Buffer> {
    const inflow = this.#inflow;
    const { queue } = inflow;
    checkBufferLength(length);
    const timeoutMs = this.#check(wait, this.#timeoutMs);
    if (queue.length >= length && inflow.isSettled) {
      const bytes = queue.take(length);
      inflow.regulate();
      return bytes;
    }
    const attempt = (): Buffer | undefined =>
      hasExactly(inflow, length) ? queue.take(length) : undefined;
    return inflow.until(attempt, timeoutMs, wait);
  }

  /** Like `readExactly`, but the bytes stay to be read again. */
  async peekExactly(length: number, wait?: Wait): Promise<Buffer> {
    const inflow = this.#inflow;
    checkBufferLength(length);
    const attempt = (): Buffer | undefined =>
      hasExactly(inflow, length) ? Buffer.from(inflow.queue.view(length)) : undefined;
    return inflow.until(attempt, this.#check(wait, this.#timeoutMs), wait);
  }

  /** The bytes before `delimiter` (at most `maxBytes`, 1 MiB). The delimiter is read and dropped. */
  async readUntil(
    delimiter: string | Binary,
    options?: Wait & { maxBytes?: number },
  ): Promise<Buffer> {
    const inflow = this.#inflow;
    checkOptions.readUntil(options);
    const needle =
      typeof delimiter === 'string' ? this.#codec.encode(delimiter) : bytesOf(delimiter);
    if (!needle?.length) {
      throw invalidArgument('delimiter must be a string or bytes, and not empty');
    }
    const maxBytes = countOption('maxBytes', options?.maxBytes, MAX_LINE_BYTES);
    const attempt = runUntil(inflow, needle, maxBytes);
    return inflow.until(attempt, inflow.check(options, this.#timeoutMs), options);
  }

  /** The next line, without CR, LF or NUL. A last line needs no ending; after it comes `null`. */
  readLine(options?: LineOptions): Promise<string | null> {
    checkOptions.line(options);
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
    checkOptions.line(options);
    return iterate(() => this.#line(options, this.iterationMs));
  }

  /** The next frame, with its header; `null` at a clean end between frames. The Buffer is yours. */
  readFrame(size: FrameSize, options?: FrameOptions): Promise<Buffer | null> {
    checkOptions.frame(options);
    const next = this.#frame(size, options, this.#timeoutMs);
    // Reading `length` shows V8 the class, so that a newer one skips its slow search for `then`.
    if (ArrayBuffer.isView(next) && next.length > 0) return Promise.resolve(next);
    return next as Promise<Buffer | null>;
  }

  /** A frame that has already arrived whole, or `undefined`. Never waits. */
  tryReadFrame(size: FrameSize, options?: { maxBytes?: number }): Buffer | undefined {
    checkOptions.frame(options);
    this.#inflow.check(undefined, Infinity);
    return bufferedFrame(this.#inflow, size, frameLimit(size, options));
  }

  /** Each frame until the end of stream. Waits without limit unless given `timeoutMs`. */
  frames(size: FrameSize, options?: FrameOptions): AsyncIterableIterator<Buffer> {
    checkOptions.frame(options);
    return iterate(() => this.#frame(size, options, this.iterationMs));
  }

  /** Each chunk until the end of stream, waiting without limit. Leaving the loop closes nothing. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Buffer> {
    return iterate(() => this.read(undefined, { timeoutMs: Infinity }));
  }

  /** A run of bytes in one Buffer. If it fails, they all stay readable. */
  async readStream(options?: ReadStreamOptions): Promise<Buffer> {
    const inflow = this.#inflow;
    checkOptions.readStream(options);
    const attempt = runOfStream(inflow, options);
    const bytes = await inflow.until(attempt, inflow.check(options, this.#timeoutMs), options);
    return options?.convertEol ? new EolConverter().convert(bytes) : bytes;
  }

  /** Writes a run of bytes to a file, in place, and gives how many were read. */
  async storeStream(file: string, options?: StoreStreamOptions): Promise<number> {
    checkOptions.storeStream(options);
    const length = wantedLength(options);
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
      return this.#inflow.consume(bound(sink), this.#check(wait, Infinity), wait);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Push mode for frames: `onFrame` gets each whole one, as a view that is only valid during the
   * call. Resolves when it returns `false`, on `stopConsuming`, or at a clean end between frames.
   * Waits without limit unless given `timeoutMs`.
   */
  async consumeFrames(size: FrameSize, onFrame: OnFrame, options?: FrameOptions): Promise<void> {
    checkOptions.frame(options);
    const inflow = this.#inflow;
    const limit = frameLimit(size, options);
    if (typeof onFrame !== 'function') throw invalidArgument('onFrame must be a function');
    const timeoutMs = inflow.check(options, Infinity);
    await new FrameConsumer(inflow, size, limit, onFrame).run(timeoutMs, options);
  }

  /** Ends push mode. From inside the sink, the count that it returns still holds. */
  stopConsuming(): void {
    this.#inflow.stopConsuming();
  }

  /** Fails whatever is waiting with `CANCELED`. The stream stays usable. */
  cancel(): void {
    this.#inflow.cancel();
  }

  #check(wait: Wait | undefined, fallbackMs: number): number {
    checkOptions.wait(wait);
    return this.#inflow.check(wait, fallbackMs);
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
    return inflow.until(attempt, this.#check(wait, this.#timeoutMs), wait);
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
    const usual = options ? undefined : this.#scanner?.usualLine(this.#codec, MAX_LINE_BYTES);
    const line = usual ?? this.#nextLine(options);
    this.#inflow.regulate();
    return line;
  }

  #awaitLine(options: LineOptions | undefined, timeoutMs: number): Promise<string | null> {
    return this.#inflow.until(() => this.#nextLine(options), timeoutMs, options);
  }

  #nextLine(options: LineOptions | undefined): string | null | undefined {
    this.#scanner ??= new LineScanner(this.#inflow.queue);
    return nextLine(this.#inflow, this.#scanner, this.#codec, options);
  }

  #frame(size: FrameSize, options: FrameOptions | undefined, fallbackMs: number): Next<Buffer> {
    const inflow = this.#inflow;
    try {
      const limit = frameLimit(size, options);
      const timeoutMs = inflow.check(options, fallbackMs);
      return (
        bufferedFrame(inflow, size, limit) ??
        new FrameWait(inflow, size, limit).read(timeoutMs, options)
      );
    } catch (error) {
      return Promise.reject(error);
    }
  }
}
