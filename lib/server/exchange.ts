// One request and its reply: runs the handler, and sees that every failure gets an answer.

import { callbackError, isError, type WireError } from '../../parser/errors.js';
import type { Fields } from '../../parser/http/fields.js';
import type { RequestHead } from '../../parser/http/types.js';
import { atTurnEnd } from '../io/loop.js';
import type { Connection } from './connection.js';
import { Intake, type Supplier } from './request/intake.js';
import { ServerRequest } from './request/request.js';
import { Reply } from './response/reply.js';
import { ServerResponse } from './response/response.js';
import type { Settings } from './settings.js';

/** Answers one request, now or later. If it throws or rejects, the server answers for it. */
export type Handler = (request: ServerRequest, response: ServerResponse) => void | Promise<void>;

export class Exchange implements Supplier {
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
  #handler: 'waiting' | 'running' | 'returned' = 'waiting';
  #body: Intake | undefined;
  #isInvited = false;
  #abort: AbortController | undefined;
  /** A failure that the handler has been given, and may or may not answer. */
  #lapse: Error | undefined;
  #reported: Error | undefined;

  constructor(
    readonly connection: Connection,
    readonly head: RequestHead,
  ) {
    this.request = new ServerRequest(this);
    this.reply = new Reply(this);
  }

  get settings(): Settings {
    return this.connection.host.settings;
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

  /** Whether the client has said that it will send nothing more, and the reply shows its own end. */
  get isLast(): boolean {
    return !this.head.keepAlive && !this.reply.runsUntilClose;
  }

  get blocksReading(): boolean {
    return this.isReceived || (this.#body?.isFull ?? false);
  }

  get mayReadBody(): boolean {
    const { body } = this;
    return body.isBeingRead || (body.isUntouched && this.#handler === 'running');
  }

  /** Calls the handler, unless that has been done. */
  run(): void {
    if (this.#handler !== 'waiting') return;
    this.#handler = 'running';
    const { handler } = this.connection.host;
    try {
      const result = handler(this.request, new ServerResponse(this.reply));
      if (typeof result?.then === 'function') this.#follow(result);
      else this.#onReturned();
    } catch (thrown) {
      this.#onThrown(thrown);
    }
    this.#body?.keep();
  }

  onBody(view: Buffer): void {
    // A handler that is about to start may read the view where it is.
    this.body.push(view, !this.hasRun);
  }

  onReceived(trailers: Fields): void {
    this.isReceived = true;
    this.request.trailers = trailers;
    this.#body?.end();
    this.run();
  }

  /** Decides, as the head of the reply is written, whether the connection ends with it. */
  decideClosing(isWanted: boolean, isWhole: boolean): boolean {
    this.closes = isWanted || !this.head.keepAlive || this.connection.host.isClosing;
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

  onAnswered(): void {
    this.isAnswered = true;
    this.connection.update();
  }

  /** A FIN may only be a half-close, so the reply is still sent. */
  onClientEnded(reason: WireError): void {
    this.departure ??= reason;
    this.#abort?.abort(reason);
  }

  onLost(error: WireError): void {
    if (!this.isReceived) this.body.fail(error);
    if (this.isAnswered) return;
    this.reply.abandon(error);
    this.onClientEnded(error);
  }

  /** Answers with the error's status, or cuts a reply that has begun, and tells `onError`. */
  fail(error: Error): void {
    this.reply.fail(error);
    this.report(error);
  }

  /** Tells `onError`, once, though the handler may throw the same error again. */
  report(error: Error): void {
    if (error === this.#reported) return;
    this.#reported = error;
    this.connection.host.report(error, this.request);
  }

  /** A call has failed before the reply began. If the handler leaves it at that, we answer. */
  onLapse(error: Error): void {
    this.#lapse = error;
    // The wait lets a `catch` on the call's promise go first.
    if (this.#handler === 'returned') atTurnEnd(() => this.#answerLapse());
  }

  describe(): string {
    return `the request of ${this.connection.describe()}`;
  }

  invite(): void {
    if (!this.#awaitsInvitation || this.reply.hasBegun) return;
    this.#isInvited = true;
    this.connection.socket.enqueue('HTTP/1.1 100 Continue\r\n\r\n', 'latin1');
  }

  update(): void {
    this.connection.update();
  }

  get #awaitsInvitation(): boolean {
    const { hasExpect, version } = this.head;
    return hasExpect && version === '1.1' && !this.#isInvited && !this.isReceived;
  }

  get #isTooLongToSkip(): boolean {
    return this.body.unwanted > this.settings.maxSkipBytes;
  }

  // Not in `run`, where the closures would cost a synchronous handler their context.
  #follow(result: Promise<void>): void {
    result.then(
      () => this.#onReturned(),
      (thrown) => this.#onThrown(thrown),
    );
  }

  #onReturned(): void {
    this.#handler = 'returned';
    if (this.isAnswered) {
      if (!this.isReceived) this.update();
    } else if (this.#lapse) {
      this.onLapse(this.#lapse);
    } else if (this.departure && this.#abort && !this.reply.isSendingFile) {
      // It saw the signal and gave up.
      this.reply.fail(this.departure);
    }
  }

  #onThrown(thrown: unknown): void {
    this.#handler = 'returned';
    this.fail(isError(thrown) ? thrown : callbackError(thrown, 'The handler'));
    this.update();
  }

  #answerLapse(): void {
    if (!this.isAnswered && !this.reply.isClaimed) this.fail(this.#lapse as Error);
  }
}
