// The encodings that a part may have for mail's sake (RFC 2045 §6). RFC 7578 §4.7 deprecates them,
// but mail libraries and Google's clients still send them.

import type { Chunks, CodedInput } from './coded-input.js';
import type { Format } from './compression.js';

/** Gives `decode` the input as latin1 text, up to where `safeEnd` says that it can be cut. */
async function* inPieces(
  input: CodedInput,
  clean: (text: string) => string,
  safeEnd: (text: string) => number,
  decode: (text: string) => Buffer,
): Chunks {
  let held = '';
  for (let isOver = false; !isOver; ) {
    const bytes = await input.next();
    isOver = bytes.length === 0;
    const text = held + clean(bytes.toString('latin1'));
    const end = isOver ? text.length : safeEnd(text);
    held = text.slice(end);
    const decoded = decode(text.slice(0, end));
    if (decoded.length > 0) yield decoded;
  }
}

/** RFC 2045 §6.8, but stricter: skipping other characters would turn any bytes into some file. */
function fromBase64(text: string): Buffer {
  if (/[^\w+/=-]/.test(text)) throw new Error('it has a character that base64 lacks');
  // Some senders encode each block by itself, so padding may be followed by more.
  const runs = text.split(/=+/);
  if (runs.some((run) => run.length % 4 === 1)) throw new Error('it ends within a byte');
  return Buffer.concat(runs.map((run) => Buffer.from(run, 'base64')));
}

export const base64: Format = {
  member: (input) =>
    inPieces(
      input,
      (text) => text.replace(/[ \t\r\n]+/g, ''),
      (text) => text.length - ((text.length - 1 - text.lastIndexOf('=')) % 4),
      fromBase64,
    ),
};

const LINE_LENGTH = 76;
const ESCAPE = /=(?:([\da-f]{2})|[ \t]{0,76}\r?\n)/gi;

/** RFC 2045 §6.7. As it advises, an equals sign that starts no escape stands for itself. */
function fromQuotedPrintable(text: string): Buffer {
  const byteOf = (_escape: string, hex?: string): string =>
    hex === undefined ? '' : String.fromCharCode(Number.parseInt(hex, 16));
  return Buffer.from(text.replace(ESCAPE, byteOf), 'latin1');
}

/** Stops before an escape that may be unfinished. */
function beforeLastEscape(text: string): number {
  const at = text.lastIndexOf('=');
  return at >= 0 && at > text.length - LINE_LENGTH - 3 ? at : text.length;
}

export const quotedPrintable: Format = {
  member: (input) => inPieces(input, (text) => text, beforeLastEscape, fromQuotedPrintable),
};
