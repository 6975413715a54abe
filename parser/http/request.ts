// The request side of the parser (RFC 9112 §3). Requests are always read strictly.

import {
  BAD_HOST,
  CHUNKED,
  HAS_EXPECT,
  HTTP_1_0,
  OTHER_CODINGS,
  UPGRADE,
} from '../kernel/assembly/layout.js';
import { IN_CHUNKS, MessageParser } from './parser.js';
import { keepsAlive } from './traits.js';
import type { Handlers, ParserOptions, RequestHead } from './types.js';
import type { ScannedHead } from './whole-head.js';

const METHODS = ['POST', 'PUT', 'HEAD', 'DELETE', 'PATCH', 'OPTIONS', 'CONNECT'];
const AFTER_TARGET = ' HTTP/1.1'.length;

/** Common methods come back as constants, which cost nothing to make and little to compare. */
function methodAt(text: string, start: number): string {
  if (text.startsWith('GET', start) && text.charCodeAt(start + 3) === 0x20) return 'GET';
  const method = text.slice(start, text.indexOf(' ', start));
  return METHODS.find((known) => known === method) ?? method;
}

/** Turns the bytes that a client sends into requests. It does not check Host. */
export class RequestParser extends MessageParser<RequestHead> {
  constructor(handlers: Handlers<RequestHead>, options?: ParserOptions) {
    super(handlers, true, options);
  }

  /** @internal */
  protected makeHead(scanned: ScannedHead): RequestHead {
    const { text, lineStart, traits } = scanned;
    const method = methodAt(text, lineStart);
    return {
      method,
      target: text.slice(lineStart + method.length + 1, scanned.lineEnd - AFTER_TARGET),
      version: traits & HTTP_1_0 ? '1.0' : '1.1',
      headers: scanned.headers,
      keepAlive: keepsAlive(traits),
      contentLength: scanned.contentLength,
      chunked: (traits & CHUNKED) !== 0,
      upgrade: method === 'CONNECT' || (traits & UPGRADE) !== 0,
      otherCodings: (traits & OTHER_CODINGS) !== 0,
      hostCount: scanned.hostCount,
      hostIsValid: (traits & BAD_HOST) === 0,
      hasExpect: (traits & HAS_EXPECT) !== 0,
    };
  }

  /** @internal */
  protected bodyLength(head: RequestHead): number {
    return head.chunked ? IN_CHUNKS : (head.contentLength ?? 0); // RFC 9112 §6.3
  }
}
