// Works out what the fields of a head say about its framing and its connection (RFC 9112 §6, §9).
// The kernel reads the everyday values itself; these are the full rules.

import {
  BAD_HOST,
  CHUNKED,
  CLOSE,
  HAS_CONTENT_ENCODING,
  HAS_EXPECT,
  HAS_HOST,
  HAS_KEEP_ALIVE,
  HAS_LENGTH,
  KEEP_ALIVE,
  OTHER_CODINGS,
  UPGRADE,
} from '../kernel/assembly/layout.js';
import { findLine, valueAt } from './fields.js';
import type { Rules } from './rules.js';
import type { Section } from './section.js';
import { hasToken, isToken, matchesAt, trimBlanks } from './tokens.js';

const NAMES = [
  'connection',
  'content-encoding',
  'content-length',
  'expect',
  'host',
  'keep-alive',
  'transfer-encoding',
  'upgrade',
] as const;
const NOT_HOST = /[^\w.~!$&'()*+,;=%:[\]-]/; // RFC 3986 §3.2.2 and §3.2.3

function knownName(text: string, start: number, end: number): (typeof NAMES)[number] | undefined {
  for (const name of NAMES) {
    if (name.length === end - start && matchesAt(text, start, name)) return name;
  }
  return undefined;
}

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
  let traits = earlier;
  for (const item of value.split(',')) {
    const coding = trimBlanks(item);
    if (coding === '' && rules.lenient) continue;
    if (!isToken(coding) && !rules.lenient) {
      const cause = 'Transfer-Encoding must be a list of tokens';
      throw rules.refusal('INVALID_TRANSFER_ENCODING', cause, offset);
    }
    if (traits & CHUNKED) {
      // RFC 9112 §6.1: a request applies chunked once, and last.
      const cause = 'Transfer-Encoding goes on after chunked';
      if (rules.isRequest) throw rules.refusal('INVALID_TRANSFER_ENCODING', cause, offset);
      traits = (traits & ~CHUNKED) | OTHER_CODINGS;
    }
    traits |= hasToken(coding, 'chunked') ? CHUNKED : OTHER_CODINGS;
  }
  return traits;
}

/** Sets the traits, length and Host count of a head that starts at `offset` in the stream. */
export function workOutTraits(head: Section, rules: Rules, offset: number): void {
  const { text, marks, wireMarks } = head;
  let traits = 0;
  let namesProtocol = false;
  head.contentLength = undefined;
  head.hostCount = 0;
  for (let line = 0; line < marks.length - 1; line += 2) {
    const name = knownName(text, marks[line], marks[line + 1]);
    if (name === undefined) continue;
    const value = valueAt(text, marks, line);
    switch (name) {
      case 'connection':
        if (hasToken(value, 'close')) traits |= CLOSE;
        if (hasToken(value, 'keep-alive')) traits |= KEEP_ALIVE;
        if (hasToken(value, 'upgrade')) traits |= UPGRADE;
        break;
      case 'content-encoding':
        traits |= HAS_CONTENT_ENCODING;
        break;
      case 'content-length':
        head.contentLength = readLength(value, head.contentLength, rules, offset + wireMarks[line]);
        traits |= HAS_LENGTH;
        break;
      case 'expect':
        traits |= HAS_EXPECT;
        break;
      case 'host':
        head.hostCount++;
        traits |= NOT_HOST.test(value) ? HAS_HOST | BAD_HOST : HAS_HOST;
        break;
      case 'keep-alive':
        traits |= HAS_KEEP_ALIVE;
        break;
      case 'transfer-encoding':
        traits = addCodings(value, traits, rules, offset + wireMarks[line]);
        break;
      case 'upgrade':
        namesProtocol ||= value !== '';
    }
  }
  // RFC 9110 §7.8: an upgrade takes both the Upgrade field and the connection option.
  head.traits = namesProtocol ? traits : traits & ~UPGRADE;
}

/** Refuses a Transfer-Encoding that leaves the end of the body in doubt, or mends it if lenient. */
export function checkCodings(head: Section, isOld: boolean, rules: Rules, offset: number): void {
  let cause: string;
  if (head.traits & HAS_LENGTH)
    cause = 'Transfer-Encoding comes with Content-Length'; // §6.3
  else if (isOld)
    cause = 'Transfer-Encoding comes with HTTP/1.0'; // §6.1
  else if (head.traits & CHUNKED || !rules.isRequest) return;
  else cause = 'Transfer-Encoding must end in chunked'; // §6.3
  if (rules.lenient) {
    head.contentLength = undefined;
    head.traits |= CLOSE;
    return;
  }
  const line = findLine(head.text, head.marks, 'transfer-encoding', 0);
  throw rules.refusal('INVALID_TRANSFER_ENCODING', cause, offset + head.marks[line]);
}

/** Whether a connection outlives a message with these traits (RFC 9112 §9.3). */
export function keepsAlive(traits: number, isOld: boolean): boolean {
  return (traits & CLOSE) === 0 && (!isOld || (traits & KEEP_ALIVE) !== 0);
}
