// Header and trailer fields: one string, from which names and values are cut on demand.

import { matchesAt, trimBlanks } from './tokens.js';

export { hasToken, IS_TCHAR, isToken } from './tokens.js';

/** Fields in wire order and wire case, as latin1, with values trimmed. They never expire. */
export interface Fields extends Iterable<[name: string, value: string]> {
  /** The value for `name`, in any case. Repeats are joined by `, ` (Cookie by `; `). */
  get(name: string): string | undefined;
  /** Each value for `name`, in any case. Use this for Set-Cookie, which cannot be joined. */
  getAll(name: string): string[];
  /** Whether there is a field called `name`, in any case. */
  has(name: string): boolean;
  /** The number of field lines. */
  readonly size: number;
}

const CRLF_LENGTH = 2;

// A `line` below is the index in `marks` of where that line starts.

/** The first line, starting with `from`, that is called `name` in any case; or -1. */
export function findLine(text: string, marks: number[], name: string, from: number): number {
  const { length } = name;
  for (let line = from, last = marks.length - 1; line < last; line += 2) {
    const start = marks[line];
    if (marks[line + 1] - start === length && matchesAt(text, start, name)) return line;
  }
  return -1;
}

export function valueAt(text: string, marks: number[], line: number): string {
  return trimBlanks(text, marks[line + 1] + 1, marks[line + 2] - CRLF_LENGTH);
}

/** Not a generator: V8 can inline this into a `for of`, and then allocates no pairs. */
class Pairs implements IterableIterator<[string, string]> {
  readonly #text: string;
  readonly #marks: number[];
  #line = 0;

  constructor(text: string, marks: number[]) {
    this.#text = text;
    this.#marks = marks;
  }

  next(): IteratorResult<[string, string]> {
    const text = this.#text;
    const marks = this.#marks;
    const line = this.#line;
    const done = line === marks.length - 1;
    let value: [string, string] | undefined;
    if (!done) {
      value = [text.slice(marks[line], marks[line + 1]), valueAt(text, marks, line)];
      this.#line = line + 2;
    }
    return { done, value } as IteratorResult<[string, string]>;
  }

  [Symbol.iterator](): this {
    return this;
  }
}

/**
 * Fields over `text`, which holds `name:value` lines that end in CRLF. `marks` holds where the
 * first line starts, and then for each line where its colon is and where the next one starts.
 */
export class FieldLines implements Fields {
  readonly #text: string;
  readonly #marks: number[];

  constructor(text: string, marks: number[]) {
    this.#text = text;
    this.#marks = marks;
  }

  get size(): number {
    return this.#marks.length >> 1;
  }

  get(name: string): string | undefined {
    const text = this.#text;
    const marks = this.#marks;
    const line = findLine(text, marks, name, 0);
    if (line < 0) return undefined;
    if (findLine(text, marks, name, line + 2) < 0) return valueAt(text, marks, line);
    // RFC 9110 §5.3, and RFC 9113 §8.2.3 for Cookie.
    return this.getAll(name).join(name.toLowerCase() === 'cookie' ? '; ' : ', ');
  }

  getAll(name: string): string[] {
    const text = this.#text;
    const marks = this.#marks;
    const values = [];
    for (let line = findLine(text, marks, name, 0); line >= 0; ) {
      values.push(valueAt(text, marks, line));
      line = findLine(text, marks, name, line + 2);
    }
    return values;
  }

  has(name: string): boolean {
    return findLine(this.#text, this.#marks, name, 0) >= 0;
  }

  [Symbol.iterator](): Iterator<[string, string]> {
    return new Pairs(this.#text, this.#marks);
  }

  /** What `JSON.stringify` shows. */
  toJSON(): [string, string][] {
    return [...this];
  }

  /** What `console.log` shows. */
  [Symbol.for('nodejs.util.inspect.custom')](
    _depth: number,
    options: object,
    inspect: (value: unknown, options: object) => string,
  ): string {
    const lines = Array.from(this, ([name, value]) => `${name}: ${value}`);
    return `Fields ${inspect(lines, options)}`;
  }
}

/** Fields from pairs that did not come through the HTTP/1.x parser. They are not validated. */
export function fieldsFrom(pairs: Iterable<[string, string]>): Fields {
  let text = '';
  const marks = [0];
  for (const [name, value] of pairs) {
    const colon = text.length + name.length;
    text += `${name}:${value}\r\n`;
    marks.push(colon, text.length);
  }
  return new FieldLines(text, marks);
}

/** The fields of a message that has none. */
export const NO_FIELDS: Fields = fieldsFrom([]);
