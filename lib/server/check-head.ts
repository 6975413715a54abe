// The rules for a request's head that are a server's to hold, and not the parser's.

import type { RequestHead } from '../../parser/http/types.js';
import { clientFault } from './faults.js';
import { ABSOLUTE_FORM } from './target.js';

const SLASH = 0x2f;

/** Throws the client's fault unless a handler may see this request. */
export function checkHead(head: RequestHead): void {
  const { hostCount, target } = head;
  // RFC 9112 §3.2
  if (!head.hostIsValid || hostCount > 1 || (hostCount === 0 && head.version === '1.1')) {
    throw clientFault(400, 'INVALID_HOST', 'A request needs exactly one valid Host field');
  }
  if (target.charCodeAt(0) !== SLASH && !isOtherForm(head)) {
    throw clientFault(400, 'INVALID_TARGET', 'The request target must be a path or a whole URL');
  }
  // RFC 9112 §6.1
  if (head.otherCodings) {
    const message = 'No transfer coding but chunked is supported';
    throw clientFault(501, 'INVALID_TRANSFER_ENCODING', message);
  }
  // RFC 9110 §10.1.1
  if (head.hasExpect && head.version === '1.1') {
    if (head.headers.get('expect')?.toLowerCase() === '100-continue') return;
    throw clientFault(417, 'PROTOCOL', 'No expectation but 100-continue is supported');
  }
}

/** RFC 9112 §3.2.2 to §3.2.4 */
function isOtherForm({ method, target }: RequestHead): boolean {
  if (method === 'CONNECT') return /^[^/?#@]+:\d+$/.test(target);
  return target === '*' ? method === 'OPTIONS' : ABSOLUTE_FORM.test(target);
}
