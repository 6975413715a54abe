// One request and its response, whatever carries them: a queue, a dial, HTTP/1.x or HTTP/2.

import { callbackError, type WireError } from '../../parser/errors.js';
import type { Fields } from '../../parser/http/fields.js';
import type { Task } from '../io/wait.js';
import type { Answer, BodySink, Flow, Request, Respond } from './types.js';
import { hrefOf } from './url.js';

/** RFC 9110 §9.2.2. */
const IDEMPOTENT = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE']);

/** Whatever holds an exchange now. */
export interface Carrier extends Task {
  /** Lets go of an exchange that has been given up. */
  drop(exchange: Exchange): void;
  setFlowing?(flowing: boolean): void;
}

export class Exchange implements Flow {
  carrier: Carrier | undefined;
  /** The head as it was sent. */
  head = '';
  /** How often it was sent in vain. */
  retries = 0;
  isAnswered = false;
  isAborted = false;
  #sink: BodySink | undefined;

  constructor(
    readonly request: Request,
    private readonly respond: Respond,
  ) {
    request.call.step = this;
  }

  get canBeSent(): boolean {
    return this.request.body?.canBeSent ?? true;
  }

  /** Whether it is harmless for the server to get it twice. */
  get isIdempotent(): boolean {
    return IDEMPOTENT.has(this.request.method);
  }

  doing(): string {
    return this.carrier?.doing() ?? `reading the response from ${this.request.place.origin.peer}`;
  }

  onAnswer(answer: Answer): void {
    const { call } = this.request;
    this.isAnswered = true;
    try {
      if (call.settings.onHead) this.#report(answer);
      if (!this.isAborted) this.#sink = this.respond(answer);
    } catch (error) {
      this.abort(callbackError(error, 'onHead'));
    }
  }

  onBody(view: Buffer): void {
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
  }

  #report({ status, reason, version, headers, security, place }: Answer): void {
    const url = hrefOf(place);
    const hop = { request: this.head, url, status, reason, version, headers, security };
    this.request.call.settings.onHead?.(hop);
  }
}
