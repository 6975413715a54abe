// The members of Node's HTTP classes that its own server uses, and that it does not document.

import http from 'node:http';
import type { BlockList, Socket } from 'node:net';
import { soon } from '../io/loop/loop.js';

export interface Request extends http.IncomingMessage {
  upgrade: boolean;
  joinDuplicateHeaders: boolean | undefined;
  /** Somebody has started to read the body. */
  _consuming: boolean;
  /** Nobody will read the body. */
  _dumped: boolean;
  _eventsCount: number;
  _readableState: Record<
    'resumeScheduled' | 'ended' | 'endEmitted' | 'destroyed' | 'closed' | 'closeEmitted',
    boolean
  >;
  /** Takes the head's fields or, once `complete`, the trailers. */
  _addHeaderLines(raw: string[], count: number): void;
  _dump(): void;
  [member: symbol]: unknown;
}

export interface Response extends http.ServerResponse {
  maxRequestsOnConnectionReached: boolean;
  _header: string | null;
  _headerSent: boolean;
  /** The connection closes after this response. */
  _last: boolean;
  _closed: boolean;
  _expect_continue: boolean;
  _keepAliveTimeout: number;
  _maxRequestsPerSocket: number | null;
  [member: symbol]: unknown;
}

export interface Server extends http.Server {
  httpAllowHalfOpen: boolean;
  maxHeaderSize: number | undefined;
  requireHostHeader: boolean;
  joinDuplicateHeaders: boolean | undefined;
  rejectNonStandardBodyWrites: boolean;
  keepAliveTimeoutBuffer: number;
  shouldUpgradeCallback(request: Request): boolean;
  blockList: BlockList | undefined;
  _connections: number;
  [member: symbol]: unknown;
}

/** Makes `wire` count for `maxConnections`, `getConnections` and `close` until it is destroyed. */
export function countAgainst(server: Server, wire: Socket): void {
  server._connections++;
  (wire as { _server?: Server })._server = server;
}

/** Whether `request` has nothing left to give, and nobody who would hear its events. */
export function isEmptyAndUnheard(request: Request): boolean {
  if (request._eventsCount > 0 || request.emit !== http.IncomingMessage.prototype.emit)
    return false;
  return request.complete && request.readableLength === 0 && request.readableFlowing === null;
}

/** Leaves `request` as if it had been read to its end, but emits nothing. */
export function closeInSilence(request: Request): void {
  const state = request._readableState;
  request._dumped = true;
  state.ended = state.endEmitted = state.destroyed = state.closed = state.closeEmitted = true;
}

/** Where this version of Node has no such member, a symbol that nothing has. */
function symbolOn(owner: object, name: string): symbol {
  const found = Object.getOwnPropertySymbols(owner).find(({ description }) => description === name);
  return found ?? Symbol(name);
}

/** On a response: a write returned false, so 'drain' is owed. */
export const NEED_DRAIN: symbol = symbolOn(new http.OutgoingMessage(), 'kNeedDrain');
/** On a server and its responses: the option `uniqueHeaders`. */
export const UNIQUE_HEADERS: symbol = symbolOn(new http.Server(), 'kUniqueHeaders');
/** On a request: stops `signal` from following the socket. */
export const DETACH_SIGNAL: symbol = symbolOn(http.IncomingMessage.prototype, 'kDetachAbortSignal');

/** `process.nextTick`, which sets the order of Node's events. A fake one has a `clock`. */
export const nextTick: <A extends unknown[]>(work: (...args: A) => void, ...args: A) => void =
  'clock' in process.nextTick ? (work, ...args) => soon(() => work(...args)) : process.nextTick;
