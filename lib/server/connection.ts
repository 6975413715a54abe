// One client's connection: feeds the parser, runs one exchange at a time, and keeps the time.
// Pipelined requests wait, unparsed, in the socket's buffer, which is what bounds their queue.
//
// Its state is the answer to three questions:
//   #life      open --linger--> lingering, and either --#leave--> gone (closed, or handed over)
//   #awaiting  one of WAITS, or nothing. After every event, `update` picks it from the exchange
//   #input     stopped --#consume--> consuming <--#feed--> feeding. Blocked input stops again

import { ParseError, WireError } from '../../parser/errors.js';
import type { Fields } from '../../parser/http/fields.js';
import { RequestParser } from '../../parser/http/request.js';
import type { Handlers, RequestHead } from '../../parser/http/types.js';
import { faultInHead } from '../http/request-rules.js';
import { Timer } from '../io/loop/clock.js';
import { soon, turnEnd } from '../io/loop/loop.js';
import { timeoutError } from '../io/loop/wait.js';
import { formatAddress } from '../socket/address.js';
import type { Socket } from '../socket/socket.js';
import { Exchange, type ExchangeOwner, type ServerContext } from './exchange.js';
import { blameClient, clientFault } from './faults.js';
import { refusalOf } from './response/reply-head.js';
import { type ConnectionWait, WAITS } from './waits.js';

/** After this many requests from one read, other connections get a turn. */
const REQUESTS_PER_TURN = 1024;
/** No handler sees this one, so one serves every connection. */
const CLOSED = new WireError('CLOSED', 'The connection is closed');

export interface ConnectionOwner extends ServerContext {
  forget(connection: Connection): void;
}

export class Connection implements Handlers<RequestHead>, ExchangeOwner {
  readonly #parser: RequestParser;
  readonly #timer = new Timer(this);
  #life: 'open' | 'lingering' | 'gone' = 'open';
  #awaiting: ConnectionWait | undefined;
  #input: 'stopped' | 'consuming' | 'feeding' = 'stopped';
  #exchange: Exchange | undefined;
  /** Parsing waits for this: for the client to take earlier replies, or for its next turn. */
  #heldFor: Promise<void> | undefined;
  #requestsThisTurn = 0;
  #writtenAtLastLook = 0;
  #hasUnparsed = false;
  #isWatched = false;
  /** The client has ended its side. It may have left, or it may be waiting for its answers. */
  #hasClientEnded = false;

  constructor(
    readonly server: ConnectionOwner,
    readonly socket: Socket,
    readonly id: number,
  ) {
    this.#parser = new RequestParser(this, server.settings.parser);
  }

  open(): void {
    this.#wait(WAITS.firstRequest);
    this.#consume();
  }

  describe(): string {
    const { remote } = this.socket;
    return remote.address === '' ? `client ${this.id}` : formatAddress(remote);
  }

  onHead(head: RequestHead): void {
    this.#wait(undefined);
    this.#exchange = new Exchange(this, head);
    const fault = faultInHead(head);
    if (fault) throw clientFault(fault.status, fault.code, fault.message);
  }

  onBody(view: Buffer): void {
    (this.#exchange as Exchange).onBody(view);
  }

  onEnd(trailers: Fields): void {
    const exchange = this.#exchange as Exchange;
    exchange.onReceived(trailers, this.#parser.isFollowed);
    if (++this.#requestsThisTurn === REQUESTS_PER_TURN) this.#hold(turnEnd());
    if (exchange.isAnswered && !exchange.closes && !this.#heldFor) {
      this.#exchange = undefined;
      this.#parser.resume(); // declines an upgrade
    } else {
      this.#parser.pause();
    }
  }

  onTimeout(): void {
    const { socket } = this;
    const wait = this.#awaiting as ConnectionWait;
    const late = (option?: string): WireError => {
      const doing = `reading a request from ${this.describe()}`;
      return blameClient(timeoutError(doing, wait.ms(this.server.settings), option), 408);
    };
    switch (wait.onExpiry) {
      case 'close':
        this.#close();
        break;
      case 'refuse head':
        this.refuse(late('headTimeoutMs'));
        break;
      case 'fail body':
        this.#exchange?.body.fail(late());
        this.linger();
        break;
      case 'skip body':
        this.#skipBody(this.#exchange as Exchange);
        this.update();
        break;
      case 'linger':
        this.linger();
        break;
      case 'cut if silent':
        // Bytes that wait for the client have a timeout of their own.
        if (socket.bytesWritten > this.#writtenAtLastLook || socket.hasUnsent)
          this.#limitSilence(wait);
        else this.destroy(this.#leftError());
    }
  }

  holdUntilSent(): Promise<void> {
    const sent = this.socket.flush();
    this.#hold(sent);
    return sent;
  }

  update(): void {
    if (this.#input === 'feeding' || this.#life === 'gone') return;
    if (this.#life === 'open') this.#chooseWait();
    if (this.#input === 'consuming' || this.socket.ended || this.#isBlocked) return;
    // Not from here: the next handler should not run inside the last one's call.
    this.#input = 'consuming';
    soon(() => this.#consume());
  }

  /** Answers a request that no handler has seen, and closes. */
  refuse(error: WireError): void {
    const exchange = this.#exchange;
    this.#exchange = undefined;
    if (exchange) exchange.refuse(error);
    else this.socket.enqueue(refusalOf(error), 'latin1');
    this.linger();
    this.server.report(error, undefined);
  }

  // Closing on unread bytes would send a reset, which can destroy the answer before the client has
  // read it (RFC 9112 §9.6).
  linger(): void {
    if (this.#life !== 'open') return;
    this.#life = 'lingering';
    this.#wait(undefined);
    if (this.#exchange?.isReceived === false) this.#exchange.body.drop();
    const onEnded = (): void => {
      if (this.#life === 'gone') return;
      if (this.socket.ended) this.#close();
      else this.#wait(WAITS.clientToClose);
    };
    this.#watch();
    this.socket.end().then(onEnded, (error) => this.destroy(error));
    this.update();
  }

  /** The server is closing: take no request after the one that is under way. */
  shutDown(): void {
    if (this.#awaiting === WAITS.firstRequest) this.#wait(WAITS.lastChance);
    else this.update();
  }

  handOver(): Socket {
    this.#leave();
    this.socket.stopConsuming();
    return this.socket;
  }

  destroy(error: WireError): void {
    const wasInHead = this.#awaiting === WAITS.restOfHead;
    blameClient(error, 400);
    this.#leave();
    this.#exchange?.onLost(error);
    this.socket.destroy({ reset: true });
    if (wasInHead) this.server.report(error, undefined);
  }

  get #isBlocked(): boolean {
    if (this.#life !== 'open') return this.#life === 'gone';
    return this.#heldFor !== undefined || this.#exchange?.blocksReading === true;
  }

  #consume(): void {
    if (this.#life === 'gone') return;
    this.#input = 'consuming';
    // Below `socket.consume`, whose context for the sink no handler would see.
    this.socket.link.inflow
      .consume((view) => this.#feed(view), Infinity)
      .then(
        () => this.#onStopped(),
        (error) => this.#onFailed(error),
      );
  }

  #feed(view: Buffer): number {
    if (this.#life === 'lingering') return view.length;
    if (this.#isBlocked) return 0;
    let taken = view.length;
    this.#input = 'feeding';
    this.#requestsThisTurn = 0;
    try {
      this.#parser.resume();
      taken = this.#parser.feed(view);
      // A handler starts only now, or at the request's end, so that a small body is there for it.
      this.#exchange?.run();
    } catch (error) {
      this.#onBadRequest(error as WireError);
    }
    this.#input = 'consuming';
    this.#hasUnparsed = taken < view.length;
    this.update();
    return taken;
  }

  #onStopped(): void {
    this.#input = 'stopped';
    if (this.#life === 'gone') return;
    this.#watch();
    if (this.socket.ended && this.#life === 'open') {
      try {
        this.#parser.finish();
      } catch (error) {
        this.#onBadRequest(error as WireError);
      }
    }
    this.update();
  }

  #onFailed(error: WireError): void {
    if (this.#life !== 'gone') this.destroy(error);
  }

  #onBadRequest(error: WireError): void {
    if (error instanceof ParseError) blameClient(error, error.status);
    if (this.#exchange?.hasRun) this.#exchange.body.fail(error);
    else this.refuse(error);
  }

  #chooseWait(): void {
    const exchange = this.#exchange;
    if (exchange === undefined) this.#awaitRequest();
    else if (!exchange.isAnswered) this.#awaitHandler(exchange);
    else if (exchange.isReceived) this.#retire(exchange);
    else if (exchange.reader === 'active') this.#wait(WAITS.restOfBody);
    else if (exchange.reader === 'idle') this.#keepWaiting(WAITS.idleReader);
    else if (exchange.reader === 'refused') this.#keepWaiting(WAITS.refusedReader);
    else this.#skipBody(exchange);
  }

  #awaitRequest(): void {
    const awaiting = this.#awaiting;
    const isNew = awaiting === WAITS.firstRequest || awaiting === WAITS.lastChance;
    if (this.#heldFor || this.#hasUnparsed || this.socket.buffered > 0) {
      if (awaiting !== WAITS.restOfHead) this.#wait(undefined);
    } else if (!this.#parser.idle) {
      this.#keepWaiting(WAITS.restOfHead);
    } else if (this.socket.ended || (this.server.isClosing && !isNew)) {
      this.#close();
    } else if (!isNew) {
      this.#keepWaiting(WAITS.nextRequest);
    }
  }

  #awaitHandler(exchange: Exchange): void {
    if (!this.#hasClientEnded) return;
    const isStream = exchange.reply.hasBegun && (exchange.isListening || this.server.isClosing);
    const wait = isStream ? WAITS.silentStream : WAITS.silentHandler;
    if (this.#awaiting !== wait) this.#limitSilence(wait);
    if (exchange.departure === undefined) exchange.onClientEnded(this.#leftError());
  }

  #retire(exchange: Exchange): void {
    if (!exchange.closes) {
      this.#exchange = undefined;
      this.#awaitRequest();
    } else if (exchange.isLast && !this.#hasUnparsed && !this.#heldFor) {
      this.#close();
    } else {
      this.linger();
    }
  }

  #skipBody(exchange: Exchange): void {
    if (exchange.skipBody()) this.#keepWaiting(WAITS.skippedBody);
    else this.linger();
  }

  #limitSilence(wait: ConnectionWait): void {
    this.#writtenAtLastLook = this.socket.bytesWritten;
    this.#wait(wait);
  }

  /** Starts a wait, or its time again. */
  #wait(wait: ConnectionWait | undefined): void {
    this.#awaiting = wait;
    if (wait === undefined) this.#timer.suspend();
    else this.#timer.startSilence(wait.ms(this.server.settings));
  }

  /** For a wait that has one time in all. */
  #keepWaiting(wait: ConnectionWait): void {
    if (this.#awaiting !== wait) this.#wait(wait);
  }

  #hold(until: Promise<void>): void {
    this.#heldFor = until;
    const onDone = (): void => {
      if (this.#heldFor === until) this.#heldFor = undefined;
      this.update();
    };
    until.then(onDone, (error) => this.#onFailed(error));
  }

  /** Out of push mode, the end of the connection has to be looked out for. */
  #watch(): void {
    if (this.#isWatched) return;
    this.#isWatched = true;
    this.socket.peerEnded.then(() => {
      this.#hasClientEnded = true;
      this.update();
    });
    this.socket.closed.then(() => this.#life === 'gone' || this.destroy(this.#leftError()));
  }

  #close(): void {
    this.#leave();
    this.socket.link.close(this.socket.timeoutMs, CLOSED);
  }

  /** It counts as a connection until its socket has closed. */
  #leave(): void {
    if (this.#life === 'gone') return;
    this.#life = 'gone';
    this.#wait(undefined);
    this.#timer.stop();
    this.socket.closed.then(() => this.server.forget(this));
  }

  #leftError(): WireError {
    return clientFault(400, 'CLOSED', `${this.describe()} left before the reply was complete`);
  }
}
