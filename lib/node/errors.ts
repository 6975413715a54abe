// Our faults, with the codes that applications know from node:http.

import { type ErrorCode, isError, type ParseError, type WireError } from '../../parser/errors.js';
import { nextTick } from './internals.js';

/** What 'clientError' gets. Without a listener, `status` is the answer; 400 if there is none. */
export interface ClientError extends Error {
  code?: string;
  status?: number;
}

const LLHTTP_CODES: Partial<Record<ErrorCode, string>> = {
  INVALID_METHOD: 'HPE_INVALID_METHOD',
  INVALID_TARGET: 'HPE_INVALID_URL',
  INVALID_VERSION: 'HPE_INVALID_VERSION',
  INVALID_CONTENT_LENGTH: 'HPE_INVALID_CONTENT_LENGTH',
  INVALID_TRANSFER_ENCODING: 'HPE_INVALID_TRANSFER_ENCODING',
  INVALID_CHUNK_SIZE: 'HPE_INVALID_CHUNK_SIZE',
  INVALID_LINE_ENDING: 'HPE_CR_EXPECTED',
  INVALID_CHUNK: 'HPE_STRICT',
  UNEXPECTED_EOF: 'HPE_INVALID_EOF_STATE',
};

/** For a request that is refused. `packet` is borrowed, and begins at `start` in the stream. */
export function parseError(cause: WireError, packet: Uint8Array, start: number): ClientError {
  const { message: reason, offset = start, option } = cause as Partial<ParseError>;
  const message = cause.code === 'UNEXPECTED_EOF' ? 'Parse Error' : `Parse Error: ${reason}`;
  const code = LLHTTP_CODES[cause.code] ?? 'HPE_INVALID_HEADER_TOKEN';
  const details = { bytesParsed: offset - start, code, reason, rawPacket: Buffer.from(packet) };
  const error = Object.assign(new Error(message, { cause }), details);
  if (cause.code !== 'LIMIT_EXCEEDED') return error;
  return option === 'maxChunkLineBytes'
    ? Object.assign(error, { code: 'HPE_CHUNK_EXTENSIONS_OVERFLOW', status: 413 })
    : Object.assign(error, { code: 'HPE_HEADER_OVERFLOW', status: 431 });
}

export function requestTimeoutError(): ClientError {
  const details = { code: 'ERR_HTTP_REQUEST_TIMEOUT', status: 408 };
  return Object.assign(new Error('Request timeout'), details);
}

export function encodingError(): Error {
  const message = 'Changing the socket encoding is not allowed per RFC7230 Section 3.';
  return Object.assign(new Error(message), { code: 'ERR_HTTP_SOCKET_ENCODING' });
}

export function abortedError(): Error {
  return Object.assign(new Error('aborted'), { code: 'ECONNRESET' });
}

/** The system's own error behind a socket's, such as ECONNRESET. A mere close has none. */
export function systemError({ cause }: Error): Error | undefined {
  return isError(cause) ? cause : undefined;
}

/** What a listener throws is an uncaught exception, as in Node, and no fault of the connection. */
export function rethrow(thrown: unknown): void {
  nextTick(() => {
    throw thrown;
  });
}

export function guarded(emitting: () => void): void {
  try {
    emitting();
  } catch (thrown) {
    rethrow(thrown);
  }
}
