// Checks on the values that callers give, and views of bytes. Open to every layer.

import { invalidArgument, type WireError } from './errors.js';

// Under Jest or in a vm context, `instanceof` fails for values that were made in another realm.
const kindOf = Object.getOwnPropertyDescriptor(
  Object.getPrototypeOf(Uint8Array.prototype),
  Symbol.toStringTag,
)?.get as (this: unknown) => string | undefined;

/** Whether `value` is a Uint8Array or a Buffer, of any realm. */
export function isBytes(value: unknown): value is Uint8Array {
  return value instanceof Uint8Array || kindOf.call(value) === 'Uint8Array';
}

/** The class of `subarray`'s results. Calling it directly takes a third of the time. */
export const View: new (memory: ArrayBufferLike, offset: number, length: number) => Buffer =
  Reflect.get(Buffer, Symbol.species);

/** The same bytes as a Buffer, without a copy. */
export function viewOf(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : new View(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** The type of `value` in words, such as 'a string', 'an Array' or 'null'. */
export function typeName(value: unknown): string {
  if (value === undefined || value === null) return String(value);
  const tag = Object.prototype.toString.call(value).slice('[object '.length, -1);
  const name = typeof value === 'object' && tag !== 'Object' ? tag : typeof value;
  return `${/^[aeio]/i.test(name) ? 'an' : 'a'} ${name}`;
}

/** "port must be a number, not the string "80"". It quotes short text: for secrets, use `typeName`. */
export function wrongValue(name: string, wanted: string, value: unknown): WireError {
  let found = typeName(value);
  if (typeof value === 'number' || typeof value === 'boolean') found = String(value);
  if (typeof value === 'string' && value.length <= 40)
    found = `the string ${JSON.stringify(value)}`;
  return invalidArgument(`${name} must be ${wanted}, not ${found}`);
}

/** A count of bytes or things that the caller gave, checked; `fallback` if none was given. */
export function countOption(name: string, value: number | undefined, fallback: number): number {
  if (value === undefined) return fallback;
  if (value === Infinity || (Number.isSafeInteger(value) && value >= 0)) return value;
  throw wrongValue(name, 'a whole number, 0 or more', value);
}
