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
    const first = this.#find(name, 0);
    if (first < 0) return undefined;
    if (this.#find(name, first + 2) < 0) return this.#value(first);
    // RFC 9110 §5.3, and RFC 9113 §8.2.3 for Cookie.
    return this.getAll(name).join(name.toLowerCase() === 'cookie' ? '; ' : ', ');
  }

  getAll(name: string): string[] {
    const values = [];
    for (let line = this.#find(name, 0); line >= 0; line = this.#find(name, line + 2)) {
      values.push(this.#value(line));
    }
    return values;
  }

  has(name: string): boolean {
    return this.#find(name, 0) >= 0;
  }

  [Symbol.iterator](): Iterator<[string, string]> {
    const marks = this.#marks;
    const pairs: [string, string][] = [];
    for (let line = 0; line < marks.length - 1; line += 2) {
      pairs.push([this.#text.slice(marks[line], marks[line + 1]), this.#value(line)]);
    }
    return pairs[Symbol.iterator]();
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

  #find(name: string, from: number): number {
    const marks = this.#marks;
    for (let line = from; line < marks.length - 1; line += 2) {
      const start = marks[line];
      if (marks[line + 1] - start === name.length && matchesAt(this.#text, start, name))
        return line;
    }
    return -1;
  }

  #value(line: number): string {
    return trimBlanks(this.#text, this.#marks[line + 1] + 1, this.#marks[line + 2] - CRLF_LENGTH);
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
