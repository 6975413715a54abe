// One request and its response, whatever carries them: a queue, a dial, HTTP/1.x or HTTP/2.

import { callbackError, WireError } from '../../../parser/errors.js';
import type { Fields } from '../../../parser/http/fields.js';
import type { Task } from '../../io/loop/wait.js';
import type { Answer, BodySink, Flow, Request, Respond } from '../call/chain.js';
import { hrefOf } from '../call/url.js';
import { Trace } from './diagnostics.js';

/** RFC 9110 §9.2.2. */
const IDEMPOTENT = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE']);
/** How often a request is sent again to a server that turns it down for no visible reason. */
const MAX_REFUSALS = 3;

/** Whatever holds an exchange now. */
export interface Carrier extends Task {
  /** Lets go of an exchange that has been given up. */
  drop(exchange: Exchange): void;
  setFlowing?(flowing: boolean): void;
}

export class Exchange implements Flow {
  readonly request: Request;
  carrier: Carrier | undefined;
  /** The head as it was sent. */
  head = '';
  interimCount = 0;
  isAnswered = false;
  isAborted = false;
  readonly #trace: Trace | undefined;
  /** How often it was sent in vain. */
  #retries = 0;
  #sink: BodySink | undefined;

  constructor(
    request: Request,
    private readonly respond: Respond,
  ) {
    const { call } = request;
    this.#trace = Trace.for(request);
    this.request = this.#trace?.start() ?? request;
    call.step = this;
    // A subscriber or the cookie jar may have called it off.
    if (call.failure) this.abort(call.failure);
  }

  get canBeSent(): boolean {
    return this.request.body?.canBeSent ?? true;
  }

  /** Whether it is harmless for the server to get it twice. */
  get isRepeatable(): boolean {
    return IDEMPOTENT.has(this.request.method) && this.canBeSent;
  }

  get wasRetried(): boolean {
    return this.#retries > 0;
  }

  /**
   * Whether to send it again after a connection that had served others has died. The server may
   * have closed that connection just as the request left (RFC 9112 §9.3.1).
   */
  retriesAfterLoss(): boolean {
    const isUnanswered = !this.isAnswered && this.interimCount === 0;
    return isUnanswered && this.isRepeatable && this.#retries++ === 0;
  }

  /** Whether to send it again to a server that has not acted on it (RFC 9113 §8.7). */
  retriesAfterRefusal(isExplained: boolean): boolean {
    return this.canBeSent && (isExplained || this.#retries++ < MAX_REFUSALS);
  }

  doing(): string {
    return this.carrier?.doing() ?? `reading the response from ${this.request.place.origin.peer}`;
  }

  onInterim(most: number, _status: number): void {
    if (++this.interimCount <= most) return;
    const message = `More than ${most} interim responses (maxInterimResponses)`;
    this.abort(new WireError('LIMIT_EXCEEDED', `${message} while ${this.doing()}`));
  }

  onAnswer(answer: Answer): void {
    const { call } = this.request;
    this.isAnswered = true;
    this.#trace?.onAnswer(answer);
    try {
      if (call.settings.onHead) call.run(() => this.#report(answer));
      if (!this.isAborted) this.#sink = this.respond(answer);
    } catch (error) {
      this.abort(callbackError(error, 'onHead'));
    }
  }

  onBody(view: Buffer): void {
    this.#trace?.onBody(view);
    try {
      if (!this.isAborted) this.#sink?.write(view);
    } catch (error) {
      this.abort(callbackError(error, 'Reading the body'));
    }
  }

  /** The carrier has let go already. */
  onEnd(trailers: Fields): void {
    this.carrier = undefined;
    try {
      if (!this.isAborted) this.#sink?.end(trailers);
    } catch (error) {
      this.abort(callbackError(error, 'Reading the body'));
    }
    this.#trace?.end();
  }

  setFlowing(flowing: boolean): void {
    this.carrier?.setFlowing?.(flowing);
  }

  abort(error: WireError): void {
    if (this.isAborted) return;
    this.isAborted = true;
    const { carrier } = this;
    this.carrier = undefined;
    carrier?.drop(this);
    if (this.#sink) this.#sink.fail(error);
    else this.request.call.fail(error);
    this.#trace?.end();
  }

  #report({ status, reason, version, headers, security, place }: Answer): void {
    const url = hrefOf(place);
    const hop = { request: this.head, url, status, reason, version, headers, security };
    this.request.call.settings.onHead?.(hop);
  }
}
