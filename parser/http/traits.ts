// Works out what the fields of a head say about its framing and its connection (RFC 9112 §6, §9).
// The kernel reads the everyday values itself; these are the full rules.

import {
  BAD_HOST,
  CHUNKED,
  CLOSE,
  HAS_CONTENT_ENCODING,
  HAS_EXPECT,
  HAS_KEEP_ALIVE,
  HAS_LENGTH,
  HTTP_1_0,
  KEEP_ALIVE,
  OTHER_CODINGS,
  UPGRADE,
} from '../kernel/assembly/layout.js';
import type { Rules } from './rules.js';
import type { Section } from './scanner.js';
import { hasToken, isToken, trimBlanks } from './tokens.js';
import type { ScannedHead } from './whole-head.js';

const NOT_HOST = /[^\w.~!$&'()*+,;=%:[\]-]/; // RFC 3986 §3.2.2 and §3.2.3

/** RFC 2616 had `identity` as a transfer coding, and the others come from mail. */
const NO_CODING = /^(?:identity|none|binary|[78]bit)$/i;

function readLength(value: string, earlier: number | undefined, rules: Rules, offset: number) {
  let length = earlier;
  for (const item of rules.lenient ? value.split(',') : [value]) {
    // RFC 9110 §8.6: digits only. Number() alone would let '', '+5', '0x10' and '1e3' through.
    const next = /^[ \t]*\d+[ \t]*$/.test(item) ? Number(item) : Number.NaN;
    if (!Number.isSafeInteger(next)) {
      const cause = 'Content-Length must be one decimal number below 2^53';
      throw rules.refusal('INVALID_CONTENT_LENGTH', cause, offset);
    }
    if (length !== undefined && !(rules.lenient && next === length)) {
      throw rules.refusal('INVALID_CONTENT_LENGTH', 'Content-Length is repeated', offset);
    }
    length = next;
  }
  return length;
}

function addCodings(value: string, earlier: number, rules: Rules, offset: number): number {
  if (value === '' && rules.tolerant) return earlier;
  let traits = earlier;
  for (const item of value.split(',')) {
    const coding = trimBlanks(item);
    // Even when lenient: parsers disagree on whether `chunked,` is chunked.
    if (!isToken(coding)) {
      const cause = 'Transfer-Encoding must be a list of tokens';
      throw rules.refusal('INVALID_TRANSFER_ENCODING', cause, offset);
    }
    if (traits & CHUNKED) {
      // RFC 9112 §6.1: a request applies chunked once, and last.
      const cause = 'Transfer-Encoding goes on after chunked';
      if (rules.isRequest) throw rules.refusal('INVALID_TRANSFER_ENCODING', cause, offset);
      traits = (traits & ~CHUNKED) | OTHER_CODINGS;
    }
    // The message is framed as if this had not been said, but its sender is not trusted with another.
    if (rules.lenient && NO_CODING.test(coding)) traits |= CLOSE;
    else traits |= hasToken(coding, 'chunked') ? CHUNKED : OTHER_CODINGS;
  }
  return traits;
}

/** Why these transfer codings leave the end of the body in doubt, if they do. */
function doubtAbout(traits: number, rules: Rules): string | undefined {
  if ((traits & (CHUNKED | OTHER_CODINGS)) === 0) return undefined;
  if (traits & HAS_LENGTH) return 'Transfer-Encoding comes with Content-Length'; // RFC 9112 §6.3
  if (traits & HTTP_1_0) return 'Transfer-Encoding comes with HTTP/1.0'; // §6.1
  if (traits & CHUNKED || !rules.isRequest) return undefined;
  return 'Transfer-Encoding must end in chunked'; // §6.3
}

/** Reads the fields of a head that the plain scanner found, and refuses framing that is unsafe. */
export function interpretHead({ offset, text, marks, fields }: Section, rules: Rules): ScannedHead {
  const lineFeed = text.indexOf('\n');
  const lineEnd = text[lineFeed - 1] === '\r' ? lineFeed - 1 : lineFeed;
  let traits = text.startsWith('HTTP/1.0', rules.isRequest ? lineEnd - 8 : 0) ? HTTP_1_0 : 0;
  let contentLength: number | undefined;
  let hostCount = 0;
  let namesProtocol = false;
  let framingOffset = 0;
  let line = 0;
  for (const [name, value] of fields) {
    const lineOffset = offset + marks[2 * line++];
    switch (name.toLowerCase()) {
      case 'connection':
        if (hasToken(value, 'close')) traits |= CLOSE;
        if (hasToken(value, 'keep-alive')) traits |= KEEP_ALIVE;
        if (hasToken(value, 'upgrade')) traits |= UPGRADE;
        break;
      case 'content-encoding':
        traits |= HAS_CONTENT_ENCODING;
        break;
      case 'content-length':
        contentLength = readLength(value, contentLength, rules, lineOffset);
        traits |= HAS_LENGTH;
        framingOffset ||= lineOffset;
        break;
      case 'expect':
        traits |= HAS_EXPECT;
        break;
      case 'host':
        hostCount++;
        if (NOT_HOST.test(value)) traits |= BAD_HOST;
        break;
      case 'keep-alive':
        traits |= HAS_KEEP_ALIVE;
        break;
      case 'transfer-encoding':
        traits = addCodings(value, traits, rules, lineOffset);
        framingOffset = lineOffset;
        break;
      case 'upgrade':
        namesProtocol ||= value !== '';
    }
  }
  // RFC 9110 §7.8: an upgrade takes both the field and the connection option, and HTTP/1.1.
  if (!namesProtocol || traits & HTTP_1_0) traits &= ~UPGRADE;
  const doubt = doubtAbout(traits, rules);
  if (doubt !== undefined) {
    const isExcused = traits & HAS_LENGTH ? rules.lenient : rules.tolerant;
    if (!isExcused) throw rules.refusal('INVALID_TRANSFER_ENCODING', doubt, framingOffset);
    contentLength = undefined;
    traits |= CLOSE;
  }
  if ((contentLength || traits & CHUNKED) && text.startsWith('CONNECT ')) {
    // RFC 9110 §9.3.6. Parsers disagree on whether such bytes are a body or the tunnel's.
    const code = contentLength ? 'INVALID_CONTENT_LENGTH' : 'INVALID_TRANSFER_ENCODING';
    throw rules.refusal(code, 'a CONNECT request has no content', framingOffset);
  }
  return { text, lineStart: 0, lineEnd, headers: fields, traits, contentLength, hostCount };
}

/** Whether a connection outlives a message with these traits (RFC 9112 §9.3). */
export function keepsAlive(traits: number): boolean {
  return (traits & CLOSE) === 0 && (traits & (HTTP_1_0 | KEEP_ALIVE)) !== HTTP_1_0;
}
