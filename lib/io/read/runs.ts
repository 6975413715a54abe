// Reads a run of bytes that ends after a count, at a delimiter or with the stream.
// Each attempt leaves the bytes in the queue unless it succeeds.

import { constants } from 'node:buffer';
import { invalidArgument } from '../../../parser/errors.js';
import { countOption, wrongValue } from '../../../parser/values.js';
import { ProgressMeter, type Transfer } from '../loop/progress.js';
import { tooLarge, unexpectedEnd } from './errors.js';
import type { Attempt, Inflow } from './inflow.js';

const MAX_STREAM_BYTES = 256 * 1024 * 1024;

/** Options of `readStream`. */
export interface ReadStreamOptions extends Transfer {
  /** Exactly this many bytes, even if that is 0. Without it, all until the end of stream. */
  exactly?: number;
  /** Like `exactly`, except that 0 means all until the end of stream. */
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

/** How many bytes the options ask for; undefined for all until the end of stream. */
export function wantedLength(options: StoreStreamOptions | undefined): number | undefined {
  if (options?.exactly === undefined) {
    const length = countOption('length', options?.length, 0);
    return length === 0 || length === Infinity ? undefined : length;
  }
  if (options.length !== undefined) throw invalidArgument('Give exactly or length, not both');
  if (options.exactly === Infinity) throw invalidArgument('exactly must not be Infinity');
  return countOption('exactly', options.exactly, 0);
}

export function checkBufferLength(length: number): void {
  if (Number.isInteger(length) && length >= 0 && length <= constants.MAX_LENGTH) return;
  throw wrongValue('length', 'a whole number that fits a Buffer', length);
}

/** Whether the queue holds `length` bytes. Throws if it never will. */
export function hasExactly(inflow: Inflow, length: number): boolean {
  const buffered = inflow.queue.length;
  if (buffered >= length) return true;
  if (inflow.ended) throw unexpectedEnd(inflow, buffered, `${length}`);
  inflow.expect(length);
  return false;
}

export function runUntil(inflow: Inflow, needle: Uint8Array, maxBytes: number): Attempt<Buffer> {
  const { queue } = inflow;
  let from = 0;
  return () => {
    const at = queue.indexOf(needle, from, maxBytes + needle.length);
    if (at >= 0) return queue.take(at + needle.length).subarray(0, at);
    from = Math.max(0, queue.length - needle.length + 1);
    if (from > maxBytes) throw tooLarge(inflow, 'No delimiter within', maxBytes);
    if (inflow.ended) throw unexpectedEnd(inflow, queue.length, 'the delimiter');
    return undefined;
  };
}

export function runOfStream(inflow: Inflow, options?: ReadStreamOptions): Attempt<Buffer> {
  const { queue } = inflow;
  const length = wantedLength(options);
  const limit = countOption('maxBytes', options?.maxBytes, MAX_STREAM_BYTES);
  const maxBytes = Math.min(limit, constants.MAX_LENGTH / 2);
  const meter = ProgressMeter.for(options, 'receive', length);
  return () => {
    const { current } = inflow;
    const count = Math.min(queue.length, length ?? Infinity);
    if ((length ?? count) > maxBytes) throw tooLarge(inflow, 'More than', maxBytes);
    if (meter && count > meter.transferred) meter.add(count - meter.transferred);
    // The progress callback may have canceled this read or closed the stream.
    if (inflow.current !== current) return undefined;
    if (length === undefined ? !inflow.ended : !hasExactly(inflow, length)) return undefined;
    meter?.finish();
    return inflow.current === current ? queue.take(length ?? queue.length) : undefined;
  };
}
