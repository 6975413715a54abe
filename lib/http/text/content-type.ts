// Reads a Content-Type as the Fetch Standard extracts a MIME type, so a repeated field is no error.

import { isToken, trimBlanks } from '../../../parser/http/tokens.js';
import { parseMediaType } from '../../../parser/multipart/parameters.js';

export interface ContentType {
  /** Such as `text/plain`, in lower case; '' if there is none. */
  type: string;
  /** The label, as it was sent. */
  charset: string | undefined;
  /** The value that counted, with its parameters. */
  text: string;
}

/** A run of anything but commas, which may stand in quotes. */
const LIST_ITEM = /(?:[^",]+|"(?:[^"\\]+|\\.?)*"?)+/g;

/** `field` has its repeats joined by commas. The last valid one counts. */
export function readContentType(field = ''): ContentType {
  if (!field.includes(',')) return readOne(field);
  const items = field.match(LIST_ITEM) ?? [];
  let found: ContentType | undefined;
  let inherited: string | undefined;
  for (const item of items) {
    const next = readOne(item);
    if (isValid(next.type)) {
      if (next.type !== found?.type) inherited = next.charset;
      next.charset ??= inherited;
      found = next;
    } else if (found?.type.startsWith('multipart/') && /^\S/.test(item)) {
      // A boundary may hold a comma (RFC 2046 §5.1.1), and not every sender quotes it.
      found.text += `,${item}`;
    }
  }
  return found ?? readOne(items[0] ?? '');
}

function readOne(text: string): ContentType {
  if (!text.includes(';'))
    return { type: trimBlanks(text).toLowerCase(), charset: undefined, text };
  const { type, parameters } = parseMediaType(text);
  return { type, charset: parameters.get('charset') || undefined, text };
}

function isValid(type: string): boolean {
  const halves = type.split('/');
  return halves.length === 2 && halves.every(isToken) && type !== '*/*';
}

/** As the MIME Sniffing Standard defines a JSON type. */
export function isJsonType(type: string): boolean {
  return type === 'application/json' || type === 'text/json' || type.endsWith('+json');
}

/** Types that senders put on a form's text fields, meaning the form as a whole. */
const FORM_TYPES = ['application/x-www-form-urlencoded', 'multipart/form-data'];

/** Whether a part of this type is text, JSON or XML. One with no valid type is (RFC 7578 §4.4). */
export function isTextType(type: string): boolean {
  if (type === '' || /^text\/|[/+]xml$/.test(type)) return true;
  return isJsonType(type) || FORM_TYPES.includes(type) || !isValid(type);
}
