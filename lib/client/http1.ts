// One HTTP/1.x connection. It stays in push mode for its life, and feeds one parser.

import { ParseError, type ParseErrorCode, WireError } from '../../parser/errors.js';
import type { Fields } from '../../parser/http/fields.js';
import { ResponseParser } from '../../parser/http/response.js';
import type { Handlers, ResponseHead } from '../../parser/http/types.js';
import { now } from '../io/clock.js';
import type { Socket } from '../socket/socket.js';
import type { Body } from './body.js';
import { Channel, isBrief } from './channel.js';
import type { Exchange } from './exchange.js';
import type { Connection, Pool } from './pool.js';
import type { Request } from './types.js';
import { upload } from './upload.js';

/** A connection is retired this long before the server's own timeout, which it could race. */
const KEEP_ALIVE_MARGIN_MS = 1000;

export class Http1Connection extends Channel implements Connection, Handlers<ResponseHead> {
  readonly #parser: ResponseParser;
  /** Pipelined behind the attended exchange. */
  readonly #behind: Exchange[] = [];
  #keepAliveMs: number;
  #isReusable: boolean;
  #wasUsed = false;
  #isInterim = false;
  #isFeeding = false;
  #isClosed = false;
  /** Given to the caller after an upgrade. */
  #isGivenAway = false;

  constructor(pool: Pool, socket: Socket) {
    super(pool, socket);
    this.#parser = new ResponseParser(this, pool.network.parser);
    this.#keepAliveMs = pool.network.keepAliveMs;
    this.#isReusable = pool.network.version !== '1.0';
  }

  /** False if its idle time has run out, though a busy loop has kept the timer from saying so. */
  get isFresh(): boolean {
    return this.timer.deadline > now();
  }

  /** RFC 9112 §9.3.2: only requests that may be sent again are pipelined. */
  accepts(exchange: Exchange): boolean {
    const last = this.#behind.at(-1) ?? this.exchange;
    if (!last || !this.#isReusable || this.#behind.length + 1 >= this.pool.network.pipelining) {
      return false;
    }
    // A request that is being retried should not depend on another one again.
    if (exchange.retries > 0) return false;
    const ahead = last.request.call;
    // The exchange ahead keeps the time, and its caller may never read on.
    if (ahead.isStreamed || ahead.settings.timeoutMs > exchange.request.call.settings.timeoutMs) {
      return false;
    }
    return [last, exchange].every((each) => each.isIdempotent && isBrief(each.request));
  }

  start(exchange: Exchange): void {
    const { socket } = this;
    const { request } = exchange;
    const isFirst = !this.#wasUsed && this.exchange === undefined;
    exchange.carrier = this;
    exchange.head = this.#headOf(request);
    if (request.fields.closes) this.#isReusable = false;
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
  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#parser.pause();
    this.timer.stop();
    this.exchange = undefined;
    if (this.#isGivenAway) this.socket.stopConsuming();
    else this.socket.destroy();
    this.pool.remove(this);
    for (const exchange of this.#behind.splice(0)) this.pool.send(exchange);
  }

  override onTimeout(): void {
    if (this.exchange) super.onTimeout();
    else this.close();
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
    if (!head.keepAlive || upgrade || isSuspect) this.#isReusable = false;
    else if (head.hasKeepAlive) this.#takeHint(headers.get('keep-alive') as string);
    const isEmpty = method === 'HEAD' || status === 204 || status === 304 || upgrade;
    this.onAnswer(exchange, {
      status,
      reason: head.reason,
      version: head.version,
      headers,
      place,
      security: this.pool.route.origin.isSecure ? this.socket.security : undefined,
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
    this.#isGivenAway = this.#parser.upgraded && this.exchange?.request.upgrades === true;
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
    if (consumed < view.length) this.#isReusable = false;
    this.#carryOn();
    return view.length;
  }

  protected onLost(cause?: WireError): void {
    if (this.#isClosed) return;
    this.#isReusable = false;
    const { exchange } = this;
    if (exchange === undefined || this.finishLate()) {
      this.close();
      return;
    }
    const isUnanswered = !exchange.isAnswered && this.interimCount === 0 && this.#parser.idle;
    // RFC 9112 §9.3.1: the server may have closed an idle connection just as the request left.
    const mayRetry = this.#wasUsed && exchange.isIdempotent && exchange.canBeSent;
    if (isUnanswered && mayRetry && exchange.retries++ === 0) {
      this.#behind.unshift(exchange);
      this.pool.closeIdle();
      this.close();
    } else if (cause) {
      exchange.abort(cause);
    } else {
      this.#onStreamEnd(exchange);
    }
  }

  protected transmit(exchange: Exchange, body: Body): Promise<void> {
    return upload(this.socket, exchange, body.length === undefined);
  }

  protected release(isClean: boolean): void {
    this.#wasUsed = true;
    const next = this.#behind[0];
    if (!isClean || !this.#isReusable || next?.isAborted) {
      this.close();
      return;
    }
    if (next) this.attend(this.#behind.shift() as Exchange);
    this.setFlowing(true);
    if (!this.#isFeeding) this.#carryOn();
  }

  /** Offers the connection to the pool, once it is known that no stray bytes follow. */
  #carryOn(): void {
    if (this.#isClosed) return;
    if (this.exchange) {
      this.touch();
      if (this.pool.network.pipelining > 1) this.pool.advance();
    } else if (this.#isReusable) {
      this.#parser.resume();
      this.timer.start(this.#keepAliveMs);
      this.socket.unref();
      this.pool.offer(this);
    } else {
      this.close();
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

  #headOf({ method, place, fields }: Request): string {
    const { route, network } = this.pool;
    const target = method === 'CONNECT' ? place.origin.peer : route.targetPrefix + place.target;
    const version = network.version === '1.0' ? ' HTTP/1.0\r\n' : ' HTTP/1.1\r\n';
    const host = fields.hasHost ? '' : route.hostLine;
    return `${method} ${target}${version}${host}${route.linesOf(fields)}\r\n`;
  }

  #takeHint(keepAlive: string): void {
    const seconds = /\btimeout\s*=\s*"?(\d+)/i.exec(keepAlive)?.[1];
    if (seconds === undefined) return;
    const hintMs = Number(seconds) * 1000;
    const safeMs = Math.max(hintMs - KEEP_ALIVE_MARGIN_MS, hintMs / 2);
    this.#keepAliveMs = Math.min(safeMs, this.pool.network.keepAliveMs);
  }

  /** The parser's error, with the peer and the phase. */
  #named({ code, message, offset, status }: ParseError): ParseError {
    const named = `${message}, while ${this.doing()}`;
    return new ParseError(code as ParseErrorCode, named, { offset, status });
  }
}

/** Transfer codings other than the final `chunked` come off like content codings. */
function codingsOf({ headers, otherCodings }: ResponseHead): string {
  const content = headers.get('content-encoding') ?? '';
  if (!otherCodings) return content;
  return `${content},${headers.get('transfer-encoding')?.replace(/chunked\s*$/i, '')}`;
}
