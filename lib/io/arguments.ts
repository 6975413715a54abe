// What callers pass in: bytes in any container, and options whose names may be misspelt.

import { types } from 'node:util';
import { isBytes } from '../../parser/values.js';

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

/** Every name in `T`. The compiler refuses a list with one too few or too many. */
export type OptionNames<T> = Record<keyof T, true>;

/** Data that is passed as options by mistake may have any number of names. */
const MAX_WARNINGS = 32;

const checkedAbove = new WeakSet<object>();

/** Marks options that our own code hands to another public call, which then warns of nothing. */
export function passedDown<T extends object | undefined>(options: T): T {
  if (typeof options === 'object' && options !== null) checkedAbove.add(options);
  return options;
}

/**
 * Returns a check that warns once of each name that `call` does not know. It never throws, since
 * a program may pass extra keys on purpose, and it costs one look-up for each key.
 */
export function optionChecker<T>(
  call: string,
  names: OptionNames<T>,
): (options: T | undefined) => void {
  const real = Object.keys(names);
  const seen = new Set(real);
  const warn = (options: object, name: string): void => {
    if (checkedAbove.has(options) || seen.size >= real.length + MAX_WARNINGS) return;
    // By its descriptor, so that no getter runs.
    if (Object.getOwnPropertyDescriptor(options, name)?.value === undefined) return;
    seen.add(name);
    const message = `${call} ignores the unknown option "${name}". The nearest is "${nearest(name, real)}".`;
    process.emitWarning(message, { type: 'WirelatheWarning', code: 'WIRELATHE_UNKNOWN_OPTION' });
  };
  return (options) => {
    if (typeof options !== 'object') return;
    for (const name in options) if (!seen.has(name)) warn(options as object, name);
  };
}

function nearest(name: string, real: string[]): string {
  const given = name.slice(0, 64).toLowerCase();
  const scores = real.map((each) => {
    const known = each.toLowerCase();
    const longer = Math.max(given.length, known.length);
    // Most slips add or drop a word: statusCode for status, timeout for timeoutMs.
    const isAbridged = known.startsWith(given) || given.startsWith(known);
    const isWithin = known.includes(given) || given.includes(known);
    return editDistance(given, known) / longer - Number(isAbridged) - Number(isWithin);
  });
  return real[scores.indexOf(Math.min(...scores))];
}

function editDistance(from: string, to: string): number {
  let above = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (let line = 0; line < from.length; line++) {
    const row = [line + 1];
    for (let column = 0; column < to.length; column++) {
      const replaced = above[column] + Number(from[line] !== to[column]);
      row.push(Math.min(replaced, above[column + 1] + 1, row[column] + 1));
    }
    above = row;
  }
  return above[to.length];
}
