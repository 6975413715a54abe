// What callers pass in: bytes in any container, and options.

import { types } from 'node:util';
import { isBytes } from '../../parser/values.js';

export { type OptionNames, optionChecker, passedDown } from '../../parser/values.js';

/** Bytes in any container: a Buffer, any typed array, a DataView or an ArrayBuffer. */
export type Binary = ArrayBufferView | ArrayBufferLike;

/** Whether `value` is `Binary`, of any realm. */
export function isBinary(value: unknown): value is Binary {
  return ArrayBuffer.isView(value) || (typeof value === 'object' && types.isAnyArrayBuffer(value));
}

/** The memory of `value`, without a copy; undefined unless it is `Binary`. */
export function bytesOf(value: Binary): Uint8Array;
export function bytesOf(value: unknown): Uint8Array | undefined;
export function bytesOf(value: unknown): Uint8Array | undefined {
  if (isBytes(value)) return value;
  if (ArrayBuffer.isView(value))
    return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  return isBinary(value) ? Buffer.from(value as ArrayBufferLike) : undefined;
}
