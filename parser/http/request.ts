// The request side of the parser (RFC 9112 §3). Requests are always read strictly.

import {
  BAD_HOST,
  CHUNKED,
  HAS_EXPECT,
  OTHER_CODINGS,
  UPGRADE,
} from '../kernel/assembly/layout.js';
import { FieldLines } from './fields.js';
import { IN_CHUNKS, MessageParser } from './parser.js';
import type { Rules } from './rules.js';
import type { Section } from './section.js';
import { checkCodings, keepsAlive } from './traits.js';
import type { Handlers, ParserOptions, RequestHead } from './types.js';

const METHODS = ['POST', 'PUT', 'HEAD', 'DELETE', 'PATCH', 'OPTIONS', 'CONNECT'];
const AFTER_TARGET = ' HTTP/1.1\r\n'.length;

/** Common methods come back as constants, which cost nothing to make and little to compare. */
function methodOf(text: string): string {
  if (text.startsWith('GET') && text.charCodeAt(3) === 0x20) return 'GET';
  const method = text.slice(0, text.indexOf(' '));
  return METHODS.find((known) => known === method) ?? method;
}

/** Turns the bytes that a client sends into requests. It does not check Host. */
export class RequestParser extends MessageParser<RequestHead> {
  constructor(handlers: Handlers<RequestHead>, options?: ParserOptions) {
    super(handlers, true, options);
  }

  /** @internal */
  protected makeHead(section: Section, rules: Rules, offset: number): RequestHead {
    const { text, marks, traits } = section;
    const method = methodOf(text);
    const isOld = text.charCodeAt(marks[0] - 3) === 0x30;
    if (traits & (CHUNKED | OTHER_CODINGS)) checkCodings(section, isOld, rules, offset);
    return {
      method,
      target: text.slice(method.length + 1, marks[0] - AFTER_TARGET),
      version: isOld ? '1.0' : '1.1',
      headers: new FieldLines(text, marks),
      keepAlive: keepsAlive(traits, isOld),
      contentLength: section.contentLength,
      chunked: (traits & CHUNKED) !== 0,
      // RFC 9110 §7.8: Upgrade means nothing in HTTP/1.0.
      upgrade: method === 'CONNECT' || ((traits & UPGRADE) !== 0 && !isOld),
      otherCodings: (traits & OTHER_CODINGS) !== 0,
      hostCount: section.hostCount,
      hostIsValid: (traits & BAD_HOST) === 0,
      hasExpect: (traits & HAS_EXPECT) !== 0,
    };
  }

  /** @internal */
  protected bodyLength(head: RequestHead): number {
    return head.chunked ? IN_CHUNKS : (head.contentLength ?? 0); // RFC 9112 §6.3
  }
}
