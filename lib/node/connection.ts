// One client's connection, run as node:http runs it: each request is emitted as soon as its head
// is whole, and the responses take the socket in order.
//
//   #input       What arrives is         Entered
//   'parsed'     parsed                  at the start
//   'dropped'    dropped                 after the last request, or once the socket is destroyed
//   'refused'    dropped, and lingered   after a bad request or a timeout
//   'passed on'  somebody else's         by an upgrade, or a head that Node must judge
//
//   Deadline.awaiting   Lasts                                            If it runs out
//   'first request'     from the accept to the first byte                408
//   'head', 'body'      while a request has arrived in part              408
//   'skipped body'      from an early answer to the body's end           close after the answer
//   'close'             from a refusal that a listener has taken over    destroy
//   'nothing'           otherwise; keep-alive is the socket's timeout

import http from 'node:http';
import type { WireError } from '../../parser/errors.js';
import { type Fields, NO_FIELDS } from '../../parser/http/fields.js';
import { RequestParser } from '../../parser/http/request.js';
import type { Handlers, RequestHead } from '../../parser/http/types.js';
import { ignore } from '../io/loop/wait.js';
import { latin1Of } from '../io/read/byte-queue.js';
import { beforeHandler } from '../socket/link/batch.js';
import { checkHead, checkTrailers, faultInMethod, LONGEST_METHOD } from './checks.js';
import type { MessageClasses } from './classes.js';
import { Deadline, duration, type Schedule } from './deadline.js';
import { type ClientError, guarded, parseError, requestTimeoutError, rethrow } from './errors.js';
import { contextFrom, Exchange, emitClose } from './exchange.js';
import { FEED, type Feed, type Protocol } from './feed.js';
import {
  IS_NODE_26,
  nodeListener,
  ownCopy,
  type Request,
  type Response,
  type Server,
} from './internals.js';
import { isTooDeep, WaitingReplies } from './pipeline.js';
import { endRequest, requestOf } from './request.js';
import { fitForTls, type NodeSocket } from './socket.js';

/** Node's default for `maxHeadersCount`. */
const NODE_MAX_FIELDS = 1000;
const NO_BYTES = Buffer.alloc(0);
const CONNECTION = Symbol('wirelathe.connection');

type Served = NodeSocket & { [CONNECTION]: Connection };

/** What a connection needs from its server. */
export interface ServerContext extends Schedule {
  readonly skipsEmptyBodies: boolean;
  classesFor(head: RequestHead): MessageClasses;
}

type Input = 'parsed' | 'dropped' | 'refused' | 'passed on';

export class Connection implements Handlers<RequestHead>, Protocol {
  readonly #host: ServerContext;
  readonly #server: Server;
  readonly #socket: NodeSocket;
  readonly #feed: Feed;
  readonly #parser: RequestParser;
  readonly #deadline: Deadline;
  /** Those whose responses have not finished. The first has the socket. */
  readonly #unanswered: Exchange[] = [];
  /** The one whose request has not all arrived. */
  #incoming: Exchange | undefined;
  #waiting: WaitingReplies | undefined;
  #upgrade: Request | undefined;
  #input: Input = 'parsed';
  /** The bytes of the head that is arriving, from earlier reads. Undefined once it is accepted. */
  #opening: string | undefined = '';
  #parsedBytes = 0;
  /** Requests that count for `maxRequestsPerSocket`. */
  #counted = 0;
  #hasServed = false;
  #isLastRequest = false;
  #isKeptAlive = false;

  /** Those that the next owner of the socket does not get. Shared, so that none is a closure. */
  static readonly #listeners = Object.entries({
    error(this: Served, error: Error): void {
      this[CONNECTION].#onClientError(error);
    },
    end(this: Served): void {
      this[CONNECTION].#onClientEnded();
    },
    timeout(this: Served): void {
      this[CONNECTION].#onIdle();
    },
    drain(this: Served): void {
      this[CONNECTION].onRoom();
    },
  });

  static readonly #onSocketClose = function (this: Partial<Served>): void {
    // Node's is bound, so a program may call it on anything.
    const connection = this[CONNECTION];
    if (connection) connection.#onClose();
  };

  constructor(host: ServerContext, socket: NodeSocket) {
    const { server } = host;
    const fields = server.maxHeadersCount ?? (host.isExact ? NODE_MAX_FIELDS : undefined);
    this.#host = host;
    this.#server = server;
    this.#socket = socket;
    this.#feed = socket[FEED];
    this.#deadline = new Deadline(host, this);
    this.#parser = new RequestParser(this, {
      maxHeadBytes: Math.trunc(server.maxHeaderSize || http.maxHeaderSize),
      maxFields: fields === undefined ? undefined : Math.trunc(duration(fields)) || Infinity,
    });
    (socket as Served)[CONNECTION] = this;
    if (server.timeout) socket.setTimeout(server.timeout);
    for (const [event, listener] of Connection.#listeners) socket.on(event, listener);
    socket.on('close', Connection.#onSocketClose);
    this.#deadline.awaitRequest('first request');
    this.#feed.speak(this);
  }

  /** Closes the connection, or with `onlyIfIdle` one whose requests have all had their replies. */
  close(onlyIfIdle: boolean): void {
    const socket = this.#socket;
    const { inner } = this.#feed;
    if (this.#input === 'passed on') return;
    if (onlyIfIdle && !socket.destroyed) {
      const owed = this.#unanswered;
      const { awaiting } = this.#deadline;
      const isSilent = awaiting === 'nothing' || (awaiting === 'first request' && IS_NODE_26);
      if (!isSilent || this.#incoming) return;
      if (!owed.every(({ response }) => response.writableEnded)) return;
      inner.link.outbox.sendNow();
      // Node would cut a reply that is still on its way.
      if (owed.length > 1 || (owed.length > 0 && (inner.hasUnsent || socket.writableLength > 0))) {
        owed[owed.length - 1].response._last = true;
        return;
      }
    }
    socket.destroy();
    inner.destroy(); // it may be lingering
  }

  onBytes(view: Buffer): number {
    let at = 0;
    // A message at a time, so that it is known where a bad head began.
    while (this.#input === 'parsed' && at < view.length) {
      if (this.#isBacklogged(at)) break;
      const context = this.#incoming?.context ?? contextFrom(this.#feed.context);
      at = context.runInAsyncScope(this.#parse, this, view, at);
    }
    if (this.#input !== 'parsed') return view.length;
    this.#parsedBytes += at;
    if (!this.#parser.idle) this.#deadline.awaitRequest(this.#incoming ? 'body' : 'head');
    return at;
  }

  onHead(head: RequestHead): void {
    const refusal = checkHead(head, this.#host.isExact, this.#unanswered.length === 0);
    if (this.#isKeptAlive) this.#socket.setTimeout(this.#server.timeout || 0);
    this.#opening = undefined;
    this.#isKeptAlive = false;
    this.#isLastRequest = !head.keepAlive;
    try {
      this.#begin(head, refusal);
    } catch (thrown) {
      rethrow(thrown);
    }
  }

  onBody(view: Buffer): void {
    const exchange = this.#incoming;
    if (!exchange || exchange.isUnwanted) return;
    try {
      if (!exchange.request.push(ownCopy(view))) this.#socket.pause();
    } catch (thrown) {
      rethrow(thrown);
    }
  }

  onEnd(trailers: Fields): void {
    if (trailers.size > 0) checkTrailers(trailers);
    const exchange = this.#incoming;
    const socket = this.#socket;
    this.#incoming = undefined;
    this.#deadline.clear();
    try {
      if (exchange) endRequest(exchange.request, trailers);
    } catch (thrown) {
      rethrow(thrown);
    }
    if (!socket.readableFlowing && socket.readable) socket.resume();
    // RFC 9112 §9.6
    if (this.#isLastRequest || socket.destroyed) this.#stopParsing('dropped');
    else this.#parser.pause();
  }

  onTimeout(): void {
    this.#feed.context.runInAsyncScope(() => {
      if (this.#deadline.awaiting === 'close') this.#socket.destroy();
      else if (this.#deadline.awaiting === 'skipped body') this.#socket.destroySoon();
      else this.#refuse(requestTimeoutError());
    });
  }

  onRoom(): void {
    const first = this.#unanswered[0];
    first?.context.runInAsyncScope(first.drain, first);
    this.#feed.readOn();
  }

  onGivenAway(): void {
    this.#stopParsing('passed on');
    this.#deadline.clear();
    // As in Node, its response hears no more, and what it still writes goes nowhere.
    if (this.#socket._httpMessage) this.#unanswered.shift()?.leaveSocket();
  }

  get hasReplyWaiting(): boolean {
    const owed = this.#unanswered;
    return owed.length > 1 && owed[1].response.writableEnded && owed[0].response.writableEnded;
  }

  howToClose(): 'close' | 'linger' | 'reset' {
    if (this.#host.isExact) return 'close';
    const first = this.#unanswered[0];
    const isSent = this.#socket.writableLength === 0 && !this.#feed.inner.hasUnsent;
    // Without a reset, a body that runs until the close would pass for whole.
    if (first?.runsUntilClose && !(first.response.writableEnded && isSent)) return 'reset';
    const isAnsweredEarly = this.#incoming !== undefined && first === undefined;
    return isAnsweredEarly || this.#input === 'refused' ? 'linger' : 'close';
  }

  /** Whether the request at `offset` in a read must wait for the client to take earlier replies. */
  #isBacklogged(offset: number): boolean {
    if (this.#unanswered.length === 0 || this.#incoming) return false;
    if (this.#host.isExact) return this.#waiting?.holdBack(offset) ?? false;
    return isTooDeep(this.#unanswered);
  }

  /** Parses from `at` to the end of a message or of `view`, and gives where that is. */
  #parse(view: Buffer, at: number): number {
    const rest = at === 0 ? view : view.subarray(at);
    let end: number;
    if (this.#incoming === undefined) this.#opening ??= '';
    try {
      this.#parser.resume();
      end = at + this.#parser.feed(rest);
      if (this.#opening !== undefined) this.#keepOpening(rest);
    } catch (error) {
      guarded(() => this.#onBadBytes(error as WireError, view, at));
      return view.length;
    }
    if (this.#upgrade) this.#handOver(view.subarray(end));
    return end;
  }

  /** Node knows its methods, so it need not wait for the end of a line that begins with none. */
  #keepOpening(bytes: Buffer): void {
    const earlier = this.#opening as string;
    const text = latin1Of(bytes);
    const opening = earlier === '' ? text.replace(/^[\r\n]+/, '') : earlier + text;
    const fault = earlier.length <= LONGEST_METHOD && faultInMethod(opening);
    if (fault) throw fault;
    this.#opening = opening;
  }

  /** The message that begins or goes on at `at` is not one that we take. */
  #onBadBytes(fault: WireError, view: Buffer, at: number): void {
    const opening = this.#opening;
    const head = opening === undefined ? '' : opening + latin1Of(view.subarray(at));
    if (head && this.#host.isExact && this.#unanswered.length === 0) {
      this.#leaveToNode([Buffer.from(opening as string, 'latin1'), ownCopy(view.subarray(at))]);
      return;
    }
    const inMethod = faultInMethod(head, this.#parsedBytes + at - (opening?.length ?? 0));
    this.#refuse(parseError(inMethod ?? fault, view, this.#parsedBytes));
  }

  /** Node's parser gets `reads` and the rest of the connection, to accept or refuse as it would. */
  #leaveToNode(reads: Buffer[]): void {
    const socket = this.#socket;
    if (this.#isKeptAlive) socket.setTimeout(0);
    this.#passOn();
    nodeListener.call(this.#server, socket);
    const parse = socket.listeners('data').at(-1);
    for (const bytes of reads) if (bytes.length > 0) parse?.call(socket, bytes);
  }

  #passOn(): void {
    this.#input = 'passed on';
    this.#deadline.clear();
    for (const [event, listener] of Connection.#listeners) this.#socket.off(event, listener);
    this.#feed.handOver();
    Reflect.set(this.#socket, 'parser', null);
    if (this.#unanswered.length > 0) return;
    this.#socket.off('close', Connection.#onSocketClose).off('close', closeResponse);
  }

  /** `refusal` is the status for a head that no listener may see. */
  #begin(head: RequestHead, refusal: number | undefined): void {
    beforeHandler();
    const server = this.#server;
    const classes = this.#host.classesFor(head);
    const request = requestOf(head, this.#socket, classes.IncomingMessage);
    if (head.upgrade) {
      request.upgrade = !refusal && (head.method === 'CONNECT' || wantsUpgrade(server, request));
    }
    if (request.upgrade) {
      this.#upgrade = request;
      this.#parser.pause();
      return;
    }
    // RFC 9112 §3.2. Node lets an upgrade go without.
    const lacksHost = head.hostCount === 0 && head.version === '1.1' && server.requireHostHeader;
    const exchange = new Exchange(request, this.#socket, classes, head.keepAlive);
    this.#incoming = exchange;
    this.#run(exchange, head, refusal ?? (lacksHost ? 400 : undefined));
  }

  #run(exchange: Exchange, head: RequestHead, refusal: number | undefined): void {
    const { response } = exchange;
    const hasBodyFields = head.chunked || head.contentLength !== undefined;
    exchange.announce(this.#host.skipsEmptyBodies && !hasBodyFields);
    // Once for all of the connection's responses, where Node adds and removes one for each.
    if (!this.#hasServed) this.#socket.on('close', closeResponse);
    this.#hasServed = true;
    if (this.#unanswered.push(exchange) === 1) {
      exchange.takeSocket();
    } else if (this.#host.isExact) {
      this.#waiting ??= new WaitingReplies(this.#socket.writableHighWaterMark);
      this.#waiting.add(response);
    }
    response.on('finish', () => this.#onFinish(exchange));
    if (refusal) {
      // Node goes on to the requests behind it, though their answers will never leave.
      if (!this.#host.isExact) this.#stopParsing('refused');
      response.writeHead(refusal, ['Connection', 'close']).end();
      return;
    }
    const most = this.#server.maxRequestsPerSocket;
    const isCounted = typeof most === 'number' && most > 0 && head.version === '1.1';
    exchange.dispatch(head, isCounted ? most - ++this.#counted : Infinity);
  }

  /** All that follows the head belongs to the new protocol, starting with `rest`. */
  #handOver(rest: Buffer): void {
    const socket = this.#socket;
    const request = this.#upgrade as Request;
    const event = request.method === 'CONNECT' ? 'connect' : 'upgrade';
    this.#upgrade = undefined;
    endRequest(request, NO_FIELDS);
    this.#passOn();
    (socket as { readableFlowing: boolean | null }).readableFlowing = null;
    if (event === 'connect') fitForTls(socket);
    if (this.#server.listenerCount(event) === 0) socket.destroy();
    else guarded(() => this.#server.emit(event, request, socket, ownCopy(rest)));
  }

  #onFinish(exchange: Exchange): void {
    const socket = this.#socket;
    const owed = this.#unanswered;
    if (owed[0] !== exchange) return;
    if (owed.length === 1) owed.pop();
    else owed.shift();
    exchange.retire();
    if (exchange.response._last) socket.destroySoon();
    else if (owed.length > 0) owed[0].context.runInAsyncScope(owed[0].takeSocket, owed[0]);
    else if (this.#input !== 'passed on') this.#keepAlive();
    if (this.#incoming === exchange && exchange.isUnwanted && !socket.destroyed) {
      if (!this.#host.isExact) this.#deadline.awaitDrain('skipped body');
      socket.resume();
    }
    this.#feed.readOn();
  }

  #keepAlive(): void {
    const { keepAliveTimeout, keepAliveTimeoutBuffer } = this.#server;
    if (duration(keepAliveTimeout) === 0) return;
    // A little longer than the client was told, so that it is the one to close.
    this.#socket.setTimeout(keepAliveTimeout + duration(keepAliveTimeoutBuffer, 1000));
    this.#isKeptAlive = true;
  }

  #onClientEnded(): void {
    try {
      if (this.#input === 'parsed') this.#parser.finish();
    } catch (error) {
      this.#refuse(parseError(error as WireError, NO_BYTES, this.#parsedBytes));
      return;
    }
    const last = this.#unanswered.at(-1);
    if (last && this.#server.httpAllowHalfOpen) last.response._last = true;
    else if (this.howToClose() === 'reset') this.#socket.destroy();
    else this.#socket.end();
  }

  #onIdle(): void {
    const socket = this.#socket;
    const context = this.#feed.timeoutContext ?? this.#feed.context;
    const heard = [this.#incoming?.request, this.#unanswered[0]?.response, this.#server].map(
      (emitter) => context.runInAsyncScope(() => emitter?.emit('timeout', socket)),
    );
    if (!heard.includes(true)) socket.destroy();
  }

  #refuse(error: ClientError): void {
    const { isExact } = this.#host;
    // On Node, a listener that leaves a slow request alone lets it go on.
    if (!isExact || error.status !== 408) this.#stopParsing('refused');
    if (!isExact && !this.#socket.destroyed) this.#deadline.awaitDrain('close');
    this.#onClientError(error);
  }

  #onClientError(error: ClientError): void {
    const socket = this.#socket;
    socket
      .off(...Connection.#listeners[0])
      .off('error', ignore)
      .on('error', ignore);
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
    // Its reader would wait for ever, as it does on Node.
    const isOrphan = incoming && !incoming.isUnwanted && !cut.includes(incoming);
    if (isOrphan && !this.#host.isExact) cut.push(incoming);
    for (const exchange of cut) exchange.context.runInAsyncScope(exchange.abort, exchange);
  }

  #stopParsing(input: Input): void {
    if (this.#input !== 'refused') this.#input = input;
    this.#parser.pause();
  }
}

function wantsUpgrade(server: Server, request: Request): boolean {
  if (!server.shouldUpgradeCallback) return server.listenerCount('upgrade') > 0;
  return Boolean(server.shouldUpgradeCallback(request));
}

function closeResponse(this: NodeSocket): void {
  if (this._httpMessage) emitClose(this._httpMessage as Response);
}
