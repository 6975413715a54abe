// One client's connection, run as node:http runs it: each request is emitted as soon as its head
// is whole, and the responses take the socket in order.

import http from 'node:http';
import { WireError } from '../../parser/errors.js';
import { type Fields, NO_FIELDS } from '../../parser/http/fields.js';
import { RequestParser } from '../../parser/http/request.js';
import type { Handlers, RequestHead } from '../../parser/http/types.js';
import { faultInHead } from '../http/request-rules.js';
import { ignore } from '../io/loop/wait.js';
import { beforeHandler } from '../socket/link/batch.js';
import { checkRequestLine, checkTrailers } from './checks.js';
import type { MessageClasses } from './classes.js';
import { Deadline } from './deadline.js';
import { type ClientError, guarded, parseError, requestTimeoutError } from './errors.js';
import { Exchange, endRequest, requestOf } from './exchange.js';
import { closeInSilence, type Request, type Server } from './internals.js';
import type { NodeSocket, Protocol } from './socket.js';

/** With this many requests unanswered, further ones wait unparsed. */
const MAX_PIPELINED = 32;
const NO_BYTES = new Uint8Array(0);

/** What a connection needs from its server. */
export interface ServerContext {
  readonly skipsEmptyBodies: boolean;
  classesFor(head: RequestHead): MessageClasses;
}

/** What becomes of the bytes that arrive. They are dropped after the last request, or a bad one. */
type Input = 'parsed' | 'dropped' | 'refused' | 'upgraded';

export class Connection implements Handlers<RequestHead>, Protocol {
  readonly #host: ServerContext;
  readonly #server: Server;
  readonly #socket: NodeSocket;
  readonly #parser: RequestParser;
  readonly #deadline: Deadline;
  /** Those whose responses have not finished. The first has the socket. */
  readonly #unanswered: Exchange[] = [];
  /** The one whose request has not all arrived. */
  #incoming: Exchange | undefined;
  #upgrade: Request | undefined;
  #input: Input = 'parsed';
  #requests = 0;
  #isLastRequest = false;
  #isKeptAlive = false;

  constructor(host: ServerContext, socket: NodeSocket) {
    const { server } = socket;
    this.#host = host;
    this.#server = server;
    this.#socket = socket;
    this.#deadline = new Deadline(server, this);
    this.#parser = new RequestParser(this, {
      maxHeadBytes: server.maxHeaderSize || http.maxHeaderSize,
      maxFields: server.maxHeadersCount === 0 ? Infinity : (server.maxHeadersCount ?? undefined),
    });
    for (const [event, listener] of this.#listeners) socket.on(event, listener);
    socket.on('close', () => this.#onClose()).on('drain', () => this.onRoom());
    if (server.timeout) socket.setTimeout(server.timeout);
    this.#deadline.awaitRequest('first request');
    socket.speak(this);
  }

  /** Those that an upgrade takes off the socket. */
  readonly #listeners: [string, (error: Error) => void][] = [
    ['error', (error) => this.#onClientError(error)],
    ['end', () => this.#onClientEnded()],
    ['timeout', () => this.#onIdle()],
  ];

  /** Closes the connection, or with `onlyIfIdle` one that is between requests. */
  close(onlyIfIdle: boolean): void {
    const socket = this.#socket;
    if (this.#input === 'upgraded') return;
    const isIdle = this.#deadline.awaiting === 'nothing' && this.#unanswered.length === 0;
    if (onlyIfIdle && !isIdle && !socket.destroyed) return;
    socket.destroy();
    socket.inner.destroy(); // it may be lingering
  }

  onBytes(view: Buffer): number {
    if (this.#input !== 'parsed') return view.length;
    if (this.#isBacklogged) return 0;
    let taken: number;
    try {
      this.#parser.resume();
      taken = this.#parser.feed(view);
    } catch (error) {
      guarded(() => this.#refuse(parseError(error as WireError, view)));
      return view.length;
    }
    if (this.#upgrade) guarded(() => this.#handOver(Buffer.from(view.subarray(taken))));
    if (this.#input !== 'parsed') return view.length;
    if (!this.#parser.idle) this.#deadline.awaitRequest(this.#incoming ? 'body' : 'head');
    return taken;
  }

  onHead(head: RequestHead): void {
    checkRequestLine(head);
    const fault = faultInHead(head, false);
    if (fault?.code === 'INVALID_TARGET') throw new WireError(fault.code, fault.message);
    if (this.#isKeptAlive) this.#socket.setTimeout(this.#server.timeout || 0);
    this.#isKeptAlive = false;
    this.#isLastRequest = !head.keepAlive;
    // An unknown expectation has an event of its own.
    guarded(() => this.#begin(head, fault?.status === 417 ? undefined : fault?.status));
    if (this.#socket.destroyed) this.#stopParsing('dropped');
  }

  onBody(view: Buffer): void {
    const exchange = this.#incoming;
    if (!exchange || exchange.isUnwanted) return;
    const { request } = exchange;
    guarded(() => {
      if (!exchange.runInAsyncScope(request.push, request, Buffer.from(view))) this.#socket.pause();
    });
  }

  onEnd(trailers: Fields): void {
    if (trailers.size > 0) checkTrailers(trailers);
    const exchange = this.#incoming;
    this.#incoming = undefined;
    this.#deadline.clear();
    guarded(() => exchange?.runInAsyncScope(endRequest, undefined, exchange.request, trailers));
    this.#socket.resume();
    if (this.#isLastRequest)
      this.#stopParsing('dropped'); // RFC 9112 §9.6
    else if (this.#isBacklogged) this.#parser.pause();
    else if (this.#input === 'parsed') this.#parser.resume(); // declines an upgrade
  }

  onTimeout(): void {
    this.#socket.context.runInAsyncScope(() => {
      if (this.#deadline.awaiting === 'close') this.#socket.destroy();
      else if (this.#deadline.awaiting === 'skipped body') this.#socket.destroySoon();
      else this.#refuse(requestTimeoutError());
    });
  }

  onWritten(): void {
    this.#socket.inner.sendReply(this.hasReplyWaiting);
  }

  onRoom(): void {
    const first = this.#unanswered[0];
    first?.runInAsyncScope(first.drain, first);
    this.#socket.readOn();
  }

  get hasReplyWaiting(): boolean {
    return (
      this.#unanswered.length > 1 &&
      this.#unanswered[1].response.writableEnded &&
      this.#unanswered[0].response.writableEnded
    );
  }

  howToClose(): 'close' | 'linger' | 'reset' {
    const first = this.#unanswered[0];
    const { inner, writableLength } = this.#socket;
    const isWhole = first?.response.writableEnded && writableLength === 0 && !inner.hasUnsent;
    // Without a reset, a body that runs until the close would pass for whole.
    if (first?.runsUntilClose && !isWhole) return 'reset';
    const isAnsweredEarly = this.#incoming !== undefined && first === undefined;
    return isAnsweredEarly || this.#input === 'refused' ? 'linger' : 'close';
  }

  /** Whether the next request must wait for the client to take earlier replies. */
  get #isBacklogged(): boolean {
    const { length } = this.#unanswered;
    if (length === 0 || this.#incoming) return false;
    const { response } = this.#unanswered[length - 1];
    return length >= MAX_PIPELINED || response.writableLength >= response.writableHighWaterMark;
  }

  /** `refusal` is the status for a head that no listener may see. */
  #begin(head: RequestHead, refusal: number | undefined): void {
    beforeHandler();
    const classes = this.#host.classesFor(head);
    const request = requestOf(head, this.#socket, classes);
    if (head.upgrade) {
      request.upgrade =
        !refusal &&
        (head.method === 'CONNECT' || Boolean(this.#server.shouldUpgradeCallback(request)));
    }
    if (request.upgrade) {
      this.#upgrade = request;
      this.#parser.pause();
      return;
    }
    // RFC 9112 §3.2. Node lets an upgrade go without.
    const lacksHost =
      head.hostCount === 0 && head.version === '1.1' && this.#server.requireHostHeader;
    const exchange = new Exchange(request, this.#socket, classes, head.keepAlive);
    this.#incoming = exchange;
    exchange.runInAsyncScope(
      this.#run,
      this,
      exchange,
      head,
      refusal ?? (lacksHost ? 400 : undefined),
    );
  }

  #run(exchange: Exchange, head: RequestHead, refusal: number | undefined): void {
    const { request, response } = exchange;
    exchange.announce();
    if (this.#host.skipsEmptyBodies && !head.chunked && head.contentLength === undefined) {
      closeInSilence(request);
    }
    if (this.#unanswered.push(exchange) === 1) exchange.takeSocket();
    response.on('finish', () => this.#onFinish(exchange));
    if (refusal) {
      this.#stopParsing('refused');
      response.writeHead(refusal, ['Connection', 'close']).end();
    } else {
      exchange.dispatch(head, ++this.#requests);
    }
  }

  /** All that follows the head belongs to the new protocol, starting with `rest`. */
  #handOver(rest: Buffer): void {
    const socket = this.#socket;
    const request = this.#upgrade as Request;
    const event = request.method === 'CONNECT' ? 'connect' : 'upgrade';
    this.#upgrade = undefined;
    this.#input = 'upgraded';
    this.#deadline.clear();
    endRequest(request, NO_FIELDS);
    for (const [name, listener] of this.#listeners) socket.off(name, listener);
    socket.handOver();
    if (event === 'connect') socket.dropDisguise();
    if (this.#server.listenerCount(event) === 0) socket.destroy();
    else this.#server.emit(event, request, socket, rest);
  }

  #onFinish(exchange: Exchange): void {
    const socket = this.#socket;
    const { keepAliveTimeout, keepAliveTimeoutBuffer } = this.#server;
    if (this.#unanswered[0] !== exchange) return;
    this.#unanswered.shift();
    exchange.retire();
    const next = this.#unanswered[0];
    if (exchange.response._last) {
      socket.destroySoon();
    } else if (next) {
      next.runInAsyncScope(next.takeSocket, next);
    } else if (keepAliveTimeout && this.#input !== 'upgraded') {
      // A little longer than the client was told, so that it is the one to close.
      socket.setTimeout(keepAliveTimeout + keepAliveTimeoutBuffer);
      this.#isKeptAlive = true;
    }
    if (this.#incoming === exchange && exchange.isUnwanted && !socket.destroyed) {
      this.#deadline.awaitDrain('skipped body');
      socket.resume();
    }
    socket.readOn();
  }

  #onClientEnded(): void {
    try {
      if (this.#input === 'parsed') this.#parser.finish();
    } catch (error) {
      this.#refuse(parseError(error as WireError, NO_BYTES));
      return;
    }
    const last = this.#unanswered.at(-1);
    if (last && this.#server.httpAllowHalfOpen) last.response._last = true;
    else if (this.howToClose() === 'reset') this.#socket.destroy();
    else this.#socket.end();
  }

  #onIdle(): void {
    const socket = this.#socket;
    const heard = [this.#incoming?.request, this.#unanswered[0]?.response, this.#server].map(
      (emitter) => socket.context.runInAsyncScope(() => emitter?.emit('timeout', socket)),
    );
    if (!heard.includes(true)) socket.destroy();
  }

  #refuse(error: ClientError): void {
    this.#stopParsing('refused');
    // For a listener that leaves the connection open.
    if (!this.#socket.destroyed) this.#deadline.awaitDrain('close');
    this.#onClientError(error);
  }

  #onClientError(error: ClientError): void {
    const socket = this.#socket;
    socket.off(...this.#listeners[0]).on('error', ignore);
    if (this.#server.emit('clientError', error, socket)) return;
    if (socket.writable && !this.#unanswered[0]?.response._headerSent) {
      const { status = 400 } = error;
      socket.write(`HTTP/1.1 ${status} ${http.STATUS_CODES[status]}\r\nConnection: close\r\n\r\n`);
    }
    socket.destroy(error);
  }

  #onClose(): void {
    const incoming = this.#incoming;
    const cut = this.#unanswered.slice();
    this.#deadline.clear();
    // Its reader would wait for ever.
    if (incoming && !incoming.isUnwanted && !cut.includes(incoming)) cut.push(incoming);
    for (const exchange of cut) exchange.runInAsyncScope(exchange.abort, exchange);
  }

  #stopParsing(input: Input): void {
    if (this.#input !== 'refused') this.#input = input;
    this.#parser.pause();
  }
}
