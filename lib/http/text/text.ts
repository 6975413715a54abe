// Chooses the charset of a body, and reads the body as text by it.

import { isUtf8 } from 'node:buffer';
import { WireError } from '../../../parser/errors.js';
import { viewOf } from '../../../parser/values.js';
import { type Charset, charsetFor, isDamaged, UTF_8 } from './charset.js';
import { isJsonType, readContentType } from './content-type.js';

/** A label that names no charset, on bytes that are not UTF-8 either. */
export class UnknownCharset extends WireError {
  constructor(label: string) {
    const shown = JSON.stringify(label.slice(0, 40));
    super('DECODE', `The text is not UTF-8, and is in an unknown charset, ${shown}`);
  }
}

/** The longer marks come first: that of UTF-32LE starts with that of UTF-16LE. */
const MARKS: [label: string, mark: number[]][] = [
  ['utf-8', [0xef, 0xbb, 0xbf]],
  ['utf-32le', [0xff, 0xfe, 0, 0]],
  ['utf-32be', [0, 0, 0xfe, 0xff]],
  ['utf-16le', [0xff, 0xfe]],
  ['utf-16be', [0xfe, 0xff]],
];

/**
 * Decodes by the byte-order mark, else by the charset of `contentType`, else as UTF-8. Bytes that
 * break the mark or the label become U+FFFD, as in browsers, or with `isStrict` are DECODE.
 */
export function decodeText(
  bytes: Uint8Array,
  contentType: string | undefined,
  isStrict = false,
  fallbackLabel?: string,
): string {
  const view = viewOf(bytes);
  const { type, charset = fallbackLabel } = readContentType(contentType);
  const label = isJsonType(type) ? labelOfJson(view, charset) : charset;
  return decodeMarked(view, isStrict) ?? decodeAs(view, label, isStrict);
}

/** The text of a JSON body of any type. It is data, so a byte that cannot be read is DECODE. */
export function decodeJsonText(bytes: Buffer, contentType: string | undefined): string {
  const label = labelOfJson(bytes, readContentType(contentType).charset);
  return decodeMarked(bytes, true) ?? decodeAs(bytes, label ?? 'utf-8', true);
}

/** Decodes by `label`; as UTF-8 if there is none, or if it is unknown and the bytes are that. */
export function decodeAs(bytes: Buffer, label: string | undefined, isStrict: boolean): string {
  if (label === undefined) return bytes.toString();
  const charset = charsetFor(label) ?? assumeUtf8(bytes, label);
  const text = charset.decode(bytes);
  if (isStrict && isDamaged(text, bytes, charset)) {
    const advice = 'its Content-Type must name the charset that it is in';
    throw new WireError('DECODE', `The text is not valid ${charset.name}; ${advice}`);
  }
  return text;
}

/** A part's name or filename in the charset of `label`; undefined if it cannot be read so. */
export function decodeName(bytes: Buffer, label: string): string | undefined {
  const charset = charsetFor(label);
  const text = charset?.decode(bytes);
  return charset && !isDamaged(text as string, bytes, charset) ? text : undefined;
}

function assumeUtf8(bytes: Buffer, label: string): Charset {
  if (isUtf8(bytes)) return UTF_8;
  throw new UnknownCharset(label);
}

function decodeMarked(bytes: Buffer, isStrict: boolean): string | undefined {
  if (bytes[0] > 0 && bytes[0] < 0xef) return undefined;
  const found = MARKS.find(([, mark]) => mark.every((byte, at) => bytes[at] === byte));
  return found && decodeAs(bytes.subarray(found[1].length), found[0], isStrict);
}

/** JSON is UTF-8 (RFC 8259 §8.1), and is often mislabelled: the label counts only if it is not. */
function labelOfJson(bytes: Buffer, label: string | undefined): string | undefined {
  // It starts with ASCII and holds no NUL, so zeros show a wide charset (RFC 4627 §3).
  if (bytes[0] === 0) return bytes[1] === 0 ? 'utf-32be' : 'utf-16be';
  if (bytes[1] === 0) return bytes[2] === 0 && bytes[3] === 0 ? 'utf-32le' : 'utf-16le';
  // ISO-2022-JP would pass for UTF-8, but for its escapes.
  return label !== undefined && isUtf8(bytes) && !bytes.includes(0x1b) ? 'utf-8' : label;
}
