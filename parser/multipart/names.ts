// Decodes the name or the filename of a part, in each of the ways that senders encode them.

import { isUtf8 } from 'node:buffer';

/** Reads `bytes` in the charset of `label`; undefined if that is unknown or they break it. */
export type NameDecoder = (bytes: Buffer, label: string) => string | undefined;

/** RFC 2047 §2: `=?charset?B?base64?=` or `=?charset?Q?escaped?=`. */
const ENCODED_WORD = /=\?([\w-]+)(?:\*[\w-]*)?\?(?:b\?([\w+/=]*)|q\?([!->@-~]*))\?=[ \t]*/giy;

export function decodeByNode(bytes: Buffer, label: string): string | undefined {
  try {
    return new TextDecoder(label, { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

/** The text of the parameter `key`. `labelFor` gives the charset of one that does not name its own. */
export function decodeParameter(
  parameters: Map<string, string>,
  key: string,
  decode: NameDecoder,
  labelFor?: (bytes: Buffer) => string | undefined,
): string | undefined {
  const extended = decodeExtended(parameters.get(`${key}*`) ?? joined(parameters, key), decode);
  const plain = parameters.get(key);
  if (extended !== undefined || plain === undefined) return extended;
  const words = decodeWords(plain, decode);
  if (words !== undefined) return words;
  // HTML's form encoding escapes these three and not the percent sign, so others are literal.
  const bytes = unescaped(plain, /%(?:22|0D|0A)/g);
  const label = labelFor?.(bytes);
  return (label === undefined ? undefined : decode(bytes, label)) ?? guess(bytes);
}

/** RFC 2231 §3: mail libraries cut a long value into numbered pieces. Gives it in extended form. */
function joined(parameters: Map<string, string>, key: string): string {
  let value = parameters.has(`${key}*0`) ? "''" : '';
  for (let index = 0; ; index++) {
    const literal = parameters.get(`${key}*${index}`)?.replaceAll('%', '%25');
    const piece = parameters.get(`${key}*${index}*`) ?? literal;
    if (piece === undefined) return value;
    value += piece;
  }
}

/** RFC 8187 §3.2: `charset'language'percent-encoded bytes`. */
function decodeExtended(value: string, decode: NameDecoder): string | undefined {
  const [, label, escaped] = /^([\w-]*)'[^']*'(.*)$/s.exec(value) ?? [];
  if (escaped === undefined) return undefined;
  const bytes = unescaped(escaped, /%[\da-f]{2}/gi);
  return /^(?:utf-?8|us-ascii|)$/i.test(label) ? guess(bytes) : decode(bytes, label);
}

/** A value that is nothing but encoded words of one charset, as .NET and mail libraries send. */
function decodeWords(value: string, decode: NameDecoder): string | undefined {
  const words = [...value.matchAll(ENCODED_WORD)];
  const label = words[0]?.[1];
  const isAll = words.reduce((length, [word]) => length + word.length, 0) === value.length;
  if (label === undefined || !isAll || words.some((word) => word[1] !== label)) return undefined;
  // Joined before decoding, since some senders cut a character in two.
  const pieces = words.map(([, , base64, quoted]) =>
    quoted === undefined
      ? Buffer.from(base64, 'base64')
      : unescaped(quoted.replaceAll('_', ' '), /=[\da-f]{2}/gi),
  );
  return decode(Buffer.concat(pieces), label);
}

/** The bytes of latin1 text, where each match of `escapes` is a mark and two hexadecimal digits. */
function unescaped(text: string, escapes: RegExp): Buffer {
  const byteOf = (found: string): string =>
    String.fromCharCode(Number.parseInt(found.slice(1), 16));
  return Buffer.from(text.replace(escapes, byteOf), 'latin1');
}

function guess(bytes: Buffer): string {
  return bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
}
