// One HTTP/1.x connection. It stays in push mode for its life, and feeds one parser.
//
//   busy      It attends an exchange.     -> idle: `#carryOn`, after the last response
//                                         -> retiring: on "close" or a suspect response
//   idle      It waits in the pool.       -> busy: `start`
//                                         -> closed: on keepAliveMs, or any sign from the server
//   retiring  It takes no more requests.  -> closed: after the attended response
//   closed    Destroyed, or handed over.  `close` leads here from any state.

import { ParseError, type ParseErrorCode, WireError } from '../../../parser/errors.js';
import type { Fields } from '../../../parser/http/fields.js';
import { ResponseParser } from '../../../parser/http/response.js';
import type { Handlers, ResponseHead } from '../../../parser/http/types.js';
import { now } from '../../io/loop/clock.js';
import type { Socket } from '../../socket/socket.js';
import type { ConnectionOwner, IdleConnection } from './connection.js';
import type { Exchange } from './exchange.js';
import type { Network } from './network.js';
import { sendBody } from './send-body.js';
import { isBrief, SocketCarrier } from './socket-carrier.js';

/** A connection is retired this long before the server's own timeout, which it could race. */
const KEEP_ALIVE_MARGIN_MS = 1000;

export class Http1Connection
  extends SocketCarrier
  implements IdleConnection, Handlers<ResponseHead>
{
  readonly #network: Network;
  readonly #parser: ResponseParser;
  /** Pipelined behind the attended exchange. */
  readonly #behind: Exchange[] = [];
  #keepAliveMs: number;
  #isRetiring = false;
  #isClosed = false;
  #wasUsed = false;
  #isInterim = false;
  #isFeeding = false;

  constructor(owner: ConnectionOwner, socket: Socket) {
    super(owner, socket);
    const { network } = owner.route;
    this.#network = network;
    this.#parser = new ResponseParser(this, network.parser);
    this.#keepAliveMs = network.keepAliveMs;
    if (network.version === '1.0') this.#isRetiring = true;
  }

  get isFresh(): boolean {
    return this.timer.deadline > now();
  }

  accepts(exchange: Exchange): boolean {
    const last = this.#behind.at(-1) ?? this.exchange;
    if (!last || this.#isRetiring || this.#behind.length + 1 >= this.#network.pipelining) {
      return false;
    }
    // A request that is being retried should not depend on another one again.
    if (exchange.wasRetried) return false;
    const ahead = last.request.call;
    // The exchange ahead keeps the time, and its caller may never read on.
    if (ahead.isStreamed || ahead.settings.timeoutMs > exchange.request.call.settings.timeoutMs) {
      return false;
    }
    return canBePipelined(last) && canBePipelined(exchange);
  }

  start(exchange: Exchange): void {
    const { socket } = this;
    const { request } = exchange;
    const isFirst = !this.#wasUsed && this.exchange === undefined;
    exchange.carrier = this;
    exchange.head = this.owner.route.headOf(request);
    if (request.fields.closes) this.#isRetiring = true;
    if (this.exchange) {
      this.#behind.push(exchange);
    } else {
      socket.ref();
      this.attend(exchange);
    }
    this.#parser.expect(request.method);
    socket.enqueue(exchange.head, 'latin1');
    if (!isBrief(request)) this.startUpload(exchange);
    else if (request.body?.whole) socket.enqueue(request.body.whole);
    if (isFirst) this.listen();
  }

  drop(exchange: Exchange): void {
    // One that is further back is dropped when its turn comes.
    if (exchange === this.exchange) this.close();
  }

  /** Requests that are pipelined behind the attended one go to another connection. */
  close(isHandedOver = false): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#parser.pause();
    this.timer.stop();
    this.attend(undefined);
    if (isHandedOver) this.socket.stopConsuming();
    else this.socket.destroy();
    this.owner.remove(this);
    for (const exchange of this.#behind.splice(0)) this.owner.send(exchange);
  }

  override onTimeout(): void {
    if (this.exchange === undefined) this.close();
    else super.onTimeout();
  }

  onHead(head: ResponseHead): void {
    const exchange = this.exchange as Exchange;
    const { status, headers, upgrade } = head;
    this.#isInterim = status < 200 && !upgrade;
    if (this.#isInterim) {
      this.onInterim(exchange, status);
      return;
    }
    const { method, place, fields, upgrades } = exchange.request;
    if (status === 101 && fields.get('upgrade') === undefined) {
      const message = `The server switched protocols unasked while ${this.doing()}`;
      exchange.abort(new WireError('PROTOCOL', message));
      return;
    }
    // A 204 that declares a body may yet send it.
    const isSuspect = status === 204 && (head.chunked || Boolean(head.contentLength));
    if (!head.keepAlive || upgrade || isSuspect) this.#isRetiring = true;
    else if (head.hasKeepAlive) this.#takeHint(headers.get('keep-alive') as string, exchange);
    const isEmpty = method === 'HEAD' || status === 204 || status === 304 || upgrade;
    this.onAnswer(exchange, {
      status,
      reason: head.reason,
      version: head.version,
      headers,
      place,
      security: this.owner.route.origin.isSecure ? this.socket.security : undefined,
      size: isEmpty ? 0 : head.chunked ? undefined : head.contentLength,
      codings: head.hasContentEncoding || head.otherCodings ? codingsOf(head) : undefined,
      flow: exchange,
      socket: upgrade && upgrades ? this.socket : undefined,
    });
  }

  onBody(view: Buffer): void {
    this.exchange?.onBody(view);
  }

  onEnd(trailers: Fields): void {
    if (this.#isInterim) return;
    // Bytes after the last response that was asked for must never pass for the next one.
    if (this.#behind.length === 0) this.#parser.pause();
    this.onComplete(trailers);
  }

  protected onBytes(view: Buffer): number {
    if (this.exchange === undefined) {
      this.close();
      return view.length;
    }
    let consumed = 0;
    this.#isFeeding = true;
    try {
      consumed = this.#parser.feed(view);
    } catch (error) {
      this.exchange?.abort(this.#named(error as ParseError));
    }
    this.#isFeeding = false;
    if (this.#isClosed) return consumed;
    if (consumed < view.length) this.#isRetiring = true;
    this.#carryOn();
    return view.length;
  }

  protected onLost(cause?: WireError): void {
    this.#isRetiring = true;
    const { exchange } = this;
    if (exchange === undefined) {
      this.close();
    } else if (this.#wasUsed && this.#parser.idle && exchange.retriesAfterLoss()) {
      this.#behind.unshift(exchange);
      this.owner.closeIdle();
      this.close();
    } else if (cause) {
      exchange.abort(cause);
    } else {
      this.#onStreamEnd(exchange);
    }
  }

  protected transmit(exchange: Exchange): Promise<void> {
    return sendBody(this.socket, exchange, exchange.request.body?.length === undefined);
  }

  protected setActive(isActive: boolean): void {
    if (isActive) this.socket.ref();
    else this.socket.unref();
  }

  protected endExchange({ request }: Exchange, isClean: boolean): void {
    this.#wasUsed = true;
    if (!isClean || this.#isRetiring || this.#behind[0]?.isAborted) {
      this.close(request.upgrades && this.#parser.upgraded);
      return;
    }
    this.attend(this.#behind.shift());
    this.setFlowing(true);
    if (!this.#isFeeding) this.#carryOn();
  }

  /** Offers the connection to the pool, once it is known that no stray bytes follow. */
  #carryOn(): void {
    if (this.#isClosed) return;
    if (this.exchange) {
      this.touch();
      if (this.#network.pipelining > 1) this.owner.advance();
    } else if (this.#isRetiring) {
      this.close();
    } else {
      this.#parser.resume();
      this.timer.start(this.#keepAliveMs);
      this.socket.unref();
      this.owner.offer(this);
    }
  }

  #onStreamEnd(exchange: Exchange): void {
    try {
      this.#parser.finish();
    } catch (error) {
      exchange.abort(this.#named(error as ParseError));
    }
    if (this.#isClosed || this.finishLate()) return;
    const message = `The server closed the connection while ${this.doing()}`;
    exchange.abort(new WireError('UNEXPECTED_EOF', message));
  }

  #takeHint(keepAlive: string, { request }: Exchange): void {
    const seconds = /\btimeout\s*=\s*"?(\d+)/i.exec(keepAlive)?.[1];
    if (seconds === undefined) return;
    const hintMs = Number(seconds) * 1000;
    const safeMs = Math.max(hintMs - KEEP_ALIVE_MARGIN_MS, hintMs / 2);
    const { maxKeepAliveMs = this.#network.keepAliveMs } = request.call.settings;
    this.#keepAliveMs = Math.min(safeMs, maxKeepAliveMs);
  }

  /** The parser's error, with the peer and the phase. */
  #named({ code, message, offset, status }: ParseError): ParseError {
    const named = `${message}, while ${this.doing()}`;
    return new ParseError(code as ParseErrorCode, named, { offset, status });
  }
}

/**
 * RFC 9112 §9.3.2: only requests that may be sent again, which leaves CONNECT out. What follows
 * an Upgrade could become the new protocol's first bytes (RFC 9110 §7.8).
 */
function canBePipelined({ isRepeatable, request }: Exchange): boolean {
  return isRepeatable && isBrief(request) && request.fields.get('upgrade') === undefined;
}

/** Transfer codings other than the final `chunked` come off like content codings. */
function codingsOf({ headers, otherCodings }: ResponseHead): string {
  const content = headers.get('content-encoding') ?? '';
  if (!otherCodings) return content;
  return `${content},${headers.get('transfer-encoding')?.replace(/chunked\s*$/i, '')}`;
}
