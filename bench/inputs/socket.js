// The mebibyte that the socket benchmarks send over and over.

import { FRAME_BYTES, numberedFrames } from './frames.js';

export const MIB = 2 ** 20;

/**
 * Log lines of 20 to 140 bytes that end in CRLF.
 * @param {string} word
 * @returns {Buffer}
 */
function lines(word) {
  let text = '';
  for (let count = 0, size = 0; size < MIB - 200; count++) {
    const line = `${count} GET /items/${(count * 7919) % 1000} ${`${word} `.repeat((count * 31) % 20)}\r\n`;
    size += Buffer.byteLength(line);
    text += line;
  }
  return Buffer.from(text);
}

export const BLOCKS = {
  ascii: () => lines('value'),
  utf8: () => lines('größe'),
  frames: () => numberedFrames(MIB / FRAME_BYTES),
  bytes: () =>
    Buffer.from(Uint32Array.from({ length: MIB / 4 }, (_, at) => Math.imul(at, 0x9e3779b1)).buffer),
};
