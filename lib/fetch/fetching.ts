// One call of `fetch` that is ours: its requests, its redirects, and the body of its response.

import { Buffer } from 'node:buffer';
import { WireError } from '../../parser/errors.js';
import { type Body, bodyOf } from '../client/call/body.js';
import { Call, Calls } from '../client/call/call.js';
import type { Answer, BodySink } from '../client/call/chain.js';
import { DEFAULT_SETTINGS, type Settings } from '../client/call/settings.js';
import { hrefOf } from '../client/call/url.js';
import { Exchange } from '../client/connections/exchange.js';
import { isRedirect } from '../client/policies/redirects.js';
import { Skipping } from '../client/response/skipping.js';
import { describe, type Head, Payload } from '../http/web/fetched-response.js';
import { Incoming, reasonOf, type Supply } from '../http/web/incoming.js';
import { soon } from '../io/loop/loop.js';
import { ignore, unwatchSignal, watchSignal } from '../io/loop/wait.js';
import type { Socket } from '../socket/socket.js';
import { isTlsPatched } from './bystanders.js';
import { Upload } from './content.js';
import { Decoding, MAX_CODINGS } from './decoding.js';
import { causeOf, framingFault, socketError } from './errors.js';
import { fieldValue, pairsOf, sentFields } from './fields.js';
import { nodeFetch } from './global.js';
import type { Plan } from './plan.js';
import { follow } from './redirect.js';
import { isLeftToNode, poolFor } from './route.js';

const SETTINGS: Settings = {
  ...DEFAULT_SETTINGS,
  timeoutMs: 300_000,
  maxKeepAliveMs: 600_000,
  endsWithResponse: true,
};
/** Ends the client's side of a call whose outcome is settled. Nobody sees it. */
const SETTLED = new WireError('CANCELED', 'The fetch has ended');
const NOWHERE: BodySink = { write: ignore, end: ignore, fail: ignore };
const NOT_ASCII = /[\x80-\xff]/;

const calls = new Calls();

/** Node's fetch never sends a request twice, so the pool takes care that a connection is alive. */
class SingleExchange extends Exchange {
  /** The one that it failed on. */
  socket: Socket | undefined;
  /** Node's fetch never asks for 100 Continue, and refuses one. */
  wasContinued = false;

  override get isRepeatable(): boolean {
    return false;
  }

  override onInterim(_most: number, status: number): void {
    this.wasContinued = status === 100;
    if (this.wasContinued) this.abort(SETTLED);
  }

  override abort(error: WireError): void {
    this.socket ??= (this.carrier as { socket?: Socket } | undefined)?.socket;
    super.abort(error);
  }
}

export class Fetching implements BodySink, Supply {
  signal: AbortSignal | undefined;
  readonly #plan: Plan;
  readonly #call: Call;
  /** Let go of once it is used, or a Response that the caller drops could not be collected. */
  #resolve: (response: Response | Promise<Response>) => void;
  readonly #tell: (reason: string) => void;
  #exchange: SingleExchange | undefined;
  #answer: Answer | undefined;
  #incoming: Incoming | undefined;
  #decoding: Decoding | undefined;
  #type: Head['type'] = 'basic';
  #redirects = 0;
  #wasMisdirected = false;
  #isOver = false;

  /** `tell` hears why a call has gone to Node after all. */
  static start(plan: Plan, tell: (reason: string) => void): Promise<Response> {
    return new Promise((resolve) => new Fetching(plan, resolve, tell).#begin());
  }

  private constructor(
    plan: Plan,
    resolve: (response: Response | Promise<Response>) => void,
    tell: (reason: string) => void,
  ) {
    this.#plan = plan;
    this.signal = plan.signal;
    this.#resolve = resolve;
    this.#tell = tell;
    const onFailure = (error: WireError): void => this.#onFailure(error);
    this.#call = new Call(calls, SETTINGS, plan.place.origin, undefined, false, onFailure);
  }

  #begin(): void {
    const { signal, content, fields } = this.#plan;
    if (signal) watchSignal(signal, this);
    const upload = content?.source;
    if (!(upload instanceof Upload)) {
      this.#send();
      return;
    }
    const declared = fieldValue(fields, 'content-length');
    upload.begin().then(
      (hasBytes) => {
        const body = bodyOf(upload.chunks((error) => this.#onUploadError(error)));
        if (declared !== undefined || !hasBytes) body.length = Number(declared ?? 0);
        this.#send(body);
      },
      (error) => this.#onUploadError(error),
    );
  }

  #send(upload?: Body): void {
    if (this.#isOver) return;
    const plan = this.#plan;
    const { undici, method, place, content } = plan;
    const pool = poolFor(undici, place.origin);
    const body = upload ?? (content && bodyOf(content.source as string));
    const fields = sentFields(plan, pool.route.origin, body ? body.length : 0);
    const request = { call: this.#call, method, place, fields, body, upgrades: false };
    this.#exchange = new SingleExchange(request, (answer) => this.#onAnswer(answer));
    pool.send(this.#exchange);
  }

  #onAnswer(answer: Answer): BodySink {
    const { status, headers } = answer;
    const plan = this.#plan;
    const fault = plan.undici.major === 6 && framingFault(plan.undici, headers);
    if (fault) return this.#fail(fault);
    if (status < 300) return this.#respond(answer);
    if (status === 407) return this.#fail(new Error());
    const canResend = !(plan.content?.source instanceof Upload);
    if (status === 421 && canResend && !this.#wasMisdirected) {
      this.#wasMisdirected = true;
      return new Skipping(answer.flow, () => this.#send());
    }
    if (!isRedirect(status) || plan.redirect === 'manual') return this.#respond(answer);
    if (plan.redirect === 'error') return this.#fail(new Error('unexpected redirect'));
    const location = headers.get('location');
    if (location === undefined) return this.#respond(answer);
    try {
      follow(plan, status, location, this.#redirects++);
    } catch (error) {
      return this.#fail(error);
    }
    const { origin } = plan.place;
    if (origin.href !== answer.place.origin.href) this.#type = 'cors';
    this.#wasMisdirected = false;
    const isNodes = origin.isSecure && (isLeftToNode(origin) || isTlsPatched());
    return new Skipping(answer.flow, () => (isNodes ? this.#handOver() : this.#send()));
  }

  #respond(answer: Answer): BodySink {
    const { status, reason, headers, place } = answer;
    const { undici, method } = this.#plan;
    const hasBody = method !== 'HEAD' && status !== 204 && status !== 205 && status !== 304;
    const coded = hasBody && answer.codings && headers.get('content-encoding');
    if (coded) {
      const codings = coded.toLowerCase().split(',');
      if (codings.length > MAX_CODINGS) {
        const count = `${codings.length}, maximum allowed is ${MAX_CODINGS}`;
        return this.#fail(new Error(`too many content-encodings in response: ${count}`));
      }
      this.#decoding = Decoding.for(undici, codings, answer.flow, this);
    }
    const head: Head = {
      type: this.#type,
      url: hrefOf(place),
      redirected: this.#redirects > 0,
      status,
      statusText: NOT_ASCII.test(reason) ? Buffer.from(reason, 'latin1').toString() : reason,
      fields: headers,
      isLikeNodes: true,
    };
    const incoming = new Incoming(this, undici.major >= 8);
    const payload = hasBody ? new Payload(incoming) : null;
    this.#answer = answer;
    this.#incoming = incoming;
    this.#resolve(undici.responseOf(head, payload));
    this.#resolve = ignore;
    // By then most bodies have arrived, and need no watching.
    if (answer.size !== 0) soon(() => (payload ? incoming.cancelWith(payload) : incoming.cancel()));
    return this;
  }

  write(view: Buffer): void {
    if (this.#decoding) this.#decoding.write(view);
    else this.#incoming?.push(view);
  }

  end(): void {
    if (this.#decoding) this.#decoding.end();
    else this.onDecodedEnd();
  }

  fail(error: WireError): void {
    this.#call.fail(error);
  }

  onDecoded(chunk: Buffer): void {
    this.#incoming?.push(chunk);
  }

  onDecodedEnd(error?: unknown): void {
    if (error) {
      this.#fail(error);
      return;
    }
    // What is left of the response, after the end of its coded data, is of no use.
    this.#finish(this.#exchange?.carrier === undefined);
    this.#incoming?.end();
  }

  setFlowing(flowing: boolean): void {
    (this.#decoding ?? this.#exchange)?.setFlowing(flowing);
  }

  cancel(): void {
    this.#finish(false);
  }

  onAbort(): void {
    this.#failWith(reasonOf(this.#plan.signal as AbortSignal));
  }

  #onUploadError(error: unknown): void {
    if ((error as Error | undefined)?.name !== 'AbortError') this.#fail(error);
    else this.#failWith(new DOMException('The operation was aborted.', 'AbortError'));
  }

  #onFailure(error: WireError): void {
    if (this.#isOver) return;
    const { undici, place } = this.#plan;
    const { socket, wasContinued } = this.#exchange as SingleExchange;
    if (socket === undefined && isLeftToNode(place.origin)) {
      this.#handOver();
      return;
    }
    const cause = wasContinued
      ? socketError(undici, 'bad response', socket)
      : causeOf(undici, error, this.#answer, socket);
    if (cause === undefined) this.end();
    else this.#fail(cause);
  }

  /** Node makes the next request, of which no byte has been sent, and any that follow it. */
  #handOver(): void {
    if (this.#isOver) return;
    const { method, place, fields, content, cache, redirect, signal } = this.#plan;
    const source = content?.source;
    const body = source instanceof Upload ? source.chunks(ignore) : source;
    // As bytes, so that it is given no type.
    const untyped = typeof body === 'string' ? Buffer.from(body) : body;
    const init = { method, headers: pairsOf(fields), body: untyped, cache, redirect, signal };
    const facts =
      this.#type === 'cors' ? { redirected: true, type: this.#type } : { redirected: true };
    this.#finish(true);
    this.#tell('its server speaks HTTP/2, or node:tls is patched');
    const fetched = this.#call.run(() =>
      nodeFetch()(hrefOf(place), { ...init, duplex: 'half' } as RequestInit),
    );
    this.#resolve(this.#redirects === 0 ? fetched : fetched.then((real) => describe(real, facts)));
  }

  #fail(cause: unknown): BodySink {
    this.#failWith(new TypeError(this.#incoming ? 'terminated' : 'fetch failed', { cause }));
    return NOWHERE;
  }

  #failWith(error: unknown): void {
    if (this.#isOver) return;
    this.#finish(false);
    if (this.#incoming) this.#incoming.fail(error);
    else this.#reject(error);
  }

  /** As Node does, it gives the error the frames of the code that awaits the call. */
  #reject(reason: unknown): void {
    const traced = (async () => {
      // Until the caller's promise follows this one, the trace cannot find its way there.
      await undefined;
      await undefined;
      if (reason instanceof TypeError && reason !== this.signal?.reason)
        Error.captureStackTrace(reason);
      throw reason;
    })();
    this.#resolve(traced);
  }

  /** Unless `isWhole`, the connection is given up. */
  #finish(isWhole: boolean): void {
    if (this.#isOver) return;
    this.#isOver = true;
    const { signal } = this.#plan;
    if (signal) unwatchSignal(signal, this);
    if (isWhole) this.#call.finish();
    else this.#call.fail(SETTLED);
    this.#decoding?.destroy();
  }
}
