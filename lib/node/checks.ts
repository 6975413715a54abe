// What our parser lets through and node:http does not, since applications count on never seeing
// it, and what only `createServer` refuses.

import http from 'node:http';
import { ParseError, WireError } from '../../parser/errors.js';
import type { Fields } from '../../parser/http/fields.js';
import type { RequestHead } from '../../parser/http/types.js';
import { faultInHead } from '../http/request-rules.js';

const METHODS = new Set(http.METHODS);
export const LONGEST_METHOD: number = Math.max(...http.METHODS.map(({ length }) => length));
const NOT_ASCII = /[\x80-\xff]/;

/**
 * Throws for a head that must not become a request of ours, and gives the status for one that must
 * be answered unheard. With `isExact`, Node's rules hold, and it can judge a head that `isAlone`.
 */
export function checkHead(
  head: RequestHead,
  isExact: boolean,
  isAlone: boolean,
): number | undefined {
  const { method, target } = head;
  // Routers look methods up in plain objects.
  if (method !== 'GET' && !METHODS.has(method)) {
    throw new WireError('INVALID_METHOD', 'Invalid method encountered');
  }
  // `request.url` would hold each byte of UTF-8 as a character of its own.
  if (NOT_ASCII.test(target)) {
    throw new WireError('INVALID_TARGET', 'The request target has a character that needs escaping');
  }
  if (isExact && isAlone && isReadOtherwise(head)) {
    throw new WireError('PROTOCOL', "The request is for Node's parser");
  }
  const fault = faultInHead(head, false);
  // An unknown expectation has an event of its own.
  if (fault === undefined || fault.status === 417) return undefined;
  if (isExact && target[0] === '/') return undefined;
  if (isExact || fault.code === 'INVALID_TARGET') throw new WireError(fault.code, fault.message);
  return fault.status;
}

/** Whether the head is good, and means something else to Node, or to some versions of it. */
function isReadOtherwise({
  upgrade,
  chunked,
  contentLength,
  version,
  headers,
}: RequestHead): boolean {
  if (upgrade && (chunked || contentLength)) return true;
  return headers.has('proxy-connection') || (version === '1.0' && headers.has('upgrade'));
}

/** If no method that Node knows can be what `head` begins with. It stands at `offset`. */
export function faultInMethod(head: string, offset = 0): ParseError | undefined {
  const start = head.search(/[^\r\n]|$/);
  for (let end = start + 1; end <= head.length; end++) {
    const word = head.slice(start, end);
    if (word.endsWith(' ') && METHODS.has(word.slice(0, -1))) break;
    if (http.METHODS.some((method) => method.startsWith(word))) continue;
    const details = { offset: offset + end - 1, status: 400 };
    return new ParseError('INVALID_METHOD', 'Invalid method encountered', details);
  }
  return undefined;
}

/** RFC 9110 §6.5.1. A proxy that passes trailers on would pass these on too. */
export function checkTrailers(trailers: Fields): void {
  if (trailers.has('content-length')) {
    throw new WireError('INVALID_CONTENT_LENGTH', 'Content-Length cannot be a trailer');
  }
  if (trailers.has('transfer-encoding')) {
    throw new WireError('INVALID_TRANSFER_ENCODING', 'Transfer-Encoding cannot be a trailer');
  }
}
