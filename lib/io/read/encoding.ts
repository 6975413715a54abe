// Text encodings by name or Windows code page number.

import type Iconv from 'iconv-lite';
import { invalidArgument } from '../../../parser/errors.js';
import { dependency } from '../dependency.js';

const loadIconv = dependency<typeof Iconv>('iconv-lite');

export interface Codec {
  readonly name: string;
  /** Whether a byte 0x0A is always a line feed, which line calls rely on. Not so in UTF-16. */
  readonly hasLines: boolean;
  /** Whether ASCII bytes are known to decode as themselves. */
  readonly keepsAscii: boolean;
  decode(bytes: Buffer, start: number, end: number): string;
  /** Throws INVALID_ARGUMENT for a character that the encoding lacks. */
  encode(text: string): Buffer;
}

export const UTF8: Codec = {
  name: 'utf8',
  hasLines: true,
  keepsAscii: true,
  decode: (bytes, start, end) => bytes.toString('utf8', start, end),
  encode: (text) => Buffer.from(text),
};

const LATIN1: Codec = {
  name: 'latin1',
  hasLines: true,
  keepsAscii: true,
  decode: (bytes, start, end) => bytes.toString('latin1', start, end),
  encode(text) {
    if (/[^\0-\xff]/.test(text)) throw unencodable('latin1');
    return Buffer.from(text, 'latin1');
  },
};

/** The code pages that iconv-lite does not know by number. */
const CODE_PAGES: Record<number, string> = {
  1200: 'utf16le',
  1201: 'utf16be',
  10000: 'macintosh',
  12000: 'utf32le',
  12001: 'utf32be',
  20127: 'ascii',
  20932: 'eucjp',
  51932: 'eucjp',
  51949: 'euckr',
  54936: 'gb18030',
  65001: 'utf8',
};

const codecs = new Map([
  ['utf8', UTF8],
  ['latin1', LATIN1],
]);

/** Throws INVALID_ARGUMENT for an unknown encoding. */
export function codecFor(name: string): Codec {
  const plain = String(name)
    .toLowerCase()
    .replace(/[^0-9a-z]/g, '');
  const key = CODE_PAGES[Number(plain.replace(/^cp/, ''))] ?? plain;
  let codec = codecs.get(key);
  if (!codec) {
    codec = iconvCodec(key, String(name));
    codecs.set(key, codec);
  }
  return codec;
}

function iconvCodec(key: string, name: string): Codec {
  const iconv = loadIconv();
  // iconv-lite also knows two ways to spell bytes as text, which are not character sets.
  const isCharset = key !== 'base64' && key !== 'hex' && iconv.encodingExists(key);
  if (!isCharset) throw invalidArgument(`Unknown encoding "${name}"`);
  const decode = (bytes: Buffer): string => iconv.decode(bytes, key, { stripBOM: false });
  const encode = (text: string): Buffer => iconv.encode(text, key, { addBOM: false });
  return {
    name,
    hasLines: encode('\r\n').toString('latin1') === '\r\n',
    keepsAscii: false,
    decode: (bytes, start, end) => decode(bytes.subarray(start, end)),
    encode(text) {
      const bytes = encode(text);
      // iconv-lite writes '?' for what it cannot encode.
      if (decode(bytes) !== text) throw unencodable(name);
      return bytes;
    },
  };
}

function unencodable(name: string): Error {
  return invalidArgument(`The text has a character that ${name} cannot encode`);
}
