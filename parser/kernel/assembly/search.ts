// Finds a multipart delimiter, by looking for its first and last bytes at 64 places at a time.

import { lanes } from './bytes';
import { DELIMITER_AT } from './layout';

/** Which of the 16 places from `at` have `first`, and `last` at `distance` after it. */
@inline
function candidates(at: usize, distance: usize, first: v128, last: v128): v128 {
  return v128.and(i8x16.eq(v128.load(at), first), i8x16.eq(v128.load(at + distance), last));
}

@inline
function standsAt(at: usize, length: usize): bool {
  for (let done: usize = 0; done < length; done += 16) {
    const wrong = i8x16.bitmask(i8x16.ne(v128.load(at + done), v128.load(<usize>DELIMITER_AT + done)));
    if (wrong !== 0) return done + <usize>ctz(wrong) >= length;
  }
  return true;
}

/** The address of the first whole delimiter of `length` bytes from `start` to `end`, or 0. */
export function findDelimiter(start: usize, end: usize, length: usize): usize {
  const distance = length - 1;
  const first = lanes(DELIMITER_AT);
  const last = lanes(<usize>DELIMITER_AT + distance);
  for (let block = start; block + length <= end; block += 64) {
    const a = candidates(block, distance, first, last);
    const b = candidates(block + 16, distance, first, last);
    const c = candidates(block + 32, distance, first, last);
    const d = candidates(block + 48, distance, first, last);
    if (!v128.any_true(v128.or(v128.or(a, b), v128.or(c, d)))) continue;
    const low = <u32>(i8x16.bitmask(a) | (i8x16.bitmask(b) << 16));
    const high = <u32>(i8x16.bitmask(c) | (i8x16.bitmask(d) << 16));
    for (let places = <u64>low | (<u64>high << 32); places !== 0; places &= places - 1) {
      const at = block + <usize>ctz(places);
      if (at + length <= end && standsAt(at, length)) return at;
    }
  }
  return 0;
}
