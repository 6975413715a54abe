// One request and its response, as Node's own objects, and which of the server's events gets them.

import { executionAsyncResource } from 'node:async_hooks';
import { channel } from 'node:diagnostics_channel';
import type { Socket as NetSocket } from 'node:net';
import type { RequestHead } from '../../parser/http/types.js';
import { Context } from '../io/loop/context.js';
import type { MessageClasses } from './classes.js';
import { abortedError } from './errors.js';
import { FEED } from './feed.js';
import {
  ASSIGN_SOCKET,
  DETACH_SIGNAL,
  DETACH_SOCKET,
  EMIT,
  KEEPS_STORES_APART,
  NEED_DRAIN,
  nextTick,
  type Request,
  type Response,
  UNIQUE_HEADERS,
} from './internals.js';
import { closeInSilence, isEmptyAndUnheard, skipUnread } from './request.js';
import type { NodeSocket } from './socket.js';

const started = channel('http.server.request.start');
const finished = channel('http.server.response.finish');
const FRAMED = /\r\n(content-length|transfer-encoding):/i;
/** RFC 9110 §10.1.1. Node finds it anywhere in a list. */
const CONTINUE = /\b100-continue\b/i;

const copy = (): Context => new Context();

/** The context for a message on `connection`, in which no other request's store is seen. */
export function contextFrom(connection: Context): Context {
  return KEEPS_STORES_APART ? connection : connection.runInAsyncScope(copy);
}

export class Exchange {
  /** The one that it was made in. */
  readonly context: Context;
  readonly request: Request;
  readonly response: Response;
  readonly #socket: NodeSocket;
  /** Whether it has the socket without Node's `assignSocket`. */
  #isDirect = false;

  constructor(request: Request, socket: NodeSocket, classes: MessageClasses, keepAlive: boolean) {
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
    this.context = KEEPS_STORES_APART
      ? socket[FEED].context
      : (executionAsyncResource() as Context);
    this.request = request;
    this.response = response;
    this.#socket = socket;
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

  /** With `isEmpty`, the request is closed before any handler sees it. */
  announce(isEmpty: boolean): void {
    if (started.hasSubscribers) started.publish(this.#message());
    if (isEmpty) closeInSilence(this.request);
  }

  /** Lets the response write, and sends what it has kept. */
  takeSocket(): void {
    const { response } = this;
    const socket = this.#socket as NodeSocket & NetSocket;
    const isUntouched = response._eventsCount === 0 && !response._header && !socket._httpMessage;
    if (isUntouched && response.assignSocket === ASSIGN_SOCKET) {
      this.#isDirect = true;
      socket._httpMessage = response;
      response.socket = socket;
      if (response.emit !== EMIT) response.emit('socket', socket);
    } else {
      response.assignSocket(socket);
    }
  }

  /** Emits the event that this request is for. The connection may make `allowed` more after it. */
  dispatch(head: RequestHead, allowed: number): void {
    const { request, response } = this;
    const { server } = this.#socket;
    if (allowed <= 0) response.maxRequestsOnConnectionReached = true;
    if (allowed < 0) {
      server.emit('dropRequest', request, this.#socket);
      response.writeHead(503).end();
    } else if (!head.hasExpect || head.version !== '1.1') {
      server.emit('request', request, response);
    } else if (!CONTINUE.test(request.headers.expect as string)) {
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
    this.leaveSocket();
    nextTick(isUnheard ? closeBoth : emitClose, response, request);
  }

  leaveSocket(): void {
    const { response } = this;
    const socket = this.#socket as NodeSocket & NetSocket;
    if (this.#isDirect && response.detachSocket === DETACH_SOCKET) {
      socket._httpMessage = response.socket = null;
    } else {
      response.detachSocket(socket);
    }
  }

  /** The connection has closed. */
  abort(): void {
    const { request, response } = this;
    request.destroy(abortedError());
    // The one that has the socket hears of the close by itself.
    if (response.socket) return;
    response.destroy(abortedError());
    nextTick(emitClose, response);
  }

  #offer(event: string): boolean {
    const { server } = this.#socket;
    if (server.listenerCount(event) === 0) return false;
    server.emit(event, this.request, this.response);
    return true;
  }

  #message(): object {
    const { request, response } = this;
    return { request, response, socket: this.#socket, server: this.#socket.server };
  }
}

export function emitClose(response: Response): void {
  if (response._closed) return;
  response.destroyed = response._closed = true;
  response.emit('close');
}

function closeBoth(response: Response, request: Request): void {
  emitClose(response);
  // Node would take four more ticks to emit 'end' and 'close' to nobody (bench case `frameworks`).
  if (isEmptyAndUnheard(request)) closeInSilence(request);
  else skipUnread(request);
}
