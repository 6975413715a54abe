// Header and trailer fields: one string, from which names and values are cut on demand.

import { matchesAt, trimBlanks } from './tokens.js';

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

/** What both kinds of fields share. Lines are numbered from 1. */
export abstract class FieldList implements Fields {
  abstract readonly size: number;

  abstract [Symbol.iterator](): Iterator<[string, string]>;

  /** The last line called `name`, or 0. `before` is 0 or an earlier result, to go on from there. */
  protected abstract findLast(name: string, before: number): number;

  protected abstract valueAt(line: number, nameLength: number): string;

  get(name: string): string | undefined {
    const line = this.findLast(name, 0);
    if (line === 0) return undefined;
    if (this.findLast(name, line) === 0) return this.valueAt(line, name.length);
    // RFC 9110 §5.3, and RFC 9113 §8.2.3 for Cookie.
    return this.getAll(name).join(name.toLowerCase() === 'cookie' ? '; ' : ', ');
  }

  getAll(name: string): string[] {
    const values = [];
    for (let line = this.findLast(name, 0); line !== 0; line = this.findLast(name, line)) {
      values.push(this.valueAt(line, name.length));
    }
    return values.reverse();
  }

  has(name: string): boolean {
    return this.findLast(name, 0) !== 0;
  }

  /** @internal Each name and then its value. */
  toList(): string[] {
    const list = [];
    for (const [name, value] of this) list.push(name, value);
    return list;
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

const CRLF_LENGTH = 2;

/**
 * Fields over `text`, which holds `name:value` lines that end in CRLF. `marks` holds where the
 * first line starts, and then for each line where its colon is and where the next one starts.
 */
export class FieldLines extends FieldList {
  readonly #text: string;
  readonly #marks: number[];

  constructor(text: string, marks: number[]) {
    super();
    this.#text = text;
    this.#marks = marks;
  }

  get size(): number {
    return this.#marks.length >> 1;
  }

  [Symbol.iterator](): Iterator<[string, string]> {
    const marks = this.#marks;
    const pairs: [string, string][] = [];
    for (let line = 1; line <= this.size; line++) {
      pairs.push([this.#text.slice(marks[2 * line - 2], marks[2 * line - 1]), this.valueAt(line)]);
    }
    return pairs.values();
  }

  protected findLast(name: string, before: number): number {
    const marks = this.#marks;
    for (let line = before === 0 ? this.size : before - 1; line > 0; line--) {
      const start = marks[2 * line - 2];
      const fits = marks[2 * line - 1] - start === name.length;
      if (fits && matchesAt(this.#text, start, name)) return line;
    }
    return 0;
  }

  protected valueAt(line: number): string {
    const marks = this.#marks;
    return trimBlanks(this.#text, marks[2 * line - 1] + 1, marks[2 * line] - CRLF_LENGTH);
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
