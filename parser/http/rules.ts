// What one parser accepts, and how it refuses the rest.

import { ParseError, type ParseErrorCode } from '../errors.js';
import { countOption, optionChecker } from '../values.js';
import type { ParserOptions, ResponseParserOptions } from './types.js';

const LIMIT_NAMES = { maxHeadBytes: true, maxFields: true, maxChunkLineBytes: true } as const;
const checkRequestNames = optionChecker<ParserOptions>('RequestParser', LIMIT_NAMES);
const checkResponseNames = optionChecker<ResponseParserOptions>('ResponseParser', {
  ...LIMIT_NAMES,
  lenient: true,
  likeFetch: true,
});

/** The parser's limits among `options`. A bad one throws now, and not with the first connection. */
export function parserLimits({
  maxHeadBytes,
  maxFields,
  maxChunkLineBytes,
}: ParserOptions): ParserOptions {
  const limits = { maxHeadBytes, maxFields, maxChunkLineBytes };
  for (const [name, value] of Object.entries(limits)) countOption(name, value, 0);
  return limits;
}

export class Rules {
  readonly isRequest: boolean;
  readonly lenient: boolean;
  /** Accepts at least the few mistakes that Node's fetch does. */
  readonly tolerant: boolean;
  readonly maxHeadBytes: number;
  readonly maxFields: number;
  readonly maxChunkLineBytes: number;

  constructor(isRequest: boolean, options: ResponseParserOptions | undefined) {
    (isRequest ? checkRequestNames : checkResponseNames)(options);
    this.isRequest = isRequest;
    this.lenient = !isRequest && options?.lenient === true;
    this.tolerant = this.lenient || (!isRequest && options?.likeFetch === true);
    const headBytes = (isRequest ? 64 : 256) * 1024;
    this.maxHeadBytes = countOption('maxHeadBytes', options?.maxHeadBytes, headBytes);
    this.maxFields = countOption('maxFields', options?.maxFields, 256);
    this.maxChunkLineBytes = countOption('maxChunkLineBytes', options?.maxChunkLineBytes, 16_384);
  }

  /** `status` is for requests: whatever is wrong with a response, a gateway answers 502. */
  refusal(code: ParseErrorCode, cause: string, offset: number, status = 400): ParseError {
    const message = `Bad HTTP ${this.isRequest ? 'request' : 'response'} at byte ${offset}: ${cause}`;
    return new ParseError(code, message, { offset, status: this.isRequest ? status : 502 });
  }

  /** For a `byte` that cannot stand in `place`. */
  unexpected(code: ParseErrorCode, byte: number, place: string, offset: number): ParseError {
    const visible = byte > 0x20 && byte < 0x7f;
    const name = visible
      ? `'${String.fromCharCode(byte)}'`
      : `0x${byte.toString(16).padStart(2, '0')}`;
    const hint = offset === 0 && byte === 0x16 ? ' (the peer seems to speak TLS)' : '';
    return this.refusal(code, `unexpected ${name} in ${place}${hint}`, offset);
  }

  /** Lets a line end in a bare LF only if lenient (RFC 9112 §2.2). */
  checkBareLf(offset: number): void {
    if (!this.lenient) throw this.refusal('INVALID_LINE_ENDING', 'LF without CR', offset);
  }

  /** For the byte after a CR, if it is not LF (RFC 9112 §2.2). */
  bareCr(offset: number): ParseError {
    return this.refusal('INVALID_LINE_ENDING', 'CR without LF', offset);
  }

  /** For input that passes the limit `option`. */
  overLimit(what: string, option: Limit, offset: number, status: number): ParseError {
    const cause = `${what} is over ${option} (${this[option]})`;
    return Object.assign(this.refusal('LIMIT_EXCEEDED', cause, offset, status), { option });
  }
}

type Limit = keyof ParserOptions;
