// Field names that have been checked, each with its lower case and the last value that it was sent
// with. A service uses the same few again and again, and Node works them out each time.

/** Past this many, a peer is making names up, and we start afresh. */
const MOST_NAMES = 1000;
const LONGEST_NAME = 64;
/** RFC 9110 §5.1 */
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
/** RFC 9110 §5.5 */
const BAD_VALUE = /[^\t\x20-\x7e\x80-\xff]/;
/** Node's head depends on these in ways that are left to it. */
const RULED =
  /^(connection|transfer-encoding|date|expect|trailer|keep-alive|content-disposition|cookie)$/;

const known = new Map<string, FieldName>();

export class FieldName {
  readonly text: string;
  /** The same name in lower case, which may be this one. */
  readonly lower: FieldName;
  readonly role: 'plain' | 'length' | 'ruled';
  /** The count of the last request that had it. */
  seenIn = 0;
  readonly #label: string;
  #value: unknown = '';
  #line: string | undefined;

  constructor(text: string) {
    // As a key it becomes V8's own copy, which is quick to look up and keeps no head alive.
    [this.text] = Object.keys({ [text]: 0 });
    const lower = text.toLowerCase();
    this.lower = lower === text ? this : (known.get(lower) ?? new FieldName(lower));
    this.role = RULED.test(lower) ? 'ruled' : lower === 'content-length' ? 'length' : 'plain';
    this.#label = `${this.text}: `;
    known.set(this.text, this);
  }

  /** Whether `value` is a number, or text that a field may hold. */
  accepts(value: unknown): boolean {
    if (value === this.#value) return true;
    if (typeof value === 'string' ? BAD_VALUE.test(value) : typeof value !== 'number') return false;
    this.#value = value;
    this.#line = undefined;
    return true;
  }

  /** The field line for the value that was last accepted. */
  get line(): string {
    this.#line ??= `${this.#label}${this.#value}\r\n`;
    return this.#line;
  }
}

/** Undefined unless `text` is a valid name of a usual length. */
export function fieldName(text: string): FieldName | undefined {
  return known.get(text) ?? learn(text);
}

function learn(text: string): FieldName | undefined {
  if (typeof text !== 'string' || text.length > LONGEST_NAME || !TOKEN.test(text)) return undefined;
  if (known.size < MOST_NAMES) return new FieldName(text);
  // Undefined, since a head that is being read would lose track of its repeats.
  known.clear();
  return undefined;
}
