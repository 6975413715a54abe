/// <reference types="node" preserve="true" />
// wirelathe/parser: HTTP/1.x and multipart, from bytes to events and back, with no I/O.

export { type ErrorCode, ParseError, type ParseErrorCode, WireError } from './errors.js';
export type { Fields } from './http/fields.js';
export { RequestParser } from './http/request.js';
export { ResponseParser } from './http/response.js';
export {
  chunkHeader,
  type HeadersInit,
  lastChunk,
  serializeRequestHead,
  serializeResponseHead,
} from './http/serialize.js';
export type {
  Handlers,
  Head,
  ParserOptions,
  RequestHead,
  ResponseHead,
  ResponseParserOptions,
} from './http/types.js';
export * from './multipart/index.js';
