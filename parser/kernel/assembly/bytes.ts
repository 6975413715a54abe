// Finds the end of a run of bytes of one class, 16 or 32 bytes at a time.
// No class holds NUL, and a NUL follows the input, so no loop needs a bound.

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

/** The address of the first byte from `start` on that is not in the class `table`. */
export function skipClass(start: usize, table: usize): usize {
  let at = start;
  while (true) {
    const bytes = v128.load(at);
    const rows = i8x16.swizzle(v128.load(table), v128.and(bytes, i8x16.splat(15)));
    const bits = i8x16.swizzle(v128.load(HIGH_NIBBLE_BIT), i8x16.shr_u(bytes, 4));
    const stops = i8x16.bitmask(i8x16.eq(v128.and(rows, bits), i8x16.splat(0)));
    if (stops !== 0) return at + ctz(stops);
    at += 16;
  }
}

function stopsIn(bytes: v128, highest: v128): i32 {
  return i8x16.bitmask(v128.or(i8x16.le_u(bytes, highest), i8x16.eq(bytes, i8x16.splat(0x7f))));
}

/** The address of the first byte from `start` on that is DEL, or at most `highest`. */
export function skipAbove(start: usize, highest: i8): usize {
  const limit = i8x16.splat(highest);
  let at = start;
  while (true) {
    const stops = stopsIn(v128.load(at), limit) | (stopsIn(v128.load(at, 16), limit) << 16);
    if (stops !== 0) return at + ctz(stops);
    at += 32;
  }
}
