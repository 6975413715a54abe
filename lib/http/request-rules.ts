// The rules for a request's head that are a server's to hold, and not the parser's.

import type { ErrorCode } from '../../parser/errors.js';
import type { RequestHead } from '../../parser/http/types.js';

/** Matches the scheme and authority of a whole URL, as proxies are sent. */
export const ABSOLUTE_FORM = /^[a-z][a-z\d+.-]*:\/\/([^/?#]+)/i;

/** RFC 3986 §3.2 has none of these, and URL parsers disagree about where such a host ends. */
const ODD_AUTHORITY = /^(?:[^/?]*:\/\/)?[^/?]*["#<>\\^`{|}]/;
const SLASH = 0x2f;

/** Why a request is refused, and the status to answer with. */
export interface HeadFault {
  status: number;
  code: ErrorCode;
  message: string;
}

/** The first rule that `head` breaks; undefined if a handler may see the request. */
export function faultInHead(head: RequestHead, needsHost = true): HeadFault | undefined {
  const { hostCount, target } = head;
  const lacksHost = hostCount === 0 && needsHost && head.version === '1.1';
  // RFC 9112 §3.2
  if (!head.hostIsValid || hostCount > 1 || lacksHost) {
    const message = 'A request needs exactly one valid Host field';
    return { status: 400, code: 'INVALID_HOST', message };
  }
  if (target.charCodeAt(0) !== SLASH && !isOtherForm(head)) {
    const message = 'The request target must be a path or a whole URL';
    return { status: 400, code: 'INVALID_TARGET', message };
  }
  // RFC 9112 §6.1
  if (head.otherCodings) {
    const message = 'No transfer coding but chunked is supported';
    return { status: 501, code: 'INVALID_TRANSFER_ENCODING', message };
  }
  // RFC 9110 §10.1.1
  if (!head.hasExpect || head.version !== '1.1') return undefined;
  if (head.headers.get('expect')?.toLowerCase() === '100-continue') return undefined;
  return { status: 417, code: 'PROTOCOL', message: 'No expectation but 100-continue is supported' };
}

/** RFC 9112 §3.2.2 to §3.2.4 */
function isOtherForm({ method, target }: RequestHead): boolean {
  if (ODD_AUTHORITY.test(target)) return false;
  if (method === 'CONNECT') return /^[^/?#@]+:\d+$/.test(target);
  return target === '*' ? method === 'OPTIONS' : ABSOLUTE_FORM.test(target);
}
