// Our faults, with the codes that applications know from node:http.

import type { ErrorCode, WireError } from '../../parser/errors.js';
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
  INVALID_CHUNK: 'HPE_STRICT',
  UNEXPECTED_EOF: 'HPE_INVALID_EOF_STATE',
};

/** For a request that the parser or a server's rule refuses. `packet` is borrowed. */
export function parseError(cause: WireError, packet: Uint8Array): ClientError {
  const reason = cause.message;
  const error = new Error(`Parse Error: ${reason}`, { cause });
  const details = { reason, rawPacket: Buffer.from(packet) };
  if (cause.code !== 'LIMIT_EXCEEDED') {
    const code = LLHTTP_CODES[cause.code] ?? 'HPE_INVALID_HEADER_TOKEN';
    return Object.assign(error, details, { code });
  }
  return reason.includes('maxChunkLineBytes')
    ? Object.assign(error, details, { code: 'HPE_CHUNK_EXTENSIONS_OVERFLOW', status: 413 })
    : Object.assign(error, details, { code: 'HPE_HEADER_OVERFLOW', status: 431 });
}

export function requestTimeoutError(): ClientError {
  const details = { code: 'ERR_HTTP_REQUEST_TIMEOUT', status: 408 };
  return Object.assign(new Error('Request timeout'), details);
}

export function abortedError(): Error {
  return Object.assign(new Error('aborted'), { code: 'ECONNRESET' });
}

/** The system's own error behind a socket's, such as ECONNRESET. */
export function systemError(error: Error): Error {
  return (error.cause as Error | undefined) ?? error;
}

/** What a listener throws is an uncaught exception, as in Node, and no fault of the connection. */
export function guarded(emitting: () => void): void {
  try {
    emitting();
  } catch (thrown) {
    nextTick(() => {
      throw thrown;
    });
  }
}
