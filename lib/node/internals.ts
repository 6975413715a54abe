// The members of Node's HTTP classes that its own server uses, and that it does not document.

import { AsyncLocalStorage } from 'node:async_hooks';
import http from 'node:http';
import type { BlockList, Socket } from 'node:net';
import { type Duplex, Readable, Writable } from 'node:stream';
import { soon } from '../io/loop/loop.js';
import { isNodesOwn, symbolOn } from '../io/nodes-own.js';

export interface Request extends http.IncomingMessage {
  upgrade: boolean;
  joinDuplicateHeaders: boolean | null;
  /** Somebody has started to read the body. */
  _consuming: boolean;
  /** Nobody will read the body. */
  _dumped: boolean;
  _eventsCount: number;
  _readableState: { pipes: unknown[] } & Record<
    'resumeScheduled' | 'ended' | 'endEmitted' | 'destroyed' | 'closed' | 'closeEmitted',
    boolean
  >;
  /** Takes the head's fields or, once `complete`, the trailers. */
  _addHeaderLines(raw: string[], count: number): void;
  _addHeaderLine(name: string, value: string, headers: object): void;
  _dump(): void;
  [member: symbol]: unknown;
}

export interface Response extends http.ServerResponse {
  socket: Socket | null;
  maxRequestsOnConnectionReached: boolean;
  _header: string | null;
  _headerSent: boolean;
  /** The connection closes after this response. */
  _last: boolean;
  _closed: boolean;
  _hasBody: boolean;
  _contentLength: number | null;
  _removedConnection: boolean;
  _removedContLen: boolean;
  _removedTE: boolean;
  _defaultKeepAlive: boolean;
  _expect_continue: boolean;
  _keepAliveTimeout: number;
  _maxRequestsPerSocket: number | null;
  _events: object;
  _eventsCount: number;
  _storeHeader(statusLine: string, fields: unknown): void;
  outputData: unknown[];
  errored: Error | null;
  _implicitHeader(): void;
  _send(): boolean;
  _writeRaw(): boolean;
  _finish(): void;
  /** Hears by how much the output that waits for the socket has changed. */
  _onPendingData(change: number): void;
  getRawHeaderNames(): string[];
  [member: symbol]: unknown;
}

export interface Server extends http.Server {
  httpAllowHalfOpen: boolean;
  maxHeaderSize: number | undefined;
  requireHostHeader: boolean;
  joinDuplicateHeaders: boolean | undefined;
  rejectNonStandardBodyWrites: boolean;
  connectionsCheckingInterval: number;
  keepAliveTimeoutBuffer: number | undefined;
  shouldUpgradeCallback?(request: Request): boolean;
  blockList: BlockList | undefined;
  _connections: number;
  [member: symbol]: unknown;
}

/** A stream that may be a socket of Node's. */
export type Handled = Duplex & { _handle?: object | null; _server?: Server | null };

/** Bun and Deno have servers of their own under Node's names. */
export const IS_NODE: boolean = !process.versions.bun && !process.versions.deno;

/** From then on, `close` ends a connection that has sent nothing, and a cut write is an error. */
export const IS_NODE_26: boolean = Number.parseInt(process.versions.node, 10) >= 26;

/** Whether `enterWith` leaves the async resource that it runs in as it was. */
export const KEEPS_STORES_APART: boolean =
  Number.parseInt(process.versions.node, 10) >= 24 &&
  !('_propagate' in AsyncLocalStorage.prototype);

/** The listener that gives a connection to Node's parser. */
export const nodeListener: (this: Server, stream: Duplex) => void = Reflect.get(
  http,
  '_connectionListener',
);

/** Makes `wire` count for `maxConnections`, `getConnections` and `close` until it is destroyed. */
export function countAgainst(server: Server, wire: Socket): void {
  server._connections++;
  (wire as Handled)._server = server;
}

/** Each event's listener, or their list if there are several. `listeners` would make an array. */
export function listenersOf(emitter: object): Record<string, unknown> | undefined {
  return (emitter as { _events?: Record<string, unknown> })._events;
}

/** As Node's chunks do, it has its `buffer` to itself. */
export function ownCopy(view: Buffer): Buffer {
  const copy = Buffer.allocUnsafeSlow(view.length);
  copy.set(view);
  return copy;
}

/** `method`, unless its source lacks `mark`, as that of a patch older than this module would. */
export function nodesOwn<T>(method: T, mark: string): T | undefined {
  return isNodesOwn(method, mark) ? method : undefined;
}

const incoming = http.IncomingMessage.prototype as Request;
const outgoing = http.ServerResponse.prototype;
const message = new http.OutgoingMessage();
// With a `timeout` of its own, so that wirelathe/register does not take it for the program's server.
const server = Object.create(http.Server.prototype, { timeout: { writable: true } });
if (IS_NODE) Reflect.apply(http.Server, server, []);
/** Stands for a member that this version of Node does not have. */
const ABSENT = Symbol('absent');

export const ADD_HEADER_LINE: unknown = nodesOwn(incoming._addHeaderLine, 'matchKnownFields');
export const EMIT: unknown = nodesOwn(incoming.emit, 'kErrorMonitor');
export const DESTROY: unknown = nodesOwn(incoming._destroy, 'this.aborted = true');
export const ASSIGN_SOCKET: unknown = nodesOwn(outgoing.assignSocket, 'onServerResponseClose');
export const DETACH_SOCKET: unknown = nodesOwn(outgoing.detachSocket, 'onServerResponseClose');
/** On a response: its table of fields, by their names in lower case. */
export const OUT_HEADERS: symbol = symbolOn(message, 'kOutHeaders') ?? ABSENT;
/** On a response: a write returned false, so 'drain' is owed. */
export const NEED_DRAIN: symbol = symbolOn(message, 'kNeedDrain') ?? ABSENT;
/** On a response, from late in Node 24: how its last write ended, and who waits to hear. */
export const WRITABLE_FINISHED: symbol = symbolOn(message, 'kWritableFinished') ?? ABSENT;
export const FLUSH_ERROR: symbol = symbolOn(message, 'kFlushError') ?? ABSENT;
export const END_CALLBACKS: symbol = symbolOn(message, 'kEndCallbacks') ?? ABSENT;
/** On a server and its responses: the option `uniqueHeaders`. */
export const UNIQUE_HEADERS: symbol = symbolOn(server, 'kUniqueHeaders') ?? ABSENT;
/** On a request: stops `signal` from following the socket. */
export const DETACH_SIGNAL: symbol = symbolOn(incoming, 'kDetachAbortSignal') ?? ABSENT;

/** Names a private member that we cannot do without, and that this Node lacks. */
export function missingMember(): string | undefined {
  const request = new http.IncomingMessage(null as never);
  const needs: [string, object, string][] = [
    ['http', http, '_connectionListener'],
    [
      'IncomingMessage',
      request,
      '_addHeaderLines _addHeaderLine _dump _dumped _consuming _eventsCount',
    ],
    [
      'a Readable',
      Reflect.get(new Readable(), '_readableState') ?? {},
      'pipes resumeScheduled ended endEmitted destroyed closed closeEmitted',
    ],
    ['a Writable', Reflect.get(new Writable(), '_writableState') ?? {}, 'length corked'],
    ['OutgoingMessage', message, '_header _headerSent _last _closed _keepAliveTimeout'],
    ['ServerResponse', outgoing, 'assignSocket detachSocket'],
  ];
  for (const [name, owner, members] of needs) {
    const missing = members.split(' ').find((member) => Reflect.get(owner, member) === undefined);
    if (missing) return `${missing} of ${name}`;
  }
  if (NEED_DRAIN === ABSENT) return 'kNeedDrain of OutgoingMessage';
  return UNIQUE_HEADERS === ABSENT ? 'kUniqueHeaders of Server' : undefined;
}

/** `process.nextTick`, which sets the order of Node's events. A fake one has a `clock`. */
export const nextTick: <A extends unknown[]>(work: (...args: A) => void, ...args: A) => void =
  'clock' in process.nextTick ? (work, ...args) => soon(() => work(...args)) : process.nextTick;
