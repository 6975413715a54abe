// Fills Node's IncomingMessage from a parsed head, and empties it when nobody will read it.

import http from 'node:http';
import type { Socket as NetSocket } from 'node:net';
import type { FieldList, Fields } from '../../parser/http/fields.js';
import type { RequestHead } from '../../parser/http/types.js';
import { ADD_HEADER_LINE, DESTROY, EMIT, type Request } from './internals.js';
import { fieldName } from './names.js';
import type { NodeSocket } from './socket.js';

/** Counts heads, so that a name can say whether this one has had it already. */
let heads = 0;

/** On our requests: the names and values, until somebody asks for `headers`. Otherwise null. */
export const UNREAD: unique symbol = Symbol('wirelathe.unread');
const nodes = http.IncomingMessage.prototype;
const { get, set } = Object.getOwnPropertyDescriptor(nodes, 'headers') ?? {};

/** What our requests inherit from. Its `constructor` is still Node's. */
export const REQUEST_PROTOTYPE: object = get && set ? lazyHeaders(get, set) : nodes;

function lazyHeaders(getNodes: () => unknown, setNodes: (value: unknown) => void): object {
  return Object.create(nodes, {
    headers: {
      get(this: Request): unknown {
        const raw = this[UNREAD] as string[] | null | undefined;
        if (raw) this.headers = headersOf(this, raw);
        return getNodes.call(this);
      },
      set(this: Request, value: unknown): void {
        if (this[UNREAD]) this[UNREAD] = null;
        setNodes.call(this, value);
      },
    },
  });
}

export function requestOf(
  head: RequestHead,
  socket: NodeSocket,
  Message: new (socket: NetSocket) => object,
): Request {
  const request = new Message(socket as object as NetSocket) as Request;
  const raw = (head.headers as FieldList).toList();
  request.httpVersionMajor = 1;
  request.httpVersionMinor = head.version === '1.1' ? 1 : 0;
  request.httpVersion = head.version;
  request.joinDuplicateHeaders = socket.server.joinDuplicateHeaders || null;
  request.url = head.target;
  request.upgrade = head.upgrade;
  request._addHeaderLines(raw, raw.length);
  request.method = head.method;
  // Node's server reads `headers` before any handler, so later edits of `rawHeaders` do not show.
  if (request[UNREAD] === null) request[UNREAD] = raw.slice();
  else void request.headers;
  return request;
}

export function endRequest(request: Request, trailers: Fields): void {
  request.complete = true;
  const { size } = trailers;
  if (size > 0) request._addHeaderLines((trailers as FieldList).toList(), 2 * size);
  request.push(null);
}

function headersOf(request: Request, raw: string[]): http.IncomingHttpHeaders {
  const headers: http.IncomingHttpHeaders = {};
  let isPlain = request._addHeaderLine === ADD_HEADER_LINE;
  heads++;
  for (let at = 0; at < raw.length; at += 2) {
    const name = isPlain ? fieldName(raw[at])?.lower : undefined;
    isPlain = name !== undefined;
    // Node has rules for a name that is repeated, and for Set-Cookie.
    if (name === undefined || name.seenIn === heads || name.text === 'set-cookie') {
      request._addHeaderLine(raw[at], raw[at + 1], headers);
    } else {
      name.seenIn = heads;
      headers[name.text] = raw[at + 1];
    }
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
