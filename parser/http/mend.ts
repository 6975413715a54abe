// The fields of lenient input, which may have bare LF, folds, blanks before a colon, and lines
// that are no field at all, such as a script's warnings.

import { type Fields, fieldsFrom } from './fields.js';
import type { Rules } from './rules.js';
import { trimBlanks } from './tokens.js';

/**
 * `marks` are as `FieldLines` describes, but a line with a bad name has its first wrong byte marked
 * in place of its colon. Returns the other lines and their marks. `text` starts at `offset`.
 */
export function mend(
  text: string,
  marks: number[],
  offset: number,
  rules: Rules,
): { marks: number[]; fields: Fields } {
  const kept: number[] = [];
  const pairs: [string, string][] = [];
  for (let at = 0; at < marks.length - 1; at += 2) {
    const [start, colon, end] = marks.slice(at, at + 3);
    if (colon > start && text[colon] === ':') {
      // RFC 9112 §5.2: a fold becomes a space.
      const pieces = text.slice(colon + 1, end).split(/\r?\n/);
      const words = pieces.map((piece) => trimBlanks(piece)).filter(Boolean);
      pairs.push([trimBlanks(text, start, colon), words.join(' ')]);
      kept.push(start, colon);
    } else if (mayDescribeBody(text.slice(start, end))) {
      // Without it we might end the body elsewhere than its sender does, or misread it.
      const cause = 'a line that is no field looks like one that says how to read the body';
      throw rules.refusal('INVALID_FIELD_NAME', cause, offset + colon);
    }
  }
  return { marks: [...kept, marks[marks.length - 1]], fields: fieldsFrom(pairs) };
}

function mayDescribeBody(line: string): boolean {
  const name = (/^:?([^:]*)/.exec(line)?.[1] ?? '').replace(/[^a-z]/gi, '');
  if (/content(length|encoding|range)|transferencoding/i.test(name)) return true;
  return /^contenttype/i.test(name) && /(charset|boundary)=/i.test(line);
}
