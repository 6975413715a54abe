// The fields of a head that the kernel took. One string holds its index and then the head, so
// nothing is copied for a field until it is read. The kernel's layout.ts describes the index.

import * as layout from '../kernel/assembly/layout.js';
import { kernel } from '../kernel/kernel.js';
import { FieldList } from './fields.js';
import { matchesAt } from './tokens.js';

// V8 folds these into the code, as it does not imports.
const { BUCKETS, ENTRY_BYTES, ENTRY_LINK, ENTRY_NAME_LENGTH } = layout;
const COLON_SPACE_LENGTH = 2;
const CRLF_LENGTH = 2;

const entryOf = (head: number, line: number): number => head - BUCKETS - ENTRY_BYTES * line;

const startOf = (text: string, head: number, entry: number): number =>
  head + (text.charCodeAt(entry) | (text.charCodeAt(entry + 1) << 8));

/** Not a generator: V8 can inline this into a `for of`, and then allocates no pairs. */
class Pairs implements IterableIterator<[string, string]> {
  readonly #text: string;
  readonly #head: number;
  #entry: number;
  #start: number;

  constructor(text: string, head: number) {
    this.#text = text;
    this.#head = head;
    this.#entry = entryOf(head, 1);
    this.#start = startOf(text, head, this.#entry);
  }

  next(): IteratorResult<[string, string]> {
    const text = this.#text;
    const done = this.#entry === 0;
    let value: [string, string] | undefined;
    if (!done) {
      const start = this.#start;
      const colon = start + text.charCodeAt(this.#entry + ENTRY_NAME_LENGTH);
      this.#entry -= ENTRY_BYTES;
      this.#start = startOf(text, this.#head, this.#entry);
      value = [
        text.slice(start, colon),
        text.slice(colon + COLON_SPACE_LENGTH, this.#start - CRLF_LENGTH),
      ];
    }
    return { done, value } as IteratorResult<[string, string]>;
  }

  [Symbol.iterator](): this {
    return this;
  }
}

export class IndexedFields extends FieldList {
  readonly #text: string;
  readonly #head: number;
  readonly #scan: number;

  /** `head` is where the index ends in `text`, and the head starts. `scan` is the kernel's count. */
  constructor(text: string, head: number, scan: number) {
    super();
    this.#scan = scan;
    this.#text = text;
    this.#head = head;
  }

  get size(): number {
    return entryOf(this.#head, 1) / ENTRY_BYTES;
  }

  [Symbol.iterator](): Iterator<[string, string]> {
    return new Pairs(this.#text, this.#head);
  }

  /** Most look-ups come at once, while the kernel still has the bytes, which are quicker to read. */
  override get(name: string): string | undefined {
    const value = kernel?.onlyValue(this.#scan, name, this.#text, this.#head);
    return value === null ? super.get(name) : value;
  }

  /** @internal */
  override toList(): string[] {
    return kernel?.list(this.#scan, this.#text, this.#head) ?? super.toList();
  }

  protected findLast(name: string, before: number): number {
    const text = this.#text;
    const head = this.#head;
    let link =
      before === 0 ? head - BUCKETS + (name.length % BUCKETS) : entryOf(head, before) + ENTRY_LINK;
    for (;;) {
      const line = text.charCodeAt(link);
      if (line === 0) return 0;
      const entry = entryOf(head, line);
      const fits = text.charCodeAt(entry + ENTRY_NAME_LENGTH) === name.length;
      if (fits && matchesAt(text, startOf(text, head, entry), name)) return line;
      link = entry + ENTRY_LINK;
    }
  }

  protected valueAt(line: number, nameLength: number): string {
    const text = this.#text;
    const head = this.#head;
    const entry = entryOf(head, line);
    const start = startOf(text, head, entry) + nameLength + COLON_SPACE_LENGTH;
    return text.slice(start, startOf(text, head, entry - ENTRY_BYTES) - CRLF_LENGTH);
  }
}
