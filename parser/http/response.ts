// The response side of the parser (RFC 9112 §4), where framing also depends on the request.

import { invalidArgument } from '../errors.js';
import {
  CHUNKED,
  HAS_CONTENT_ENCODING,
  HAS_KEEP_ALIVE,
  HTTP_1_0,
  OTHER_CODINGS,
} from '../kernel/assembly/layout.js';
import { IN_CHUNKS, MessageParser } from './parser.js';
import { keepsAlive } from './traits.js';
import type { Handlers, ResponseHead, ResponseParserOptions } from './types.js';
import type { ScannedHead } from './whole-head.js';

const STATUS_AT = 'HTTP/1.1 '.length;
const REASON_AT = 'HTTP/1.1 200 '.length;

function statusAt(text: string, at: number): number {
  const digits = text.charCodeAt(at) * 100 + text.charCodeAt(at + 1) * 10 + text.charCodeAt(at + 2);
  return digits - 0x30 * 111;
}

/** Turns the bytes that a server sends into responses. A 1xx is a message of its own. */
export class ResponseParser extends MessageParser<ResponseHead> {
  /** The methods that await an answer, as a ring. */
  #methods = ['GET'];
  #first = 0;
  #awaited = 0;
  #hasBody = false;

  constructor(handlers: Handlers<ResponseHead>, options?: ResponseParserOptions) {
    super(handlers, false, options);
  }

  /**
   * Says that a request with this method was sent, since answers to HEAD and CONNECT are framed
   * differently. Call it for every request, in order. A response that nobody expected answers a GET.
   */
  expect(method: string): void {
    if (typeof method !== 'string') throw invalidArgument('expect takes the method of a request');
    // Two copies of a full ring, end to end, hold its entries in order from the same index.
    if (this.#awaited === this.#methods.length) this.#methods = this.#methods.concat(this.#methods);
    this.#methods[(this.#first + this.#awaited++) & (this.#methods.length - 1)] = method;
  }

  /** @internal */
  protected makeHead(scanned: ScannedHead): ResponseHead {
    const { text, lineStart, traits, contentLength } = scanned;
    const status = statusAt(text, lineStart + STATUS_AT);
    const chunked = (traits & CHUNKED) !== 0;
    // RFC 9112 §6.3.
    const method = status < 200 ? undefined : this.#takeMethod();
    const upgrade = status === 101 || (method === 'CONNECT' && status < 300);
    this.#hasBody =
      status >= 200 && status !== 204 && status !== 304 && method !== 'HEAD' && !upgrade;
    const untilClose = this.#hasBody && !chunked && contentLength === undefined;
    return {
      status,
      reason: text.slice(lineStart + REASON_AT, scanned.lineEnd),
      version: traits & HTTP_1_0 ? '1.0' : '1.1',
      headers: scanned.headers,
      keepAlive: !untilClose && keepsAlive(traits),
      contentLength,
      chunked,
      upgrade,
      otherCodings: (traits & OTHER_CODINGS) !== 0,
      untilClose,
      hasContentEncoding: (traits & HAS_CONTENT_ENCODING) !== 0,
      hasKeepAlive: (traits & HAS_KEEP_ALIVE) !== 0,
    };
  }

  /** @internal */
  protected bodyLength(head: ResponseHead): number {
    if (!this.#hasBody) return 0;
    return head.chunked ? IN_CHUNKS : (head.contentLength ?? Infinity);
  }

  #takeMethod(): string {
    if (this.#awaited === 0) return 'GET';
    const method = this.#methods[this.#first];
    this.#first = (this.#first + 1) & (this.#methods.length - 1);
    this.#awaited--;
    return method;
  }
}
