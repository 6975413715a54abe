// Seeded choices and mutations for the fuzz targets. Bytes are latin1 strings throughout.

const TELLING_BYTES = '\0\t\n\r "%,-.019:;=\\afAF\x7f\x80\xa0\xff';

export class Random {
  #state;

  constructor(seed) {
    this.#state = Math.imul(seed, 0x2c1b3c6d) ^ Math.floor(seed / 2 ** 32);
  }

  /** A whole number from 0 to `limit` - 1. */
  below(limit) {
    // A counter, scrambled by multiplying and shifting: neighbouring seeds share nothing.
    this.#state = (this.#state + 0x9e3779b9) | 0;
    let bits = Math.imul(this.#state ^ (this.#state >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return Math.floor((((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32) * limit);
  }

  /** True once in `times`. */
  oneIn(times) {
    return this.below(times) === 0;
  }

  /** An element of an array, or a character of a string. */
  pick(choices) {
    return choices[this.below(choices.length)];
  }

  /** From `min` to `max` results of `make`. */
  list(min, max, make) {
    const results = [];
    for (let left = min + this.below(max - min + 1); left > 0; left--) results.push(make());
    return results;
  }

  /** From `min` to `max` characters of `alphabet`, or of any byte without one. */
  text(min, max, alphabet) {
    let text = '';
    for (let left = min + this.below(max - min + 1); left > 0; left--) {
      text += alphabet ? this.pick(alphabet) : String.fromCharCode(this.below(256));
    }
    return text;
  }

  /** `text` as it is, in lower case, in upper case or mixed. */
  anyCase(text) {
    if (this.oneIn(2)) return text;
    if (this.oneIn(2)) return this.oneIn(2) ? text.toLowerCase() : text.toUpperCase();
    return text.replace(/[a-z]/g, (letter) => (this.oneIn(2) ? letter.toUpperCase() : letter));
  }

  /** `text` after one to three small edits. `words` are pieces of the format, to splice in. */
  mutate(text, words = ['\r\n']) {
    let result = text;
    for (let edits = 1 + this.below(3); edits > 0; edits--) result = this.#edit(result, words);
    return result;
  }

  /** `text` in pieces: a few, or now and then very many. */
  cut(text) {
    const longest = this.oneIn(8) ? 3 : text.length;
    const pieces = [];
    for (let at = 0; at < text.length; at += pieces.at(-1).length) {
      pieces.push(text.slice(at, at + 1 + this.below(longest)));
    }
    return pieces;
  }

  #edit(text, words) {
    let at = this.below(text.length + 1);
    // Formats are most fragile where their lines end.
    if (this.oneIn(3)) at = Math.max(0, text.indexOf('\n', at) + 2 - this.below(5));
    const splice = (removed, added) => text.slice(0, at) + added + text.slice(at + removed);
    switch (this.below(8)) {
      case 0:
        return splice(this.below(2), this.text(1, 1));
      case 1:
      case 2:
        return splice(this.below(2), this.pick(TELLING_BYTES));
      case 3:
        return splice(this.oneIn(2) ? 1 : this.below(16), '');
      case 4: {
        const from = this.below(text.length);
        return splice(0, text.slice(from, from + this.below(48)));
      }
      case 5:
        return this.oneIn(2) ? text.slice(0, at) : splice(0, text.slice(at, at + 1).repeat(40));
      default:
        return splice(this.below(2), this.pick(words));
    }
  }
}
