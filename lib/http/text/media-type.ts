// Media types: choosing one for a file name or for content.

import { isUtf8 } from 'node:buffer';
import { viewOf } from '../../../parser/values.js';
import { dependency } from '../../io/dependency.js';

/** The type of content about which nothing is known (RFC 2046 §4.5.1). */
export const BINARY_TYPE = 'application/octet-stream';

/** How much of the start of the content `typeOfContent` examines. */
export const SAMPLE_BYTES = 1024;
const TAIL_BYTES = 128;

/** Control characters that text does not hold, as in the WHATWG MIME Sniffing Standard. */
const NOT_TEXT = /[\0-\x08\x0b\x0e-\x1a\x1c-\x1f]/;
/** An opening bracket, or a value with the separator that has to follow it. */
const JSON_STEP =
  /\s*(?:[[{]|(?:"(?:[^"\\\n]|\\.)*"|-?\d[\d.eE+-]*|true|false|null|[\]}])\s*(?:[,:]|(?=[\]}])|$))/y;
const CUT_JSON_VALUE = /^\s*(?:"(?:[^"\\\n]|\\.)*\\?|-|[a-z]{0,4})$/;

const mime = dependency<typeof import('mime')>('mime');

/** The type that goes with the extension of `filename`, if it has a known one. */
export function typeOfName(filename: string): string | undefined {
  const extension = /[^/\\]\.([^./\\]+)$/.exec(filename)?.[1];
  if (extension === undefined) return undefined;
  return mime().default.getType(extension) ?? undefined;
}

/**
 * JSON, XML, UTF-8 text or binary, judged from the two ends of `sample` alone. Never HTML.
 * With `isPrefix`, the content goes on after the sample, so its end says nothing.
 */
export function typeOfContent(sample: string | Uint8Array, isPrefix = false): string {
  const isWhole = !isPrefix && sample.length <= SAMPLE_BYTES;
  const text =
    typeof sample === 'string' ? sample.slice(0, SAMPLE_BYTES) : leadingText(sample, isWhole);
  if (text === undefined || NOT_TEXT.test(text)) return BINARY_TYPE;
  const start = text.trimStart(); // takes a byte-order mark too
  const first = start[0];
  if (first === '{' || first === '[') {
    const closes = isPrefix || tailOf(sample).endsWith(first === '{' ? '}' : ']');
    if (closes && (isWhole ? isJson(start) : beginsJson(start))) return 'application/json';
  } else if (first === '<' && isXml(start, isPrefix ? '' : tailOf(sample))) {
    return 'application/xml';
  }
  return 'text/plain; charset=utf-8';
}

function leadingText(bytes: Uint8Array, isWhole: boolean): string | undefined {
  let end = Math.min(bytes.length, SAMPLE_BYTES);
  if (!isWhole) {
    // The cut may fall inside a character, so leave out the last one if it has several bytes.
    let lead = end - 1;
    while (lead > end - 3 && (bytes[lead] & 0xc0) === 0x80) lead--;
    if (bytes[lead] >= 0xc2 && bytes[lead] <= 0xf4) end = lead;
  }
  const start = viewOf(bytes.subarray(0, end));
  return isUtf8(start) ? start.toString() : undefined;
}

function tailOf(sample: string | Uint8Array): string {
  if (typeof sample === 'string') return sample.slice(-TAIL_BYTES).trimEnd();
  return viewOf(sample.subarray(-TAIL_BYTES)).toString().trimEnd();
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

function beginsJson(text: string): boolean {
  let end = 0;
  JSON_STEP.lastIndex = 0;
  while (JSON_STEP.test(text)) end = JSON_STEP.lastIndex;
  return CUT_JSON_VALUE.test(text.slice(end));
}

/** A declaration, or one element that spans the content. A page of HTML is left as text. */
function isXml(start: string, tail: string): boolean {
  if (/<(?:!doctype\s+)?html[\s>]/i.test(start)) return false;
  if (/^<\?xml\s/.test(start)) return true;
  const root = /^<([a-z_][\w:.-]*)[\s/>]/i.exec(start)?.[1];
  if (root === undefined) return false;
  return tail.endsWith(`</${root}>`) || (tail.endsWith('/>') && !start.includes('<', 1));
}
