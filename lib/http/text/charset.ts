// Charsets by their labels, which mean what they mean in browsers (the Encoding Standard).

import { isUtf8 } from 'node:buffer';
import type { WireError } from '../../../parser/errors.js';
import { codecFor } from '../../io/read/encoding.js';

export interface Charset {
  readonly name: string;
  /** Gives U+FFFD for bytes that mean nothing in it. A byte-order mark is text like any other. */
  decode(bytes: Buffer): string;
}

export const UTF_8: Charset = { name: 'utf-8', decode: (bytes) => bytes.toString() };

/** The characters of windows-1252 for the bytes 0x80 to 0x9F, where it differs from latin1. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

/** Bytes that Node 20 misreads, and what browsers make of them. */
const MISREAD: Record<string, Record<number, string>> = {
  'koi8-u': { 174: 'ў', 190: 'Ў' },
  'windows-1255': { 202: '\u05ba' },
};

/** Node's own tables for these lack characters that browsers have, so iconv-lite reads them. */
const ICONV_NAMES: Record<string, string> = {
  big5: 'big5hkscs',
  'euc-jp': 'eucjp',
  'euc-kr': 'cp949',
};

/** Only known labels are kept, and only so many: senders choose them. */
const known = new Map<string, Charset>();
const MAX_KNOWN = 256;

/** The charset that `label` names, however it is quoted; undefined if it names none. */
export function charsetFor(label: string): Charset | undefined {
  const name = /[\w:.-]{1,40}/.exec(label)?.[0].toLowerCase() ?? '';
  if (/^utf.?8/.test(name)) return UTF_8;
  let charset = known.get(name);
  if (charset !== undefined) return charset;
  // Java and Python have spellings of their own, such as ISO8859_1, latin-1 and cp932.
  charset = ofBrowsers(name) ?? ofBrowsers(name.replace(/[-_]/g, '')) ?? ofIconv(name);
  if (charset !== undefined && known.size < MAX_KNOWN) known.set(name, charset);
  return charset;
}

function ofBrowsers(label: string): Charset | undefined {
  if (label === 'x-user-defined') return singleByte(label, /[\x80-\xff]/g, inPrivateUse);
  let decoder: InstanceType<typeof TextDecoder>;
  try {
    decoder = new TextDecoder(label, { ignoreBOM: true });
  } catch {
    return undefined;
  }
  const name = decoder.encoding;
  if (name === 'utf-8') return UTF_8;
  // Some releases of Node decode this one as plain latin1.
  if (name === 'windows-1252') return singleByte(name, /[\x80-\x9f]/g, inWindows1252);
  // The Encoding Standard §10.1.1: the one is decoded as the other.
  if (name === 'gbk') return ofBrowsers('gb18030');
  if (name in ICONV_NAMES) return ofIconv(ICONV_NAMES[name], name);
  const nodes: Charset = { name, decode: (bytes) => decoder.decode(bytes) };
  if (name in MISREAD) return mended(nodes, MISREAD[name]);
  return name === 'shift_jis' || name === 'ibm866' ? unswapped(nodes) : nodes;
}

function mended({ name, decode }: Charset, rights: Record<number, string>): Charset {
  const table = Array.from({ length: 256 }, (_, byte) => rights[byte] ?? decode(Buffer.of(byte)));
  return singleByte(name, /[\x80-\xff]/g, (byte) => table[byte.charCodeAt(0)]);
}

/** IBM's tables, which Node uses, exchange three control characters. */
function unswapped({ name, decode }: Charset): Charset {
  const controls = '\x1a\x1c\x7f';
  const swapped = decode(Buffer.from(controls));
  const any = new RegExp(`[${controls}]`, 'g');
  const back = (control: string): string => controls[swapped.indexOf(control)];
  return { name, decode: (bytes) => decode(bytes).replace(any, back) };
}

function ofIconv(label: string, name = label): Charset | undefined {
  // UTF-7 hides markup from filters, so browsers dropped it. `binary` is what `file` calls no text.
  if (/utf.?7|^binary$|^$/.test(label)) return undefined;
  try {
    const codec = codecFor(label);
    return { name, decode: (bytes) => codec.decode(bytes, 0, bytes.length) };
  } catch (error) {
    if ((error as WireError).code === 'INVALID_ARGUMENT') return undefined;
    throw error;
  }
}

function singleByte(name: string, unlikeLatin1: RegExp, map: (byte: string) => string): Charset {
  return { name, decode: (bytes) => bytes.toString('latin1').replace(unlikeLatin1, map) };
}

function inWindows1252(byte: string): string {
  return WINDOWS_1252[byte.charCodeAt(0) - 0x80];
}

function inPrivateUse(byte: string): string {
  return String.fromCharCode(0xf700 + byte.charCodeAt(0));
}

/** Whether `text`, which `charset` made of `bytes`, has U+FFFD in place of some of them. */
export function isDamaged(text: string, bytes: Buffer, charset: Charset): boolean {
  if (!text.includes('\ufffd')) return false;
  if (charset === UTF_8) return !isUtf8(bytes);
  // The charsets that span all of Unicode can also spell U+FFFD itself.
  if (!/^(?:utf|gb)/.test(charset.name)) return true;
  const codec = codecFor(charset.name);
  return !codec.encode(text).equals(bytes);
}
