// The errors of every layer. They live here because this is the lowest one.

/** What bytes from a peer can be refused for. */
export type ParseErrorCode =
  | 'INVALID_METHOD'
  | 'INVALID_TARGET'
  | 'INVALID_VERSION'
  | 'INVALID_STATUS'
  | 'INVALID_LINE_ENDING'
  | 'INVALID_FIELD_NAME'
  | 'INVALID_FIELD_VALUE'
  | 'INVALID_HOST'
  | 'INVALID_CONTENT_LENGTH'
  | 'INVALID_TRANSFER_ENCODING'
  | 'INVALID_CHUNK_SIZE'
  | 'INVALID_CHUNK'
  | 'INVALID_CONTENT_TYPE'
  | 'INVALID_BOUNDARY'
  | 'INVALID_PART'
  | 'DECODE'
  | 'LIMIT_EXCEEDED'
  | 'UNEXPECTED_EOF';

/** Every value of `WireError.code`. docs/errors.md says when each occurs. */
export type ErrorCode =
  | ParseErrorCode
  | 'TIMEOUT'
  | 'CANCELED'
  | 'BUSY'
  | 'CLOSED'
  | 'INVALID_ARGUMENT'
  | 'INVALID_STATE'
  | 'CALLBACK'
  | 'HOST_NOT_FOUND'
  | 'CONNECTION_REFUSED'
  | 'CONNECTION_RESET'
  | 'ADDRESS_IN_USE'
  | 'NETWORK'
  | 'TLS'
  | 'CERTIFICATE'
  | 'PROTOCOL'
  | 'PROXY'
  | 'TOO_MANY_REDIRECTS'
  | 'REDIRECT'
  | 'HTTP_STATUS'
  | 'LENGTH_MISMATCH'
  | 'FILE';

/** Every failure that Wirelathe reports. Branch on `code`; the message is for people. */
export class WireError extends Error {
  override name = 'WireError';
  /** What kind of failure this is. */
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

/** Input that breaks the protocol or a limit. */
export class ParseError extends WireError {
  override name = 'ParseError';
  /** Where the fault is, in bytes from the start of the stream. */
  readonly offset: number;
  /** The status that a server should answer with. */
  readonly status: number;
  /** @internal For LIMIT_EXCEEDED: the name of the limit, such as 'maxHeadBytes'. */
  declare option?: string;

  constructor(
    code: ParseErrorCode,
    message: string,
    options: { offset: number; status: number; cause?: unknown },
  ) {
    super(code, message, options);
    this.offset = options.offset;
    this.status = options.status;
  }
}

/** Whether `value` is an Error, of any realm. */
export function isError(value: unknown): value is Error {
  if (value instanceof Error) return true;
  return /^\[object (Error|DOMException)\]$/.test(Object.prototype.toString.call(value));
}

/** The message of anything that can be thrown. */
export function messageOf(thrown: unknown): string {
  return isError(thrown) ? thrown.message : String(thrown);
}

/** Wraps what a caller's own code threw; `what` names that code, such as 'onProgress'. */
export function callbackError(thrown: unknown, what: string): WireError {
  if (thrown instanceof WireError) return thrown;
  return new WireError('CALLBACK', `${what} threw: ${messageOf(thrown)}`, { cause: thrown });
}

/** The error for an argument that cannot be used. */
export function invalidArgument(message: string): WireError {
  return new WireError('INVALID_ARGUMENT', message);
}
