// What the parsers take and what they report.

import type { Buffer } from 'node:buffer';
import type { Fields } from './fields.js';

/** What requests and responses share. A head is yours: it stays valid for ever. */
export interface Head {
  /** The HTTP version of the sender. */
  version: '1.0' | '1.1';
  /** The header fields. */
  headers: Fields;
  /** Whether the connection may carry another message after this one. */
  keepAlive: boolean;
  /** The declared Content-Length. A response to HEAD, or a 304, may declare one and have no body. */
  contentLength: number | undefined;
  /** Whether the last transfer coding is `chunked`. The parser removes it. */
  chunked: boolean;
  /** Whether the parser will stop at the end of this message, with `upgraded` set. */
  upgrade: boolean;
  /** @internal Whether a transfer coding other than a final `chunked` was applied. */
  otherCodings: boolean;
}

/** A request line and its fields. */
export interface RequestHead extends Head {
  /** Any token, in the case that was sent. */
  method: string;
  /** The request target as it was sent, in latin1: not decoded, not normalised. */
  target: string;
  /** @internal The number of Host fields. */
  hostCount: number;
  /** @internal False if a Host value holds a character that a host and port cannot. */
  hostIsValid: boolean;
  /** @internal Whether there is an Expect field. */
  hasExpect: boolean;
}

/** A status line and its fields. */
export interface ResponseHead extends Head {
  /** From 100 to 999. */
  status: number;
  /** The reason phrase, which may be empty. */
  reason: string;
  /** @internal Whether only the end of the stream ends the body. */
  untilClose: boolean;
  /** @internal Whether there is a Content-Encoding field. */
  hasContentEncoding: boolean;
  /** @internal Whether there is a Keep-Alive field. */
  hasKeepAlive: boolean;
}

/** Receives each message. These are called as methods, from inside `feed` and `finish`. */
export interface Handlers<H> {
  /** A head is whole and valid. */
  onHead(head: H): void;
  /** The next bytes of the body, never none. `view` is borrowed, unless this is `async`. */
  onBody?(view: Buffer): void;
  /** The message is complete. `trailers` is empty unless a chunked body had some. */
  onEnd?(trailers: Fields): void;
}

/** Limits on what a peer may send. Past one, the parser fails with `LIMIT_EXCEEDED`. */
export interface ParserOptions {
  /** The size of a head, and of a trailer section: 64 KiB for requests, 256 KiB for responses. */
  maxHeadBytes?: number;
  /** The number of fields in a head, and in a trailer section: 256. */
  maxFields?: number;
  /** The size of the line before a chunk, with its extensions and its CRLF: 16 KiB. */
  maxChunkLineBytes?: number;
}

/** The options of a `ResponseParser`. */
export interface ResponseParserOptions extends ParserOptions {
  /** Accepts the mistakes of real servers, such as bare LF and folded lines. Off by default. */
  lenient?: boolean;
  /** @internal Accepts only those of the mistakes that Node's fetch accepts. */
  likeFetch?: boolean;
}
