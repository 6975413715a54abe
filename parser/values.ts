// Checks on the values and options that callers give, and views of bytes. Open to every layer.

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

type ViewClass = new (memory: ArrayBufferLike, offset: number, length: number) => Buffer;

// Node documents neither of these.
const species = Reflect.get(Buffer, Symbol.species);
const hasView = species !== Buffer && species?.prototype === Buffer.prototype;
const hasSlice = typeof Reflect.get(Buffer.prototype, 'latin1Slice') === 'function';

/** Names a private member of Buffer that this runtime lacks, so that a slower way is taken. */
export function missingOnBuffer(): string | undefined {
  if (!hasView) return 'Buffer[Symbol.species]';
  return hasSlice ? undefined : 'Buffer.prototype.latin1Slice';
}

function publicView(memory: ArrayBufferLike, offset: number, length: number): Buffer {
  return Buffer.from(memory, offset, length);
}

function publicSlice(this: Uint8Array, start: number, end: number): string {
  return viewOf(this).toString('latin1', start, end);
}

/** The class of `subarray`'s results. Calling it directly takes a third of the time. */
export const View: ViewClass = hasView ? species : publicView;

/** What `toString('latin1')` comes to, after sorting out its arguments. */
export const latin1Slice: typeof publicSlice = hasSlice
  ? Reflect.get(Buffer.prototype, 'latin1Slice')
  : publicSlice;

/** Such a callback goes on after its call, so it must not be given a borrowed view. */
export function isAsync(callback: unknown): boolean {
  return (callback as { [Symbol.toStringTag]?: string })?.[Symbol.toStringTag] === 'AsyncFunction';
}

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
