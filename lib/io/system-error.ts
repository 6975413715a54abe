// Turns Node's errors into WireErrors that name the cause and what was being done.

import { type ErrorCode, messageOf, WireError } from '../../parser/errors.js';

const NETWORK_CAUSES: Record<string, [code: ErrorCode, cause: string]> = {
  ECONNREFUSED: ['CONNECTION_REFUSED', 'Connection refused'],
  ENOENT: ['CONNECTION_REFUSED', 'No such socket file'],
  ECONNRESET: ['CONNECTION_RESET', 'Connection reset by the peer'],
  ECONNABORTED: ['CONNECTION_RESET', 'Connection aborted'],
  EPIPE: ['CONNECTION_RESET', 'Connection closed by the peer'],
  ERR_STREAM_PREMATURE_CLOSE: ['CONNECTION_RESET', 'Connection lost'],
  ETIMEDOUT: ['TIMEOUT', 'The peer stopped answering'],
  ENOTFOUND: ['HOST_NOT_FOUND', 'Host not found'],
  EAI_AGAIN: ['HOST_NOT_FOUND', 'The name server did not answer'],
  EADDRINUSE: ['ADDRESS_IN_USE', 'Address in use'],
  EADDRNOTAVAIL: ['NETWORK', 'Address not available on this machine'],
  EHOSTUNREACH: ['NETWORK', 'No route to the host'],
  ENETUNREACH: ['NETWORK', 'Network unreachable'],
  EACCES: ['NETWORK', 'Permission denied'],
  EMFILE: ['NETWORK', 'Too many open files'],
  EMSGSIZE: ['LIMIT_EXCEEDED', 'Too large for one datagram'],
};

/** Node's or the system's code for an error, such as 'ENOENT'; '' if it has none. */
export function systemCode(error: unknown): string {
  return String((error as NodeJS.ErrnoException | undefined)?.code ?? '');
}

/** Whether the connection broke before the peer had ended its side. After that, it is EPIPE. */
export function isCut(error: unknown): boolean {
  return /^E(CONNRESET|CONNABORTED|TIMEDOUT|HOSTUNREACH|NETUNREACH)$/.test(systemCode(error));
}

/** OpenSSL's messages carry source positions; its `reason` is the readable part. */
export function tlsReason(error: unknown): string {
  const message = messageOf(error);
  const { reason } = error as { reason?: string };
  return reason ?? /:SSL routines:[^:]*:([^:]+)/.exec(message)?.[1] ?? message;
}

/** `doing` completes "while ...", as in 'connecting to localhost:80'. */
export function networkError(error: unknown, doing: string): WireError {
  if (error instanceof WireError) return error;
  const system = systemCode(error);
  let [code, cause] = NETWORK_CAUSES[system] ?? ['NETWORK', messageOf(error)];
  if (/^(ERR_SSL_|ERR_TLS_|ERR_OSSL_|EPROTO$)/.test(system)) {
    [code, cause] = ['TLS', `TLS failed (${tlsReason(error)})`];
  } else if (/^(ERR_INVALID_|ERR_OUT_OF_RANGE|ERR_SOCKET_BAD_PORT)/.test(system)) {
    code = 'INVALID_ARGUMENT';
  }
  return new WireError(code, `${cause} while ${doing}`, { cause: error });
}

/** `verb` is what could not be done to the file, such as 'read'. */
export function fileError(error: unknown, verb: string, file: unknown): WireError {
  if (error instanceof WireError) return error;
  // "ENOENT: no such file or directory, open '/a'" may name a temporary file: keep the middle.
  const cause = /^E[A-Z]+: ([^,]+)/.exec(messageOf(error))?.[1] ?? messageOf(error);
  const name = typeof file === 'string' ? file : 'the open file';
  const code = systemCode(error).startsWith('ERR_INVALID_ARG') ? 'INVALID_ARGUMENT' : 'FILE';
  return new WireError(code, `Cannot ${verb} ${name}: ${cause}`, { cause: error });
}
