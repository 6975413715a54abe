// The kinds of thing that can be sent, seen as chunks of bytes.

import type { Readable } from 'node:stream';
import { callbackError, invalidArgument, WireError } from '../../parser/errors.js';
import { typeName } from '../../parser/values.js';
import { type Binary, bytesOf, isBinary } from './arguments.js';
import { ignore } from './loop/wait.js';

/** Bytes to send. A function is called for each attempt, so it can be sent more than once. */
export type Source =
  string | Binary | Blob | AsyncIterable<Uint8Array> | (() => AsyncIterable<Uint8Array>);

// By shape: touching the global Blob would load Node's implementation of it.
function isBlob(source: unknown): source is Blob {
  const blob = source as Blob | undefined;
  return typeof blob?.stream === 'function' && typeof blob.size === 'number';
}

function isAsyncIterable(source: unknown): source is AsyncIterable<Uint8Array> {
  return typeof (source as AsyncIterable<unknown>)?.[Symbol.asyncIterator] === 'function';
}

/** Whether it can be read from its start any number of times. */
export function isReplayable(source: Source): boolean {
  return (
    typeof source === 'string' || typeof source === 'function' || isBinary(source) || isBlob(source)
  );
}

/** Throws INVALID_ARGUMENT unless `source` is a Source; `name` is the argument's. */
export function checkSource(name: string, source: Source): void {
  if (isReplayable(source) || isAsyncIterable(source)) return;
  throw invalidArgument(
    `${name} must be a string, bytes, a Blob, an async iterable or a function that returns one, not ${typeName(source)}`,
  );
}

/** Its size in bytes, if that is known without reading it. */
export function sizeOf(source: Source): number | undefined {
  if (typeof source === 'string') return Buffer.byteLength(source);
  if (isBinary(source)) return source.byteLength;
  return isBlob(source) ? source.size : undefined;
}

/** Its bytes, with no empty chunk. Text is UTF-8. What the source throws becomes a WireError. */
export async function* chunksOf(source: Source): AsyncGenerator<Uint8Array, void> {
  checkSource('A body', source);
  try {
    for await (const chunk of open(source)) {
      // Node's streams yield strings once they have an encoding.
      const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : bytesOf(chunk);
      if (!bytes) throw invalidArgument(`A body must yield bytes, not ${typeName(chunk)}`);
      if (bytes.length > 0) yield bytes;
    }
  } catch (thrown) {
    throw callbackError(thrown, 'The source of the body');
  }
}

function open(source: Source): AsyncIterable<Uint8Array> | (string | Binary)[] {
  if (typeof source === 'string' || isBinary(source)) return [source];
  if (typeof source === 'function') return source();
  return isBlob(source) ? source.stream() : source;
}

/** Keeps a Node stream that fails before its turn from crashing the process. Reading it fails instead. */
export function adopt(source: Source): void {
  (source as Partial<Readable>).on?.('error', ignore);
}

/**
 * Destroys a Node stream that will not be read to its end, so that it lets go of its file.
 * Ending its iterator would wait for its next chunk.
 */
export function abandon(source: Source): void {
  const stream = source as Partial<Readable> | undefined;
  if (typeof stream?.pipe === 'function' && !stream.readableEnded) stream.destroy?.();
}

/** Lets go of a source that nobody began to read, such as a web stream or a client's response. */
export function abandonUnopened(source: Source): void {
  abandon(source);
  if (!isAsyncIterable(source)) return;
  (async () => source[Symbol.asyncIterator]().return?.())().catch(ignore);
}

export function lengthMismatch(declared: number, actual: number): WireError {
  const found = actual > declared ? 'more' : `only ${actual}`;
  return new WireError('LENGTH_MISMATCH', `A body declared as ${declared} bytes has ${found}`);
}

/**
 * Passes `chunks` on, and fails unless they add up to `length`. The very last byte waits for the
 * source to end, so that a peer never takes the start of a longer body for a whole one.
 */
export async function* exactly(
  chunks: AsyncIterable<Uint8Array>,
  length: number,
): AsyncGenerator<Uint8Array, void> {
  let count = 0;
  let last: Uint8Array | undefined;
  for await (const chunk of chunks) {
    if (chunk.length === 0) continue;
    count += chunk.length;
    if (count > length) throw lengthMismatch(length, count);
    if (count === length) last = Uint8Array.of(chunk[chunk.length - 1]);
    yield last ? chunk.subarray(0, -1) : chunk;
  }
  if (count < length) throw lengthMismatch(length, count);
  if (last) yield last;
}
