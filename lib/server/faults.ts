// Tells the client's faults from the server's own. A handler's TIMEOUT may come from its database,
// so a code says nothing: an error is marked where it arises.

import { type ErrorCode, isError, ParseError, WireError } from '../../parser/errors.js';

const statuses = new WeakMap<object, number>();

/** Marks `error` as the client's fault, to be answered with `status`. */
export function blameClient<E extends object>(error: E, status: number): E {
  if (!statuses.has(error)) statuses.set(error, status);
  return error;
}

/** A new error that is the client's fault. The client is shown its message. */
export function clientFault(
  status: number,
  code: ErrorCode,
  message: string,
  options?: { cause?: unknown },
): WireError {
  return blameClient(new WireError(code, message, options), status);
}

/** The status and the explanation for `error`, if it is the client's fault. */
export function faultOf(error: Error): { status: number; message: string } | undefined {
  // What `request.signal` cancels has its reason as the cause, and may name what was canceled.
  const isCancel = error.name === 'AbortError' || (error as WireError).code === 'CANCELED';
  const origin = isCancel && isError(error.cause) ? error.cause : error;
  const parsed = origin instanceof ParseError && origin.status < 500 ? origin.status : undefined;
  const status = statuses.get(origin) ?? parsed;
  return status === undefined ? undefined : { status, message: origin.message };
}
