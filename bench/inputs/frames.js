// The frames of the benchmarks: a length of four bytes, a number of four, and filling.

export const FRAME_BYTES = 64;

/**
 * Frames numbered from 0.
 * @param {number} count
 * @returns {Buffer}
 */
export function numberedFrames(count) {
  const bytes = Buffer.alloc(count * FRAME_BYTES, 'x');
  for (let n = 0; n < count; n++) {
    bytes.writeUInt32BE(FRAME_BYTES - 4, n * FRAME_BYTES);
    bytes.writeUInt32BE(n, n * FRAME_BYTES + 4);
  }
  return bytes;
}
