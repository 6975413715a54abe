// Tells the client's faults from the server's own. A handler's TIMEOUT may come from its database,
// so a code says nothing: an error is marked where it arises.

import { type ErrorCode, ParseError, WireError } from '../../parser/errors.js';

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

/** The status that answers `error` if it is the client's fault. */
export function statusOfFault(error: Error): number | undefined {
  // What `request.signal` cancels has the signal's reason as its cause.
  const status = statuses.get(error) ?? statuses.get(error.cause as object);
  return status ?? (error instanceof ParseError && error.status < 500 ? error.status : undefined);
}
