// Cuts a stream into frames, whose sizes a function of the caller's reads from their first bytes.

import { constants } from 'node:buffer';
import { callbackError, invalidArgument } from '../../../parser/errors.js';
import { countOption, View, wrongValue } from '../../../parser/values.js';
import { Context } from '../loop/context.js';
import type { Wait } from '../loop/wait.js';
import { tooLarge, unexpectedEnd } from './errors.js';
import type { Consumer, Inflow } from './inflow.js';

const MAX_FRAME_BYTES = 16 * 1024 * 1024;

/**
 * The size of the whole frame that starts at `at`, header included, or `undefined` until enough
 * has arrived to tell. `bytes` ends where what has arrived ends, and is only valid during the call.
 */
export type FrameSize = (bytes: Buffer, at: number) => number | undefined;

/** Options of the frame calls. */
export interface FrameOptions extends Wait {
  /** The largest frame, header included. 16 MiB by default. */
  maxBytes?: number;
}

/** Checks the arguments that all frame calls share, and gives the limit. */
export function frameLimit(size: FrameSize, options: FrameOptions | undefined): number {
  if (typeof size !== 'function') {
    throw invalidArgument('size must be a function, such as the one that lengthPrefixed() gives');
  }
  if (options === undefined) return MAX_FRAME_BYTES;
  return Math.min(
    countOption('maxBytes', options?.maxBytes, MAX_FRAME_BYTES),
    constants.MAX_LENGTH,
  );
}

/** The checked size of the frame at `at`, or Infinity if that is not known yet. */
function measure(
  inflow: Inflow,
  size: FrameSize,
  bytes: Buffer,
  at: number,
  limit: number,
): number {
  let length: number | undefined;
  try {
    length = size(bytes, at);
  } catch (thrown) {
    throw callbackError(thrown, 'The size function');
  }
  if (length === undefined) {
    if (bytes.length - at <= limit) return Infinity;
  } else if (!Number.isInteger(length) || length < 1) {
    throw wrongValue(
      `The size of a frame, while ${inflow.doing()},`,
      'a whole number above 0',
      length,
    );
  } else if (length <= limit) {
    return length;
  }
  throw tooLarge(inflow, `A frame${length ? ` of ${length} bytes` : ''} is larger than`, limit);
}

/** `measure`, for the frame at the front of the queue. */
function measureFirst(inflow: Inflow, size: FrameSize, limit: number): number {
  const { queue } = inflow;
  return queue.length > 0 ? measure(inflow, size, queue.bytes, queue.start, limit) : Infinity;
}

/** Takes a frame that is whole in the queue. */
export function bufferedFrame(inflow: Inflow, size: FrameSize, limit: number): Buffer | undefined {
  if (!inflow.isSettled) return undefined;
  const { queue } = inflow;
  const length = measureFirst(inflow, size, limit);
  if (length > queue.length) return undefined;
  const frame = queue.take(length);
  inflow.regulate();
  return frame;
}

/** One call's wait for the next frame. The caller's functions run in the context that made it. */
export class FrameWait {
  readonly #context = new Context();
  /** The next frame's size. It is asked for until it is known, however slowly the rest comes. */
  protected length = Infinity;

  constructor(
    protected readonly inflow: Inflow,
    protected readonly size: FrameSize,
    protected readonly limit: number,
  ) {}

  /** Whether the next frame is whole in the queue. Throws if it never will be. */
  hasEnough(): boolean {
    const { inflow } = this;
    const { queue } = inflow;
    if (queue.length === 0) return false;
    if (this.length === Infinity) this.length = this.inContext(this.#measureFirst, undefined);
    if (this.length <= queue.length) return true;
    inflow.expect(this.length);
    if (!inflow.ended) return false;
    const wanted = this.length === Infinity ? 'a whole frame' : `a frame of ${this.length}`;
    throw unexpectedEnd(inflow, queue.length, wanted);
  }

  /** The next frame, or `null` at a clean end. */
  read(timeoutMs: number, wait: Wait | undefined): Promise<Buffer | null> {
    const { inflow } = this;
    const attempt = (): Buffer | null | undefined => {
      const { current } = inflow;
      if (!this.hasEnough()) return inflow.exhausted ? null : undefined;
      // The size function may have canceled this read.
      return inflow.current === current ? inflow.queue.take(this.length) : undefined;
    };
    return inflow.until(attempt, timeoutMs, wait);
  }

  protected inContext<A>(method: (argument: A) => number, argument: A): number {
    return this.#context.runInAsyncScope(method, this, argument);
  }

  #measureFirst(): number {
    return measureFirst(this.inflow, this.size, this.limit);
  }
}

/** Gets a borrowed view of one frame, or a copy if it returns promises. `false` ends push mode. */
// biome-ignore lint/suspicious/noConfusingVoidType: so that a function that returns nothing fits
export type OnFrame = (view: Buffer) => boolean | void;

const LATE_PROMISE =
  'onFrame returned a promise for a view that is only valid during the call: make it async';

function isPromise(value: unknown): boolean {
  return typeof (value as PromiseLike<unknown>)?.then === 'function';
}

/** Push mode for frames. Only a frame that straddles two arrivals goes through the queue. */
export class FrameConsumer extends FrameWait implements Consumer {
  readonly keepsRest = true;
  readonly sink = (view: Buffer): number => this.inContext(this.#deliver, view);
  #failure: unknown;
  /** The first frame is a copy, since only its result shows whether `onFrame` goes on later. */
  #mustCopy = true;
  #returnsPromises = false;

  constructor(
    inflow: Inflow,
    size: FrameSize,
    limit: number,
    private readonly onFrame: OnFrame,
  ) {
    super(inflow, size, limit);
  }

  async run(timeoutMs: number, wait: Wait | undefined): Promise<void> {
    await this.inflow.feed(this, timeoutMs, wait);
    if (this.#failure) throw this.#failure;
  }

  #deliver(view: Buffer): number {
    const { inflow, size, limit, onFrame } = this;
    const { current } = inflow;
    const { buffer, byteOffset, length: end } = view;
    let { length } = this;
    let at = 0;
    try {
      while (at < end && inflow.current === current) {
        if (length === Infinity) length = measure(inflow, size, view, at, limit);
        if (length > end - at) break;
        const frame = new View(buffer, byteOffset + at, length);
        const result = this.#mustCopy ? this.#giveCopy(frame) : onFrame(frame);
        at += length;
        length = Infinity;
        if (result === undefined || result === true) continue;
        if (!this.#mustCopy && isPromise(result)) throw invalidArgument(LATE_PROMISE);
        if (result === false && inflow.current === current) inflow.stopConsuming();
      }
    } catch (thrown) {
      // Thrown from here, it would leave the frames before it to be read a second time.
      this.#failure = callbackError(thrown, 'onFrame');
      if (inflow.current === current) inflow.stopConsuming();
    }
    this.length = length;
    return at;
  }

  #giveCopy(frame: Buffer): ReturnType<OnFrame> {
    const { onFrame } = this;
    const result = onFrame(Buffer.from(frame));
    this.#returnsPromises ||= isPromise(result);
    this.#mustCopy = this.#returnsPromises;
    return result;
  }
}
