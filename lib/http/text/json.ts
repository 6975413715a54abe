// Writes and reads JSON bodies, for the client and the server.

import { invalidArgument, messageOf, WireError } from '../../../parser/errors.js';
import type { Fields } from '../../../parser/http/fields.js';
import { decodeJsonText } from './text.js';

/** `value` as JSON text. Throws INVALID_ARGUMENT if it has no such form. */
export function writeJson(value: unknown): string {
  let text: string | undefined;
  try {
    text = JSON.stringify(value);
  } catch (cause) {
    const message = `The value cannot be sent as JSON: ${messageOf(cause)}`;
    throw new WireError('INVALID_ARGUMENT', message, { cause });
  }
  if (text === undefined) throw invalidArgument(`JSON has no form for ${typeof value}`);
  return text;
}

/** The value in a body. Throws DECODE with a message that starts with `subject`: 'The body'. */
export function readJson(bytes: Buffer, headers: Fields, subject: string): unknown {
  // Nearly all JSON is plain UTF-8, which needs no look at the Content-Type.
  const plain = bytes.toString();
  if (!plain.includes('\ufffd')) {
    try {
      return JSON.parse(plain);
    } catch {
      // It may have a byte-order mark, or be in a wide charset.
    }
  }
  const text = decodeJsonText(bytes, headers.get('content-type'));
  try {
    return JSON.parse(text);
  } catch (error) {
    // The parser's error quotes the body, which may hold credentials, so it is not even the cause.
    const where = / at position \d+(?= \(line [^"]*$|$)/.exec(messageOf(error))?.[0] ?? '';
    const why = text === '' ? ': it is empty' : where;
    throw new WireError('DECODE', `${subject} is not JSON${why}`);
  }
}
