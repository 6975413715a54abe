// Takes a request target apart (RFC 9112 §3.2), and reads URL-encoded text.

import { ABSOLUTE_FORM } from '../http/request-rules.js';

const NOT_ASCII = /[\x80-\xff]/;
const PERCENT = 0x25;
const HEX_DIGITS = Buffer.from('0123456789ABCDEF');

/** Percent-encodes the bytes above 0x7F of latin1 text, so that they decode as UTF-8. */
function asAscii(text: string): string {
  if (!NOT_ASCII.test(text)) return text;
  // Not `replace`: a form may hold millions of them.
  const escaped = Buffer.allocUnsafe(3 * text.length);
  let length = 0;
  for (let at = 0; at < text.length; at++) {
    const byte = text.charCodeAt(at);
    if (byte < 0x80) {
      escaped[length++] = byte;
    } else {
      escaped[length++] = PERCENT;
      escaped[length++] = HEX_DIGITS[byte >> 4];
      escaped[length++] = HEX_DIGITS[byte & 15];
    }
  }
  return escaped.toString('latin1', 0, length);
}

/** The path and query of a target, in ASCII. */
export function originForm(target: string): string {
  if (target.startsWith('/')) return asAscii(target);
  const origin = ABSOLUTE_FORM.exec(target)?.[0];
  if (origin === undefined) return target;
  const rest = asAscii(target.slice(origin.length));
  return rest.startsWith('/') ? rest : `/${rest}`;
}

/** The host and port that a request names. A whole URL outranks Host (RFC 9112 §3.2.2). */
export function authorityOf(target: string, host: string | undefined): string | undefined {
  return target.startsWith('/') ? host : (ABSOLUTE_FORM.exec(target)?.[1] ?? host);
}

export function pathOf(target: string): string {
  return before(before(originForm(target), '?'), '#');
}

export function queryOf(target: string): URLSearchParams {
  const text = before(target, '#');
  const mark = text.indexOf('?');
  return parseUrlEncoded(mark < 0 ? '' : text.slice(mark + 1));
}

/** `text` is the bytes of application/x-www-form-urlencoded, as latin1. */
export function parseUrlEncoded(text: string): URLSearchParams {
  // The constructor drops one leading question mark, which must not be the sender's.
  return new URLSearchParams(`?${asAscii(text)}`);
}

function before(text: string, mark: string): string {
  const at = text.indexOf(mark);
  return at < 0 ? text : text.slice(0, at);
}
