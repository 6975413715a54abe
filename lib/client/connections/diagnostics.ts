// Tells node:diagnostics_channel of each request that is sent, and of how it ended.

import { channel } from 'node:diagnostics_channel';
import { invalidArgument, WireError } from '../../../parser/errors.js';
import { type Fields, fieldsFrom } from '../../../parser/http/fields.js';
import { now } from '../../io/loop/clock.js';
import type { Answer, Request } from '../call/chain.js';
import { field } from '../call/fields.js';
import { hrefOf } from '../call/url.js';

const START = channel('wirelathe:client:request:start');
const END = channel('wirelathe:client:request:end');

/**
 * The message of the channels `wirelathe:client:request:start` and `wirelathe:client:request:end`.
 * Both get the same object, once for each request. Every hop of a redirect is a request.
 */
export interface ClientRequestEvent {
  readonly method: string;
  /** Without credentials or a fragment. */
  readonly url: string;
  /** The request's fields, credentials included. Host is among them only if the caller set it. */
  readonly headers: Fields;
  /** At the start only: sets a field on this one request, such as `traceparent`. */
  setHeader(name: string, value: string): void;
  /** At the end: the response's status, if its head arrived. */
  readonly status: number | undefined;
  /** At the end: the response's fields, if its head arrived. */
  readonly responseHeaders: Fields | undefined;
  /** At the end: how much of the response's body arrived, before decoding. */
  readonly bodyBytes: number;
  /** At the end: the time since the start, with any wait for a connection. */
  readonly durationMs: number;
  /** At the end: what cut the request or its response short. A status is never an error. */
  readonly error: WireError | undefined;
}

export class Trace implements ClientRequestEvent {
  readonly method: string;
  readonly url: string;
  status: number | undefined;
  responseHeaders: Fields | undefined;
  bodyBytes = 0;
  durationMs = 0;
  error: WireError | undefined;
  readonly #startedAt = now();
  #request: Request;
  #stage: 'starting' | 'running' | 'over' = 'starting';

  /** Nothing at all when nobody listens, so that an exchange pays one `?.`. */
  static for(request: Request): Trace | undefined {
    return START.hasSubscribers || END.hasSubscribers ? new Trace(request) : undefined;
  }

  private constructor(request: Request) {
    this.#request = request;
    this.method = request.method;
    this.url = hrefOf(request.place);
  }

  get headers(): Fields {
    return fieldsFrom(this.#request.fields.list.map(({ key, value }) => [key, value]));
  }

  setHeader(name: string, value: string): void {
    if (this.#stage !== 'starting') {
      throw new WireError('INVALID_STATE', 'setHeader works only while the start is published');
    }
    const added = field(name, value);
    if (added.key === 'content-length' || added.key === 'transfer-encoding') {
      throw invalidArgument(`setHeader cannot change ${name}, which frames the body`);
    }
    this.#request = { ...this.#request, fields: this.#request.fields.with([added]) };
  }

  /** Returns the request as the subscribers have left it. */
  start(): Request {
    this.#request.call.run(() => START.publish(this));
    this.#stage = 'running';
    return this.#request;
  }

  onAnswer({ status, headers }: Answer): void {
    this.status = status;
    this.responseHeaders = headers;
  }

  onBody(view: Buffer): void {
    this.bodyBytes += view.length;
  }

  end(): void {
    if (this.#stage === 'over') return;
    this.#stage = 'over';
    // Giving up the body of a redirect fails no call, and so is no error.
    const { failure } = this.#request.call;
    this.error = failure?.code === 'HTTP_STATUS' ? undefined : failure;
    this.durationMs = now() - this.#startedAt;
    this.#request.call.run(() => END.publish(this));
  }
}
