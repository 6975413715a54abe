// Spots the fields that decide framing, and reads their everyday values.
// Anything else is RARE: parser/http/traits.ts holds the full rules.

import { CASE_BIT, HOST, lanes, skipClass } from './bytes';
import {
  CHUNKED,
  CLOSE,
  CONTENT_LENGTH_AT,
  HAS_CONTENT_ENCODING,
  HAS_EXPECT,
  HAS_HOST,
  HAS_KEEP_ALIVE,
  HAS_LENGTH,
  KEEP_ALIVE,
} from './layout';

export const RARE = 1 << 30;

/**
 * Whether the bytes at `at` spell `word` (lower case, at most 16 letters) in any case.
 * Setting bit 5 would also turn CR into `-`, but the line is known to hold none.
 */
@inline
function spells(at: usize, word: string): bool {
  const units = changetype<usize>(word); // UTF-16
  const letters = i8x16.narrow_i16x8_u(v128.load(units), v128.load(units, 16));
  const wrong = i8x16.ne(v128.or(v128.load(at), lanes(CASE_BIT)), letters);
  return ctz(i8x16.bitmask(wrong)) >= word.length;
}

@inline
function lengthTrait(value: usize, end: usize): i32 {
  if (value === end || end - value > 9) return RARE; // nine digits fit a word
  let length: u32 = 0;
  for (let at = value; at < end; at++) {
    const digit = <u32>load<u8>(at) - 0x30;
    if (digit > 9) return RARE;
    length = length * 10 + digit;
  }
  store<u32>(CONTENT_LENGTH_AT, length);
  return HAS_LENGTH;
}

@inline
function connectionTrait(value: usize, end: usize): i32 {
  if (end - value === 10 && spells(value, 'keep-alive')) return KEEP_ALIVE;
  return end - value === 5 && spells(value, 'close') ? CLOSE : RARE;
}

/** A bit for each first letter of the names below: c, e, h, k, t and u. */
const INITIALS = (1 << 3) | (1 << 5) | (1 << 8) | (1 << 11) | (1 << 20) | (1 << 21);

@inline
export function mayHaveTrait(name: usize): bool {
  return ((INITIALS >> (<i32>load<u8>(name) & 31)) & 1) !== 0;
}

/** The trait of one tidy field line, or 0. */
@inline
export function traitOf(name: usize, nameLength: i32, end: usize): i32 {
  const value = name + nameLength + 2;
  switch (nameLength) {
    case 4:
      if (!spells(name, 'host')) return 0;
      return skipClass(value, HOST) === end ? HAS_HOST : RARE;
    case 6:
      return spells(name, 'expect') ? HAS_EXPECT : 0;
    case 7:
      return spells(name, 'upgrade') ? RARE : 0;
    case 10:
      if (spells(name, 'connection')) return connectionTrait(value, end);
      return spells(name, 'keep-alive') ? HAS_KEEP_ALIVE : 0;
    case 14:
      return spells(name, 'content-length') ? lengthTrait(value, end) : 0;
    case 16:
      return spells(name, 'content-encoding') ? HAS_CONTENT_ENCODING : 0;
    case 17:
      if (!spells(name, 'transfer-') || !spells(name + 9, 'encoding')) return 0;
      return end - value === 7 && spells(value, 'chunked') ? CHUNKED : RARE;
    default:
      return 0;
  }
}
