// The text of a form, in whichever charset the form says that it is.

import type { Fields } from '../../../parser/http/fields.js';
import type { MultipartLimits } from '../../../parser/multipart/parser.js';
import { countOption } from '../../../parser/values.js';
import { charsetFor, UTF_8 } from '../../http/text/charset.js';
import { readContentType } from '../../http/text/content-type.js';
import { decodeAs } from '../../http/text/text.js';
import { clientFault } from '../faults.js';
import { parseUrlEncoded } from '../target.js';

/** A browser fills a hidden input of this name with the form's charset (RFC 7578 §4.6). */
export const CHARSET_FIELD = '_charset_';

const MAX_PARTS = 10_000;

export function tooLarge(what: string, option: string, limit: number): Error {
  return clientFault(413, 'LIMIT_EXCEEDED', `${what} exceeds ${option} (${limit})`);
}

/** A label for a whole form. As in browsers, UTF-16 means UTF-8: a form's syntax is ASCII. */
export function formLabel(label: string | null | undefined): string | undefined {
  if (!label) return undefined;
  return charsetFor(label)?.name.startsWith('utf') ? UTF_8.name : label;
}

/** Reads application/x-www-form-urlencoded. */
export function urlEncodedFields(
  bytes: Buffer,
  headers: Fields,
  limits: MultipartLimits,
): URLSearchParams {
  const maxParts = countOption('maxParts', limits.maxParts, MAX_PARTS);
  const maxFieldBytes = countOption('maxFieldBytes', limits.maxFieldBytes, Infinity);
  const text = bytes.toString('latin1');
  // Counted first: millions of tiny fields would take far more memory than their bytes.
  let count = 0;
  for (const _field of text.matchAll(/[^&]+/g)) {
    if (++count > maxParts) throw tooLarge('The form', 'maxParts', maxParts);
  }
  let fields = parseUrlEncoded(text);
  // A script that sends a page's form names the charset that it used, and leaves the field stale.
  const { charset } = readContentType(headers.get('content-type'));
  const label = formLabel(charset ?? fields.get(CHARSET_FIELD));
  if (label !== undefined && (label !== UTF_8.name || hasReplacement(fields))) {
    fields = fieldsIn(label, text);
  }
  for (const value of fields.values()) {
    if (Buffer.byteLength(value) > maxFieldBytes) {
      throw tooLarge('A field', 'maxFieldBytes', maxFieldBytes);
    }
  }
  return fields;
}

function hasReplacement(fields: URLSearchParams): boolean {
  return [...fields].some((field) => field.some((text) => text.includes('\ufffd')));
}

/** The bytes that URL-encoded text stands for. Not `replace`: it may hold millions of escapes. */
function unescaped(text: string): Buffer {
  const bytes = Buffer.allocUnsafe(text.length);
  let length = 0;
  for (let at = 0; at < text.length; at++) {
    const hex = text[at] === '%' ? text.slice(at + 1, at + 3) : '';
    if (hex !== '' && /^[\da-f]{2}$/i.test(hex)) {
      bytes[length++] = Number.parseInt(hex, 16);
      at += 2;
    } else bytes[length++] = text[at] === '+' ? 0x20 : text.charCodeAt(at);
  }
  return bytes.subarray(0, length);
}

function fieldsIn(label: string, text: string): URLSearchParams {
  const decode = (escaped: string): string => decodeAs(unescaped(escaped), label, true);
  const fields = new URLSearchParams();
  for (const [, name, value] of text.matchAll(/(?=[^&])([^&=]*)=?([^&]*)/g)) {
    fields.append(decode(name), decode(value));
  }
  return fields;
}
