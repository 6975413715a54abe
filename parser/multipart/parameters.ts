// Reads `type; name=value; name="value"`: the shape of Content-Type (RFC 9110 §8.3.1) and of
// Content-Disposition (RFC 6266 §4.1).

import { isToken, trimBlanks } from '../http/tokens.js';

/** A field value, taken apart. */
export interface MediaType {
  /** What stands before the parameters, in lower case, such as `text/plain`. */
  type: string;
  /** Unquoted values by lower-case name. Of repeats, the first counts. */
  parameters: Map<string, string>;
  /** False if a parameter was repeated or unreadable, so that others may read it differently. */
  wellFormed: boolean;
}

/** Takes a value such as `text/plain; charset="utf-8"` apart. It never throws. */
export function parseMediaType(text: string): MediaType {
  // Browsers leave a backslash as it is ("C:\a.txt", "a\"), while others escape with it
  // ("a\"b.txt"). A value with escaped quotes makes no sense the first way, which tells them apart.
  const literal = read(text, false);
  if (literal.wellFormed || !text.includes('\\"')) return literal;
  return read(text, true);
}

function read(text: string, escapes: boolean): MediaType {
  let end = nextSemicolon(text, 0);
  const type = trimBlanks(text, 0, end).toLowerCase();
  const parameters = new Map<string, string>();
  let wellFormed = true;
  while (end < text.length) {
    const start = end + 1;
    end = nextSemicolon(text, start);
    const piece = text.slice(start, end);
    const equals = piece.indexOf('=');
    if (equals < 0) {
      if (piece.includes('"')) wellFormed = false;
      continue;
    }
    const name = trimBlanks(piece, 0, equals).toLowerCase();
    let value = trimBlanks(piece, equals + 1);
    if (value.startsWith('"')) {
      const open = text.indexOf('"', start + equals);
      const close = closingQuote(text, open + 1, escapes);
      end = nextSemicolon(text, close);
      if (close === text.length || trimBlanks(text, close + 1, end) !== '') wellFormed = false;
      value = text.slice(open + 1, close);
      if (escapes) value = value.replace(/\\(["\\])/g, '$1');
    } else if (value.includes('"')) {
      wellFormed = false;
    }
    if (isToken(name) && !parameters.has(name)) parameters.set(name, value);
    else wellFormed = false;
  }
  return { type, parameters, wellFormed };
}

function nextSemicolon(text: string, from: number): number {
  const at = text.indexOf(';', from);
  return at < 0 ? text.length : at;
}

function closingQuote(text: string, from: number, escapes: boolean): number {
  for (let at = from; at < text.length; at++) {
    if (text[at] === '"') return at;
    if (escapes && text[at] === '\\') at++;
  }
  return text.length;
}
