// One client's connection: feeds the parser, runs one exchange at a time, and keeps the time.
// Pipelined requests wait, unparsed, in the socket's buffer, which is what bounds their queue.

import { ParseError, type WireError } from '../../parser/errors.js';
import type { Fields } from '../../parser/http/fields.js';
import { RequestParser } from '../../parser/http/request.js';
import type { Handlers, RequestHead } from '../../parser/http/types.js';
import { faultInHead } from '../body/check-head.js';
import { Timer } from '../io/clock.js';
import type { Context } from '../io/context.js';
import { soon, turnEnd } from '../io/loop.js';
import { ignore, timeoutError } from '../io/wait.js';
import { formatAddress } from '../socket/address.js';
import type { Socket } from '../socket/socket.js';
import { Exchange, type Handler } from './exchange.js';
import { blameClient, clientFault } from './faults.js';
import type { ServerRequest } from './request/request.js';
import { refusalOf } from './response/reply-head.js';
import type { Settings } from './settings.js';

/** After this many requests from one read, other connections get a turn. */
const REQUESTS_PER_TURN = 1024;
/** When the server closes, a new connection's first request may be on its way. */
const FIRST_REQUEST_MS = 200;

/** What a connection needs from its server. */
export interface Host {
  readonly settings: Settings;
  readonly handler: Handler;
  readonly isClosing: boolean;
  /** That of the call to `serve`. */
  readonly context: Context;
  report(error: Error, request: ServerRequest | undefined): void;
  forget(connection: Connection): void;
}

/** What the connection is waiting for, and so what its timer means. */
type Phase =
  | 'first request'
  | 'next request'
  | 'rest of head'
  | 'handler'
  | 'rest of body' // the reply is complete, and the handler may still read
  | 'skipped body'
  | 'client to close' // our side is ended, and what arrives is dropped
  | 'nothing'; // closed, or upgraded and no longer ours

export class Connection implements Handlers<RequestHead> {
  readonly #parser: RequestParser;
  readonly #timer = new Timer(this);
  #phase: Phase = 'first request';
  #exchange: Exchange | undefined;
  #requestsThisTurn = 0;
  #writtenAtLastLook = 0;
  #isConsuming = false;
  #isFeeding = false;
  /** Parsing waits for the client to take earlier replies, or for its next turn. */
  #isHeld = false;
  #hasUnparsed = false;
  #isWatched = false;
  /** The client has ended its side. It may have left, or it may be waiting for its answers. */
  #hasClientEnded = false;

  constructor(
    readonly host: Host,
    readonly socket: Socket,
    readonly id: number,
  ) {
    this.#parser = new RequestParser(this, host.settings.parser);
  }

  open(): void {
    this.#timer.start(this.host.settings.headTimeoutMs);
    this.#consume();
  }

  /** The client, for messages. */
  describe(): string {
    const { remote } = this.socket;
    return remote.address === '' ? `client ${this.id}` : formatAddress(remote);
  }

  onHead(head: RequestHead): void {
    this.#phase = 'handler';
    this.#exchange = new Exchange(this, head);
    const fault = faultInHead(head);
    if (fault) throw clientFault(fault.status, fault.code, fault.message);
  }

  onBody(view: Buffer): void {
    (this.#exchange as Exchange).onBody(view);
  }

  onEnd(trailers: Fields): void {
    const exchange = this.#exchange as Exchange;
    exchange.onReceived(trailers);
    if (++this.#requestsThisTurn === REQUESTS_PER_TURN) this.#hold(turnEnd());
    if (exchange.isAnswered && !exchange.closes && !this.#isHeld) {
      this.#exchange = undefined;
      this.#parser.resume(); // declines an upgrade
    } else {
      this.#parser.pause();
    }
  }

  onTimeout(): void {
    const { headTimeoutMs, timeoutMs } = this.host.settings;
    const reading = `reading a request from ${this.describe()}`;
    const phase = this.#phase;
    if (phase === 'rest of head') {
      this.refuse(blameClient(timeoutError(reading, headTimeoutMs, 'headTimeoutMs'), 408));
    } else if (phase === 'rest of body') {
      this.#exchange?.body.fail(blameClient(timeoutError(reading, timeoutMs), 408));
      this.linger();
    } else if (phase === 'skipped body') {
      this.linger();
    } else if (phase !== 'handler') {
      this.#close();
    } else if (this.socket.bytesWritten > this.#writtenAtLastLook) {
      this.#limitSilence();
    } else {
      this.destroy(this.#leftError());
    }
  }

  /** Stops parsing until the client has taken what is queued for it. */
  holdUntilSent(): void {
    if (!this.#isHeld) this.#hold(this.socket.flush());
  }

  /** Moves on after any change in the exchange. */
  update(): void {
    if (this.#isFeeding || this.#phase === 'nothing') return;
    if (this.#phase !== 'client to close') this.#chooseWait();
    if (this.#isConsuming || this.socket.ended || this.#isBlocked) return;
    // Not from here: the next handler should not run inside the last one's call.
    this.#isConsuming = true;
    soon(() => this.#consume());
  }

  /** Answers a request that no handler has seen, and closes. */
  refuse(error: WireError): void {
    this.socket.enqueue(refusalOf(error, this.#exchange?.head.method), 'latin1');
    this.#exchange = undefined;
    this.linger();
    this.host.report(error, undefined);
  }

  /**
   * Ends our side and reads on for a while (RFC 9112 §9.6): closing on unread bytes would send a
   * reset, which can destroy the answer before the client has read it.
   */
  linger(): void {
    if (this.#phase === 'nothing' || this.#phase === 'client to close') return;
    this.#phase = 'client to close';
    this.#timer.suspend();
    if (this.#exchange?.isReceived === false) this.#exchange.body.drop();
    const onEnded = (): void => {
      if (this.#phase === 'nothing') return;
      if (this.socket.ended) this.#close();
      else this.#timer.start(this.host.settings.drainMs);
    };
    this.#watch();
    this.socket.end().then(onEnded, (error) => this.destroy(error));
    this.update();
  }

  /** The server is closing: take no request after the one that is under way. */
  shutDown(): void {
    if (this.#phase === 'first request') this.#timer.start(FIRST_REQUEST_MS);
    else this.update();
  }

  /** Gives the socket up for another protocol. It counts as a connection until it closes. */
  release(): Socket {
    this.#finish();
    this.socket.stopConsuming();
    return this.socket;
  }

  /** Closes now. The reset keeps a body that runs until the close from looking whole. */
  destroy(error: WireError): void {
    const exchange = this.#exchange;
    const wasInHead = this.#phase === 'rest of head';
    blameClient(error, 400);
    this.#finish();
    exchange?.onLost(error);
    this.socket.destroy({ reset: true });
    if (wasInHead) this.host.report(error, undefined);
  }

  get #isBlocked(): boolean {
    if (this.#phase === 'client to close') return false;
    return this.#isHeld || this.#phase === 'nothing' || this.#exchange?.blocksReading === true;
  }

  #consume(): void {
    if (this.#phase === 'nothing') return;
    this.#isConsuming = true;
    // The sink keeps this context, and each handler gets a copy of it.
    this.host.context
      .runInAsyncScope(() => this.socket.consume((view) => this.#feed(view)))
      .then(
        () => this.#onStopped(),
        (error) => this.#phase === 'nothing' || this.destroy(error),
      );
  }

  #feed(view: Buffer): number {
    if (this.#phase === 'client to close') return view.length;
    if (this.#isBlocked) return 0;
    let taken = view.length;
    this.#isFeeding = true;
    this.#requestsThisTurn = 0;
    try {
      this.#parser.resume();
      taken = this.#parser.feed(view);
      // A handler starts only now, or at the request's end, so that a small body is there for it.
      this.#exchange?.run();
    } catch (error) {
      this.#onBadRequest(error as WireError);
    }
    this.#isFeeding = false;
    this.#hasUnparsed = taken < view.length;
    this.update();
    return taken;
  }

  #onStopped(): void {
    this.#isConsuming = false;
    if (this.#phase === 'nothing') return;
    this.#watch();
    if (this.socket.ended && this.#phase !== 'client to close') {
      try {
        this.#parser.finish();
      } catch (error) {
        this.#onBadRequest(error as WireError);
      }
      this.#hasClientEnded = true;
    }
    this.update();
  }

  #onBadRequest(error: WireError): void {
    if (error instanceof ParseError) blameClient(error, error.status);
    if (this.#exchange?.hasRun) this.#exchange.body.fail(error);
    else this.refuse(error);
  }

  /** A handler that never answers must not keep the connection of a client that has left. */
  #limitSilence(): void {
    const { keepAliveMs, timeoutMs } = this.host.settings;
    this.#writtenAtLastLook = this.socket.bytesWritten;
    this.#timer.start(Math.max(keepAliveMs, timeoutMs));
  }

  #chooseWait(): void {
    const exchange = this.#exchange;
    const { settings } = this.host;
    if (exchange === undefined) {
      this.#awaitRequest();
    } else if (!exchange.isAnswered) {
      this.#awaitHandler(exchange);
    } else if (exchange.isReceived) {
      this.#retire(exchange);
    } else if (exchange.mayReadBody) {
      this.#wait('rest of body', settings.timeoutMs);
    } else if (!exchange.skipBody()) {
      this.linger();
    } else if (this.#phase !== 'skipped body') {
      this.#wait('skipped body', settings.drainMs);
    }
  }

  #retire(exchange: Exchange): void {
    if (!exchange.closes) {
      this.#exchange = undefined;
      this.#awaitRequest();
    } else if (exchange.isLast && !this.#hasUnparsed && !this.#isHeld) {
      this.#close();
    } else {
      this.linger();
    }
  }

  #awaitHandler(exchange: Exchange): void {
    if (!this.#hasClientEnded) {
      this.#timer.suspend();
    } else if (exchange.departure === undefined) {
      this.#limitSilence();
      exchange.onClientEnded(this.#leftError());
    }
  }

  #awaitRequest(): void {
    const { settings, isClosing } = this.host;
    const phase = this.#phase;
    if (this.#isHeld || this.#hasUnparsed || this.socket.buffered > 0) {
      if (phase !== 'rest of head') this.#timer.suspend();
    } else if (!this.#parser.idle) {
      if (phase !== 'rest of head') this.#wait('rest of head', settings.headTimeoutMs);
    } else if (this.socket.ended || (isClosing && phase !== 'first request')) {
      this.#close();
    } else if (phase !== 'next request' && phase !== 'first request') {
      this.#wait('next request', settings.keepAliveMs);
    }
  }

  #wait(phase: Phase, timeoutMs: number): void {
    this.#phase = phase;
    this.#timer.start(timeoutMs);
  }

  #hold(until: Promise<unknown>): void {
    this.#isHeld = true;
    const onDone = (): void => {
      this.#isHeld = false;
      this.update();
    };
    until.then(onDone, (error) => this.#phase === 'nothing' || this.destroy(error));
  }

  /** Out of push mode, the end of the connection has to be looked out for. */
  #watch(): void {
    if (this.#isWatched) return;
    this.#isWatched = true;
    this.socket.peerEnded.then(() => {
      this.#hasClientEnded = true;
      this.update();
    });
    this.socket.closed.then(() => this.#phase === 'nothing' || this.destroy(this.#leftError()));
  }

  #close(): void {
    this.#finish();
    this.socket.close().catch(ignore);
  }

  #finish(): void {
    if (this.#phase === 'nothing') return;
    this.#phase = 'nothing';
    this.#timer.stop();
    this.socket.closed.then(() => this.host.forget(this));
  }

  #leftError(): WireError {
    return clientFault(400, 'CLOSED', `${this.describe()} left before the reply was complete`);
  }
}
