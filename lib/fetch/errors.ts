// Turns the client's errors into those that Node's fetch gives as a `cause`.

import { isIPv6 } from 'node:net';
import { ParseError, type WireError } from '../../parser/errors.js';
import type { Fields } from '../../parser/http/fields.js';
import type { Answer } from '../client/call/chain.js';
import type { Undici } from '../http/web/undici.js';
import type { Socket } from '../socket/socket.js';

/** What llhttp calls each fault. From Node 24 on, the error has no code. */
const PARSER_CODES: Record<string, string> = {
  INVALID_VERSION: 'INVALID_CONSTANT',
  INVALID_LINE_ENDING: 'INVALID_HEADER_TOKEN',
  INVALID_FIELD_NAME: 'INVALID_HEADER_TOKEN',
  INVALID_FIELD_VALUE: 'INVALID_HEADER_TOKEN',
  INVALID_CHUNK: 'INVALID_CHUNK_SIZE',
};

export function socketError(
  { errors }: Undici,
  message: string,
  socket: Socket | undefined,
): Error {
  const info = socket && {
    localAddress: socket.local.address,
    localPort: socket.local.port,
    remoteAddress: socket.remote.address,
    remotePort: socket.remote.port,
    remoteFamily: isIPv6(socket.remote.address) ? 'IPv6' : 'IPv4',
    timeout: undefined,
    bytesWritten: socket.bytesWritten,
    bytesRead: socket.bytesRead,
  };
  return new errors.SocketError(message, info);
}

/** Whether the server has said that it will close the connection after this response. */
function isLast({ version, headers, size }: Answer): boolean {
  const connection = headers.get('connection') ?? '';
  if (size === undefined && !headers.has('transfer-encoding')) return true;
  return version === '1.0' ? !/keep-alive/i.test(connection) : /close/i.test(connection);
}

/** Undefined where Node takes what has arrived of the body for all of it. */
export function causeOf(
  undici: Undici,
  error: WireError,
  answer: Answer | undefined,
  socket: Socket | undefined,
): unknown {
  const { errors, major } = undici;
  const { code, cause } = error;
  const isCut =
    code === 'UNEXPECTED_EOF' || (cause as WireError)?.code === ('ECONNRESET' as string);
  if (isCut && answer && isLast(answer)) {
    if (answer.size !== undefined) return new errors.ResponseContentLengthMismatchError();
    if (major < 8 || !answer.headers.has('transfer-encoding')) return undefined;
    return parserError(undici, code, error.message);
  }
  if (code === 'UNEXPECTED_EOF') return socketError(undici, 'other side closed', socket);
  if (cause !== undefined) return cause;
  if (code === 'TIMEOUT') return new errors[answer ? 'BodyTimeoutError' : 'HeadersTimeoutError']();
  if (code === 'PROTOCOL') return socketError(undici, 'bad upgrade', socket);
  if (code === 'LENGTH_MISMATCH') return new errors.RequestContentLengthMismatchError();
  if (code === 'LIMIT_EXCEEDED') return new errors.HeadersOverflowError();
  if (error instanceof ParseError) return parserError(undici, code, error.message);
  return socketError(undici, 'closed', socket);
}

/** What a lenient parser lets pass, and no Node does (RFC 9112 §6.3). */
export function framingFault(undici: Undici, fields: Fields): Error | undefined {
  const length = fields.get('content-length');
  if (length === undefined || !(length.includes(',') || fields.has('transfer-encoding'))) return;
  return parserError(undici, 'UNEXPECTED_CONTENT_LENGTH', 'The length is given twice');
}

function parserError({ errors, major }: Undici, code: string, detail: string): Error {
  const text = `Response does not match the HTTP/1.1 protocol (${detail})`;
  return new errors.HTTPParserError(text, major === 6 && (PARSER_CODES[code] ?? code));
}
