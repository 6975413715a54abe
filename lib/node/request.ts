// Fills Node's IncomingMessage from a parsed head, and empties it when nobody will read it.

import type http from 'node:http';
import type { Socket as NetSocket } from 'node:net';
import type { Fields } from '../../parser/http/fields.js';
import type { RequestHead } from '../../parser/http/types.js';
import type { MessageClasses } from './classes.js';
import { ADD_HEADER_LINE, DESTROY, EMIT, type Request } from './internals.js';
import { parsedName } from './names.js';
import type { NodeSocket } from './socket.js';

/** Counts heads, so that a name can say whether this one has had it already. */
let heads = 0;

export function requestOf(head: RequestHead, socket: NodeSocket, classes: MessageClasses): Request {
  const request = new classes.IncomingMessage(socket as object as NetSocket) as Request;
  const raw = rawOf(head.headers);
  request.httpVersionMajor = 1;
  request.httpVersionMinor = head.version === '1.1' ? 1 : 0;
  request.httpVersion = head.version;
  request.joinDuplicateHeaders = socket.server.joinDuplicateHeaders || null;
  request.url = head.target;
  request.upgrade = head.upgrade;
  request._addHeaderLines(raw, raw.length);
  request.method = head.method;
  const headers = classes.isNodes && request._addHeaderLine === ADD_HEADER_LINE && headersOf(raw);
  // Node's server reads them too before any handler, so later edits of `rawHeaders` do not show.
  if (headers) request.headers = headers;
  else void request.headers;
  return request;
}

export function endRequest(request: Request, trailers: Fields): void {
  request.complete = true;
  if (trailers.size > 0) request._addHeaderLines(rawOf(trailers), 2 * trailers.size);
  request.push(null);
}

function rawOf(fields: Fields): string[] {
  const raw = new Array<string>(2 * fields.size);
  let count = 0;
  for (const field of fields) {
    raw[count++] = field[0];
    raw[count++] = field[1];
  }
  return raw;
}

/** Undefined if a name is repeated or is Set-Cookie, for which Node has rules. */
function headersOf(raw: string[]): http.IncomingHttpHeaders | undefined {
  const headers: http.IncomingHttpHeaders = {};
  heads++;
  for (let at = 0; at < raw.length; at += 2) {
    const name = parsedName(raw[at])?.lower;
    if (name === undefined || name.seenIn === heads || name.text === 'set-cookie') return undefined;
    name.seenIn = heads;
    headers[name.text] = raw[at + 1];
  }
  return headers;
}

/** Whether `request` has nothing left to give, and nobody who would hear its events. */
export function isEmptyAndUnheard(request: Request): boolean {
  const isHeard = request._eventsCount > 0 || request.emit !== EMIT || request._destroy !== DESTROY;
  if (isHeard || !request.complete) return false;
  return request.readableLength === 0 && request.readableFlowing === null;
}

/** Leaves `request` as if it had been read to its end, but emits nothing. */
export function closeInSilence(request: Request): void {
  const state = request._readableState;
  request._dumped = true;
  state.ended = state.endEmitted = state.destroyed = state.closed = state.closeEmitted = true;
}

/**
 * Drops the body unless somebody has begun to read it. Node asks only whether more was ever wanted,
 * but we can give a whole body before its reader's first tick.
 */
export function skipUnread(request: Request): void {
  const { resumeScheduled, pipes } = request._readableState;
  if (request._consuming || resumeScheduled || request.readableDidRead) return;
  if (pipes.length === 0 && request.listenerCount('readable') === 0) request._dump();
}
