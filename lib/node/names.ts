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
const recent = new Array<FieldName | undefined>(512).fill(undefined);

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
  #isNew = true;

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
    this.#isNew = true;
    return true;
  }

  /** The field line for the value that was last accepted. */
  get line(): string {
    if (this.#isNew) {
      this.#isNew = false;
      return `${this.#label}${this.#value}\r\n`;
    }
    // It has come again. `join` makes one flat string, where `+` leaves pieces to gather each time.
    this.#line ??= [this.#label, this.#value, '\r\n'].join('');
    return this.#line;
  }
}

/** Undefined unless `text` is a valid name of a usual length. */
export function fieldName(text: string): FieldName | undefined {
  return known.get(text) ?? learn(text);
}

/** As `fieldName`, for text that was just cut from a head: V8 would leave JavaScript to hash it. */
export function parsedName(text: string): FieldName | undefined {
  const { length } = text;
  const slot = (31 * length + text.charCodeAt(0) + 7 * text.charCodeAt(length - 1)) % recent.length;
  const guess = recent[slot]?.text;
  if (guess?.length !== length || !isSame(guess, text)) recent[slot] = fieldName(text);
  return recent[slot];
}

function isSame(guess: string, text: string): boolean {
  // V8 copies a shorter slice, and compares it at once. For a longer one it would leave JavaScript.
  if (text.length < 13) return guess === text;
  for (let at = 0; at < text.length; at++)
    if (guess.charCodeAt(at) !== text.charCodeAt(at)) return false;
  return true;
}

function learn(text: string): FieldName | undefined {
  if (typeof text !== 'string' || text.length > LONGEST_NAME || !TOKEN.test(text)) return undefined;
  if (known.size < MOST_NAMES) return new FieldName(text);
  // Undefined, since a head that is being read would lose track of its repeats.
  known.clear();
  recent.fill(undefined);
  return undefined;
}
