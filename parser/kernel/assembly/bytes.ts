// Classifies bytes 16 at a time. No class holds NUL, and a NUL follows the input, so no loop needs
// a bound, and whatever an earlier scan left beyond the input decides nothing.

// A class of ASCII bytes is a table by low nibble, with one bit for each high nibble.
/** tchar (RFC 9110 §5.6.2). */
export const TOKEN = memory.data<u8>(
  [0xe8, 0xfc, 0xf8, 0xfc, 0xfc, 0xfc, 0xfc, 0xfc, 0xf8, 0xf8, 0xf4, 0x54, 0xd0, 0x54, 0xf4, 0x70],
  16,
);
/** Letters, digits and `-.:[]_`: what nearly every Host is made of. */
export const HOST = memory.data<u8>(
  [0xa8, 0xf8, 0xf8, 0xf8, 0xf8, 0xf8, 0xf8, 0xf8, 0xf8, 0xf8, 0xf8, 0x70, 0x50, 0x74, 0x54, 0x70],
  16,
);
const HIGH_NIBBLE_BIT = memory.data<u8>([1, 2, 4, 8, 16, 32, 64, 128, 0, 0, 0, 0, 0, 0, 0, 0], 16);

/** The byte at `at` in every lane. V8 builds a vector constant anew at each use, which costs more. */
@inline
export function lanes(at: usize): v128 {
  return v128.load8_splat(at);
}

const LOW_NIBBLE = memory.data<u8>([15]);
const ONE = memory.data<u8>([1]);
const AFTER_SPACE = memory.data<u8>([0x21]);
const DEL = memory.data<u8>([0x7f]);
export const CASE_BIT = memory.data<u8>([0x20]);

/** The address of the first byte from `start` on that is not in the class `table`. */
@inline
export function skipClass(start: usize, table: usize): usize {
  const nibble = lanes(LOW_NIBBLE);
  let at = start;
  while (true) {
    const bytes = v128.load(at);
    const rows = i8x16.swizzle(v128.load(table), v128.and(bytes, nibble));
    const high = v128.and(i16x8.shr_u(bytes, 4), nibble);
    const bits = i8x16.swizzle(v128.load(HIGH_NIBBLE_BIT), high);
    const stops = i8x16.bitmask(i8x16.eq(v128.and(rows, bits), i8x16.splat(0)));
    if (stops !== 0) return at + ctz(stops);
    at += 16;
  }
}

/** The address of the first byte from `start` on that is DEL, or at most `highest`. */
@inline
export function skipAbove(start: usize, highest: i8): usize {
  const limit = i8x16.splat(highest);
  let at = start;
  while (true) {
    const bytes = v128.load(at);
    const isDel = i8x16.eq(bytes, lanes(DEL));
    const stops = i8x16.bitmask(v128.or(i8x16.le_u(bytes, limit), isDel));
    if (stops !== 0) return at + ctz(stops);
    at += 16;
  }
}

/** Adding 1 makes DEL and all above it negative or 0, so one signed comparison finds them too. */
@inline
function unprintable16(bytes: v128, one: v128, limit: v128): u64 {
  return <u32>i8x16.bitmask(i8x16.lt_s(i8x16.add(bytes, one), limit));
}

/** A bit for each of the 64 bytes at `at` that is not printable ASCII. */
@inline
export function unprintable(at: usize): u64 {
  const one = lanes(ONE);
  const limit = lanes(AFTER_SPACE);
  return (
    unprintable16(v128.load(at), one, limit) |
    (unprintable16(v128.load(at, 16), one, limit) << 16) |
    (unprintable16(v128.load(at, 32), one, limit) << 32) |
    (unprintable16(v128.load(at, 48), one, limit) << 48)
  );
}
