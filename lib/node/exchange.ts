// One request and its response, as Node's own objects, and which of the server's events gets them.

import { channel } from 'node:diagnostics_channel';
import type { Socket as NetSocket } from 'node:net';
import type { Fields } from '../../parser/http/fields.js';
import type { RequestHead } from '../../parser/http/types.js';
import { Context } from '../io/loop/context.js';
import type { MessageClasses } from './classes.js';
import { abortedError } from './errors.js';
import {
  closeInSilence,
  DETACH_SIGNAL,
  isEmptyAndUnheard,
  NEED_DRAIN,
  nextTick,
  type Request,
  type Response,
  UNIQUE_HEADERS,
} from './internals.js';
import type { NodeSocket } from './socket.js';

const started = channel('http.server.request.start');
const finished = channel('http.server.response.finish');
const FRAMED = /\r\n(content-length|transfer-encoding):/i;

export function requestOf(head: RequestHead, socket: NodeSocket, classes: MessageClasses): Request {
  const request = new classes.IncomingMessage(socket as object as NetSocket) as Request;
  request.httpVersionMajor = 1;
  request.httpVersionMinor = head.version === '1.1' ? 1 : 0;
  request.httpVersion = head.version;
  request.joinDuplicateHeaders = socket.server.joinDuplicateHeaders;
  request.url = head.target;
  request.upgrade = head.upgrade;
  request.method = head.method;
  addFields(request, head.headers);
  return request;
}

export function endRequest(request: Request, trailers: Fields): void {
  request.complete = true;
  if (trailers.size > 0) addFields(request, trailers);
  request.push(null);
}

function addFields(request: Request, fields: Fields): void {
  const raw = new Array<string>(2 * fields.size);
  let count = 0;
  for (const field of fields) {
    raw[count++] = field[0];
    raw[count++] = field[1];
  }
  request._addHeaderLines(raw, count);
}

/** It is also the context in which its events run, so that no other request's is seen. */
export class Exchange extends Context {
  readonly response: Response;

  constructor(
    readonly request: Request,
    private readonly socket: NodeSocket,
    classes: MessageClasses,
    keepAlive: boolean,
  ) {
    super();
    const { server, writableHighWaterMark: highWaterMark } = socket;
    const { rejectNonStandardBodyWrites } = server;
    const response = new classes.ServerResponse(request, {
      highWaterMark,
      rejectNonStandardBodyWrites,
    }) as Response;
    response._keepAliveTimeout = server.keepAliveTimeout;
    response._maxRequestsPerSocket = server.maxRequestsPerSocket;
    response.shouldKeepAlive = keepAlive;
    response[UNIQUE_HEADERS] = server[UNIQUE_HEADERS];
    this.response = response;
  }

  /** Whether what remains of the request's body has no reader. */
  get isUnwanted(): boolean {
    return this.request._dumped || this.request.destroyed;
  }

  /** Whether a response has begun that only the close of the connection ends (RFC 9112 §6.3). */
  get runsUntilClose(): boolean {
    const { response } = this;
    return response._headerSent && response._last && !FRAMED.test(response._header as string);
  }

  announce(): void {
    if (started.hasSubscribers) started.publish(this.#message());
  }

  /** Lets the response write, and sends what it has kept. */
  takeSocket(): void {
    this.response.assignSocket(this.socket as object as NetSocket);
  }

  /** Emits the event that this request is for. `ordinal` counts the connection's requests. */
  dispatch(head: RequestHead, ordinal: number): void {
    const { request, response, socket } = this;
    const { server } = socket;
    const most = (head.version === '1.1' && server.maxRequestsPerSocket) || Infinity;
    response.maxRequestsOnConnectionReached = ordinal >= most;
    if (ordinal > most) {
      server.emit('dropRequest', request, socket);
      response.writeHead(503).end();
    } else if (!head.hasExpect || head.version !== '1.1') {
      server.emit('request', request, response);
    } else if (request.headers.expect?.toLowerCase() !== '100-continue') {
      // RFC 9110 §10.1.1
      if (!this.#offer('checkExpectation')) response.writeHead(417).end();
    } else {
      response._expect_continue = true;
      if (this.#offer('checkContinue')) return;
      response.writeContinue();
      server.emit('request', request, response);
    }
  }

  drain(): void {
    const { response } = this;
    if (!response.writableNeedDrain || response.writableLength > 0) return;
    response[NEED_DRAIN] = false;
    response.emit('drain');
  }

  /** The response has left. */
  retire(): void {
    const { request, response } = this;
    if (finished.hasSubscribers) finished.publish(this.#message());
    (request[DETACH_SIGNAL] as (() => void) | undefined)?.call(request);
    const isUnheard = isEmptyAndUnheard(request);
    if (!isUnheard) skipUnread(request);
    response.detachSocket(this.socket as object as NetSocket);
    nextTick(emitClose, response, isUnheard ? request : undefined);
  }

  /** The connection has closed. */
  abort(): void {
    const { request, response } = this;
    request.destroy(abortedError());
    // The one that has the socket hears of the close by itself.
    if (response.socket) return;
    response.destroy(abortedError());
    nextTick(emitClose, response, undefined);
  }

  #offer(event: string): boolean {
    const { server } = this.socket;
    if (server.listenerCount(event) === 0) return false;
    server.emit(event, this.request, this.response);
    return true;
  }

  #message(): object {
    const { request, response, socket } = this;
    return { request, response, socket, server: socket.server };
  }
}

function emitClose(response: Response, unheard: Request | undefined): void {
  if (!response._closed) {
    response.destroyed = response._closed = true;
    response.emit('close');
  }
  if (!unheard) return;
  // Node would take four more ticks to emit 'end' and 'close' to nobody (bench case `frameworks`).
  if (isEmptyAndUnheard(unheard)) closeInSilence(unheard);
  else skipUnread(unheard);
}

function skipUnread(request: Request): void {
  if (!request._consuming && !request._readableState.resumeScheduled) request._dump();
}
