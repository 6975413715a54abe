// Field names that have been checked, each with its lower case and the last value that it was sent
// with. A service uses the same few again and again, and Node works them out each time.

/** Past this many, a peer is making names up, and we start afresh. */
const MOST_NAMES = 1000;
const LONGEST_NAME = 64;
/** RFC 9110 §5.1 */
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
/** RFC 9110 §5.5, less the bytes past ASCII, whose encoding Node chooses by the body. */
const ODD_VALUE = /[^\t\x20-\x7e]/;
/** Node's head depends on these in ways that are left to it. */
const RULED =
  /^(connection|transfer-encoding|date|expect|trailer|keep-alive|content-disposition|cookie)$/;

const known = new Map<string, FieldName>();

/** Fields that have been sent one after another with the same values, as security fields are. */
export class Run {
  next: Run | undefined;
  readonly #name: string;
  readonly #value: unknown;
  readonly #before: Run | undefined;
  #text: string | undefined;

  constructor(name: string, value: unknown, before?: Run) {
    this.#name = name;
    this.#value = value;
    this.#before = before;
  }

  /** Their lines. `join` makes one flat string, where `+` leaves pieces to gather each time. */
  get text(): string {
    if (this.#text !== undefined) return this.#text;
    const pieces: unknown[] = [];
    for (let run: Run | undefined = this; run; run = run.#before) {
      pieces.push('\r\n', run.#value, ': ', run.#name);
    }
    this.#text = pieces.reverse().join('');
    return this.#text;
  }

  /** Whether this is its last field. */
  endsWith(name: string, value: unknown): boolean {
    return name === this.#name && value === this.#value;
  }

  /** Makes `next`, with the value that `name` last accepted. */
  extend({ run }: FieldName): Run {
    this.next = new Run(run.#name, run.#value, this);
    return this.next;
  }
}

export class FieldName {
  readonly text: string;
  /** The same name in lower case, which may be this one. */
  readonly lower: FieldName;
  readonly role: 'plain' | 'length' | 'ruled';
  /** The count of the last request that had it. */
  seenIn = 0;
  readonly #label: string;
  #value: unknown = '';
  #run: Run | undefined;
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

  /** Whether `value` is a number, or text that an ordinary field may hold. */
  accepts(value: unknown): boolean {
    if (value === this.#value) return true;
    if (typeof value === 'string' ? ODD_VALUE.test(value) : typeof value !== 'number') return false;
    this.#value = value;
    this.#run = undefined;
    this.#isNew = true;
    return true;
  }

  /** Whether the value that was last accepted has been sent before. */
  get isSteady(): boolean {
    return !this.#isNew;
  }

  /** The run that starts with that value. */
  get run(): Run {
    this.#run ??= new Run(this.text, this.#value);
    return this.#run;
  }

  /** The field line for that value. */
  get line(): string {
    if (!this.#isNew) return this.run.text;
    this.#isNew = false;
    return `${this.#label}${this.#value}\r\n`;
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
