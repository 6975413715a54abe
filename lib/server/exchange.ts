// One request and its reply: runs the handler, and sees that every failure gets an answer.
//
// Four objects hold the state of one exchange. Each fact has one owner, which alone writes it:
//
//   Fact                                  Owner       Field
//   The connection's life, wait, input    Connection  #life, #awaiting, #input
//   The client has ended its side         Connection  #hasClientEnded
//   How far the handler is                Exchange    #handler, failedCall
//   All of the request has arrived        Exchange    isReceived
//   100 Continue has been sent            Exchange    #isInvited
//   The reply is complete, or given up    Exchange    isAnswered
//   The connection ends with it           Exchange    closes
//   The client left before the reply did  Exchange    departure
//   The head is out, and its framing      Reply       status, #framing
//   A file or a stream has the reply      Reply       isTransferring
//   Nothing more can be sent              Reply       lost
//   The body is whole, or never will be   Intake      #supply
//   Who reads it, and whether it is full  Intake      #reader, #flowing, #droppedAt
//
// Reply and Intake tell the Exchange of a change, and it calls `Connection.update`, which reads
// the facts afresh and chooses what to wait for.

import { callbackError, isError, WireError } from '../../parser/errors.js';
import type { Fields } from '../../parser/http/fields.js';
import type { RequestHead } from '../../parser/http/types.js';
import type { SharedContext } from '../io/loop/context.js';
import { atTurnEnd } from '../io/loop/loop.js';
import { ignore } from '../io/loop/wait.js';
import { beforeHandler } from '../socket/link/batch.js';
import type { Socket } from '../socket/socket.js';
import { type Completion, hasSubscribers, Observation } from './observation.js';
import { Intake, type Supplier } from './request/intake.js';
import { type RequestSource, ServerRequest } from './request/request.js';
import { Reply, type ReplyOwner } from './response/reply.js';
import { ServerResponse } from './response/response.js';
import { warnIfReply } from './returned-reply.js';
import type { Settings } from './settings.js';

/** Answers one request, now or later. If it throws or rejects, the server answers for it. */
export type Handler = (request: ServerRequest, response: ServerResponse) => void | Promise<void>;

/** What the connections of one server share. */
export interface ServerContext {
  readonly settings: Settings;
  readonly handler: Handler;
  readonly isClosing: boolean;
  /** That of the call to `serve`. */
  readonly context: SharedContext;
  readonly onResponse: ((done: Completion) => void) | undefined;
  report(error: Error, request: ServerRequest | undefined): void;
  /** Makes `close` wait for `work`, and gives it back. Nobody need await it. */
  track<T>(work: Promise<T>): Promise<T>;
}

/** What an exchange needs from its connection. */
export interface ExchangeOwner {
  readonly server: ServerContext;
  readonly socket: Socket;
  readonly id: number;
  /** The client, for messages. */
  describe(): string;
  /** Moves on after any change in the exchange. */
  update(): void;
  /** Stops parsing until the client has taken what is queued for it. */
  holdUntilSent(): Promise<void>;
  /** Ends our side, and drops what arrives for a while. */
  linger(): void;
  /** Gives the socket up for another protocol. */
  handOver(): Socket;
  /** Closes now. The reset keeps a body that runs until the close from looking whole. */
  destroy(error: WireError): void;
}

export class Exchange implements Supplier, RequestSource, ReplyOwner {
  readonly request: ServerRequest;
  readonly reply: Reply;
  /** The whole request has arrived. */
  isReceived = false;
  /** The whole reply is queued, or never will be. */
  isAnswered = false;
  /** The connection ends with this exchange. */
  closes = false;
  /** Why the signal has fired, or would have. */
  departure: WireError | undefined;
  onDeparture: ((reason: Error) => void) | undefined;
  /** A failure that the handler has been given, and may or may not answer. */
  failedCall: Error | undefined;
  readonly #connection: ExchangeOwner;
  readonly #observation: Observation | undefined;
  #handler: 'waiting' | 'running' | 'returned' = 'waiting';
  /** Another request came in the same read. */
  #isFollowed = false;
  #body: Intake | undefined;
  #isInvited = false;
  #abort: AbortController | undefined;
  #reported: Error | undefined;

  constructor(
    connection: ExchangeOwner,
    readonly head: RequestHead,
  ) {
    this.#connection = connection;
    this.request = new ServerRequest(this);
    this.reply = new Reply(this);
    if (connection.server.onResponse || hasSubscribers()) this.#observation = new Observation();
  }

  get settings(): Settings {
    return this.#connection.server.settings;
  }

  get socket(): Socket {
    return this.#connection.socket;
  }

  get clientId(): number {
    return this.#connection.id;
  }

  get body(): Intake {
    if (this.#body === undefined) {
      this.#body = new Intake(this, this.head.contentLength);
      if (this.isReceived) this.#body.end();
    }
    return this.#body;
  }

  get signal(): AbortSignal {
    if (this.#abort === undefined) {
      this.#abort = new AbortController();
      if (this.departure) this.#abort.abort(this.departure);
    }
    return this.#abort.signal;
  }

  get hasRun(): boolean {
    return this.#handler !== 'waiting';
  }

  /** Whether the handler has looked at the signal, and so hears of a client that leaves. */
  get isListening(): boolean {
    return this.#abort !== undefined;
  }

  /** Whether the client has said that it will send nothing more, and the reply shows its own end. */
  get isLast(): boolean {
    return !this.head.keepAlive && !this.reply.runsUntilClose;
  }

  get blocksReading(): boolean {
    return this.isReceived || (this.#body?.isFull ?? false);
  }

  /** Once the reply is complete: whether anybody still wants the rest of the body. */
  get reader(): 'active' | 'idle' | 'refused' | 'none' {
    const { body } = this;
    const isRunning = this.#handler === 'running';
    if (!body.isBeingRead) return body.isUntouched && isRunning ? 'active' : 'none';
    if (isRunning || !body.isBeingIterated || !body.isFull) return 'active';
    // An iterator that was dropped cannot be told from a slow one, but a refusal seldom wants more.
    return (this.reply.status ?? 0) >= 400 ? 'refused' : 'idle';
  }

  /** Calls the handler, unless that has been done. */
  run(): void {
    if (this.#handler !== 'waiting') return;
    this.#handler = 'running';
    beforeHandler();
    this.#connection.server.context.runCopy(this.#start, this);
    this.#body?.keep();
  }

  /** Answers in place of the handler, which never runs. */
  refuse(error: WireError): void {
    this.closes = true;
    this.#observation?.start(
      { request: this.request, response: new ServerResponse(this.reply) },
      ignore,
    );
    this.reply.fail(error);
  }

  onBody(view: Buffer): void {
    // A handler that is about to start may read the view where it is.
    this.body.push(view, !this.hasRun);
  }

  onReceived(trailers: Fields, isFollowed: boolean): void {
    this.isReceived = true;
    this.#isFollowed = isFollowed;
    this.request.trailers = trailers;
    this.#body?.end();
    this.run();
  }

  decideClosing(isWanted: boolean, isWhole: boolean): boolean {
    this.closes ||= isWanted || !this.head.keepAlive || this.#connection.server.isClosing;
    if (this.isReceived || this.closes) return this.closes;
    const { body } = this;
    // A client that was never told to continue may send its body or not (RFC 9110 §10.1.1).
    const isInDoubt = body.failure !== undefined || this.#awaitsInvitation;
    this.closes = isInDoubt || (isWhole && !body.isBeingRead && this.#isTooLongToSkip);
    return this.closes;
  }

  /** Drops the rest of the body. False if that is no way to keep the connection. */
  skipBody(): boolean {
    const { body } = this;
    body.drop();
    return !this.closes && body.failure === undefined && !this.#isTooLongToSkip;
  }

  onReplied(hasRoom: boolean): void {
    const connection = this.#connection;
    const sending = hasRoom ? undefined : connection.holdUntilSent();
    // The next request of a pipeline must wait for this reply, so only one that is ready joins it.
    connection.socket.sendReply(this.#isFollowed && !this.closes);
    this.#finish(sending);
    connection.update();
  }

  handOver(): Socket {
    this.closes = true;
    const socket = this.#connection.handOver();
    this.#finish(undefined);
    return socket;
  }

  cut(needsReset: boolean): void {
    const connection = this.#connection;
    const reset = (): void => connection.destroy(new WireError('CLOSED', 'The reply was cut'));
    // What is queued may be the answers to earlier requests, so it is sent first.
    if (needsReset) {
      connection.socket.flush().then(reset, reset);
    } else {
      this.closes = true;
      this.#finish(undefined);
      connection.linger();
    }
  }

  destroy(error: WireError): void {
    this.#connection.destroy(error);
  }

  /** A FIN may only be a half-close, so the reply is still sent. */
  onClientEnded(reason: WireError): void {
    if (this.departure) return;
    this.departure = reason;
    this.#connection.server.context.runCopy(() => {
      this.#abort?.abort(reason);
      this.onDeparture?.(reason);
    });
  }

  onLost(error: WireError): void {
    if (!this.isReceived) this.body.fail(error);
    if (this.isAnswered) return;
    this.reply.abandon(error);
    this.closes = true;
    this.#finish(undefined);
    this.onClientEnded(error);
  }

  fail(error: Error): void {
    this.reply.fail(error);
    this.report(error);
  }

  report(error: Error): void {
    if (error === this.#reported) return;
    this.#reported = error;
    this.#connection.server.report(error, this.request);
  }

  onCallFailed(error: Error): void {
    this.failedCall = error;
    // The wait lets a `catch` on the call's promise go first.
    if (this.#handler === 'returned') atTurnEnd(() => this.#answerFailedCall());
  }

  describe(): string {
    return `the request of ${this.#connection.describe()}`;
  }

  invite(): void {
    if (!this.#awaitsInvitation || this.reply.hasBegun) return;
    this.#isInvited = true;
    this.socket.enqueue('HTTP/1.1 100 Continue\r\n\r\n', 'latin1');
    this.socket.sendReply(false);
  }

  update(): void {
    this.#connection.update();
  }

  track<T>(work: Promise<T>): Promise<T> {
    return this.#connection.server.track(work);
  }

  get #awaitsInvitation(): boolean {
    const { hasExpect, version } = this.head;
    return hasExpect && version === '1.1' && !this.#isInvited && !this.isReceived;
  }

  get #isTooLongToSkip(): boolean {
    return this.body.unwanted > this.settings.maxSkipBytes;
  }

  #start(): void {
    const response = new ServerResponse(this.reply);
    if (this.#observation) this.#callObserved(this.#observation, response);
    else this.#call(response);
  }

  // Methods with closures stand apart, since those would cost every request their context object.
  #callObserved(observation: Observation, response: ServerResponse): void {
    observation.start({ request: this.request, response }, () => this.#call(response));
  }

  #call(response: ServerResponse): void {
    const { handler } = this.#connection.server;
    try {
      const result = handler(this.request, response);
      if (typeof result?.then === 'function') this.#follow(result);
      else this.#onReturned(result);
    } catch (thrown) {
      this.#onThrown(thrown);
    }
  }

  #follow(result: Promise<void>): void {
    result.then(
      (value) => this.#onReturned(value),
      (thrown) => this.#onThrown(thrown),
    );
  }

  #onReturned(result: unknown): void {
    this.#handler = 'returned';
    if (this.isAnswered) {
      if (!this.isReceived) this.update();
    } else if (this.failedCall) {
      this.onCallFailed(this.failedCall);
    } else if (this.departure && this.isListening && !this.reply.isTransferring) {
      // It saw the signal and gave up.
      this.reply.fail(this.departure);
    } else if (!this.reply.isClaimed) {
      warnIfReply(result);
    }
  }

  #onThrown(thrown: unknown): void {
    this.#handler = 'returned';
    this.fail(isError(thrown) ? thrown : callbackError(thrown, 'The handler'));
    this.update();
  }

  #answerFailedCall(): void {
    if (!this.isAnswered && !this.reply.isClaimed) this.fail(this.failedCall as Error);
  }

  /** `sending` settles when a reply that is still queued has left. */
  #finish(sending: Promise<void> | undefined): void {
    if (this.isAnswered) return;
    this.isAnswered = true;
    if (this.#observation) this.#observeEnd(this.#observation, sending);
  }

  #observeEnd(observation: Observation, sending: Promise<void> | undefined): void {
    const { server } = this.#connection;
    const { request, reply } = this;
    const end = (error: Error | undefined): void =>
      server.context.runCopy(() => {
        const done = observation.end(request, reply, reply.lost ?? error);
        server.onResponse?.(done);
      });
    if (sending) sending.then(() => end(undefined), end);
    else end(undefined);
  }
}
