// Finds a multipart delimiter with the kernel, at a speed that hardly depends on the input.

import { DELIMITER_AT, SEARCHED_AT, SEARCHED_BYTES } from './assembly/layout.js';
import { instance } from './kernel.js';

/** Where the first whole `delimiter` starts in `input`, from `from` on; or -1. */
export function search(input: Buffer, from: number, delimiter: Buffer): number {
  if (instance === undefined) return input.indexOf(delimiter, from);
  const memory = new Uint8Array(instance.memory.buffer);
  const { length } = delimiter;
  memory.set(delimiter, DELIMITER_AT);
  // The pieces overlap, so that none of them cuts the delimiter.
  for (let at = from; at + length <= input.length; at += SEARCHED_BYTES - length + 1) {
    const piece = input.subarray(at, at + SEARCHED_BYTES);
    memory.set(piece, SEARCHED_AT);
    const found = instance.findDelimiter(SEARCHED_AT, SEARCHED_AT + piece.length, length);
    if (found !== 0) return at + found - SEARCHED_AT;
  }
  return -1;
}
