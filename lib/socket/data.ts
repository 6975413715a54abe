// Checks what a caller gives to be written.

import { invalidArgument } from '../../parser/errors.js';
import { typeName } from '../../parser/values.js';
import { type Binary, bytesOf, optionChecker } from '../io/arguments.js';
import type { FileRange } from '../io/files/source.js';
import { TRANSFER_NAMES, type Transfer } from '../io/loop/progress.js';

export const checkWriteOptions = optionChecker<Transfer & FileRange>('A write call', {
  ...TRANSFER_NAMES,
  offset: true,
  length: true,
});

export function checkBytes(data: Binary): Uint8Array {
  const bytes = bytesOf(data as unknown);
  if (bytes !== undefined) return bytes;
  throw invalidArgument(`data must be a string or bytes, not ${typeName(data)}`);
}

/** `text` without its line ending, or anything after a NUL. */
export function oneLine(text: string): string {
  if (typeof text !== 'string') throw invalidArgument('A line must be a string');
  if (!/[\0\r\n]/.test(text)) return text;
  const line = text.split('\0', 1)[0].replace(/(\r\n|\r|\n)$/, '');
  if (/[\r\n]/.test(line)) throw invalidArgument('A line must not have a line break inside it');
  return line;
}
