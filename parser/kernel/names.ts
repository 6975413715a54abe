// Field names that earlier heads have had, found by their bytes in the kernel's memory. Such a name
// needs no new string, and V8 has hashed it already (bench case `applications`).

const SLOT_BITS = 9;
const WORDS_IN_SLOT = 8;
const LONGEST_NAME = 4 * WORDS_IN_SLOT;
/** Two names that share a slot would otherwise drive each other out in every head. */
const MISSES_TO_REPLACE = 64;

/** Gives the name of `length` bytes at `at`, which `text` has at `start`. ": " must follow it. */
type NameAt = (at: number, length: number, text: string, start: number) => string;

export function nameTable(memory: DataView): NameAt {
  const names = new Array<string>(1 << SLOT_BITS).fill('');
  const words = new Int32Array(WORDS_IN_SLOT << SLOT_BITS);
  let misses = 0;

  function learn(slot: number, at: number, name: string): string {
    if (names[slot] !== '' && ++misses % MISSES_TO_REPLACE !== 0) return name;
    for (let word = 0; 4 * word < name.length; word++) {
      words[slot * WORDS_IN_SLOT + word] = wordAt(at, name.length, word);
    }
    // As a key it becomes V8's own copy, which keeps no head alive.
    [names[slot]] = Object.keys({ [name]: 0 });
    return names[slot];
  }

  /** The last word may overlap the one before, so that it ends before the value. */
  const wordAt = (at: number, length: number, word: number): number =>
    memory.getInt32(at + Math.min(4 * word, length - 2), true);

  return (at, length, text, start) => {
    if (length < 2 || length > LONGEST_NAME) return text.slice(start, start + length);
    const ends = memory.getInt32(at, true) + 31 * memory.getUint16(at + length - 2, true) + length;
    const slot = Math.imul(ends, 0x9e3779b1) >>> (32 - SLOT_BITS);
    let isKnown = names[slot].length === length;
    for (let word = 0; isKnown && 4 * word < length; word++) {
      isKnown = words[slot * WORDS_IN_SLOT + word] === wordAt(at, length, word);
    }
    return isKnown ? names[slot] : learn(slot, at, text.slice(start, start + length));
  };
}
