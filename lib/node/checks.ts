// What `serve` lets through and node:http refuses. Applications count on never seeing it.

import http from 'node:http';
import { WireError } from '../../parser/errors.js';
import type { Fields } from '../../parser/http/fields.js';
import type { RequestHead } from '../../parser/http/types.js';

const METHODS = new Set(http.METHODS);
const NOT_ASCII = /[\x80-\xff]/;
/** RFC 3986 §3.2 has none of these, and URL parsers disagree about where such a host ends. */
const ODD_AUTHORITY = /^(?:[^/?]*:\/\/)?[^/?]*["#<>\\^`{|}]/;

export function checkRequestLine({ method, target }: RequestHead): void {
  // Routers look methods up in plain objects.
  if (!METHODS.has(method)) throw new WireError('INVALID_METHOD', 'Unknown method');
  // `request.url` would hold each byte of UTF-8 as a character of its own.
  if (NOT_ASCII.test(target) || (target[0] !== '/' && ODD_AUTHORITY.test(target))) {
    throw new WireError('INVALID_TARGET', 'The request target has a character that needs escaping');
  }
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
