// Serves a function from Request to Response, as Hono and other fetch-style frameworks give.

import { invalidArgument } from '../../../parser/errors.js';
import { Timer } from '../../io/clock.js';
import { atTurnEnd } from '../../io/loop.js';
import { handled, ignore } from '../../io/wait.js';
import type { Handler } from '../exchange.js';
import { clientFault } from '../faults.js';
import type { ServerRequest } from '../request/request.js';
import { ReplyHead } from '../response/reply-head.js';
import type { ServerResponse } from '../response/response.js';
import { authorityOf, originForm } from '../target.js';

/** A client that has ended its side may still be reading, so a body that keeps coming is sent. */
const SILENCE_AFTER_END_MS = 500;
/** The Fetch Standard has no Request for these. */
const FORBIDDEN_METHOD = /^(CONNECT|TRACE|TRACK)$/i;

/**
 * A handler that calls `handler` with a standard Request and sends the Response that it gives.
 * Bodies stream both ways, and the Request's `signal` fires when the client leaves.
 */
export function fromFetch(handler: (request: Request) => Response | Promise<Response>): Handler {
  if (typeof handler !== 'function') throw invalidArgument('fromFetch takes a function');
  const toRequest = requestMaker();
  return async (request, response) => {
    const answer = await handler(toRequest(request));
    if (typeof answer?.status !== 'number' || typeof answer.headers?.getSetCookie !== 'function') {
      throw invalidArgument('A fetch handler must return a Response');
    }
    const { status, statusText, headers, body } = answer;
    const reader = body?.getReader();
    try {
      const head = new ReplyHead({ status, reason: statusText || undefined, headers });
      await new Relay(request, response, head, reader).run();
    } catch (error) {
      reader?.cancel(error).catch(ignore);
      throw error;
    }
  };
}

// A function, because touching the global Request loads all of Node's fetch.
function requestMaker(): (source: ServerRequest) => Request {
  // A Request that follows a signal costs three times as much to make, and few handlers look.
  class IncomingRequest extends (Request as new (
    url: string,
    init?: RequestInit,
  ) => Pick<Request, 'headers'>) {
    readonly #source: ServerRequest;

    constructor(source: ServerRequest) {
      super(urlOf(source), initOf(source));
      this.#source = source;
      const { headers } = this;
      for (const [name, value] of source.headers) headers.append(name, value);
    }

    get signal(): AbortSignal {
      return this.#source.signal;
    }

    clone(): Request {
      return new Request(Request.prototype.clone.call(this), { signal: this.signal });
    }
  }
  return (source) => {
    if (source.target === '*' || FORBIDDEN_METHOD.test(source.method)) {
      throw clientFault(501, 'INVALID_METHOD', 'A fetch handler cannot take this request');
    }
    try {
      return new IncomingRequest(source) as unknown as Request;
    } catch (cause) {
      throw clientFault(400, 'INVALID_TARGET', 'The Host and the target make no URL', { cause });
    }
  };
}

function urlOf({ target, headers, security }: ServerRequest): string {
  const authority = authorityOf(target, headers.get('host')) || 'localhost';
  return `${security ? 'https' : 'http'}://${authority}${originForm(target)}`;
}

function initOf(source: ServerRequest): RequestInit | undefined {
  const { method } = source;
  if (method === 'GET') return undefined;
  if (method === 'HEAD' || !(source.chunked || source.contentLength)) return { method };
  return { method, body: bodyOf(source), duplex: 'half' };
}

function bodyOf(source: ServerRequest): ReadableStream<Uint8Array> {
  const { intake } = source;
  const whole = intake.takeAtOnce(intake.supplier.settings.maxStreamBytes);
  if (whole !== undefined) {
    return new ReadableStream({
      start(controller) {
        controller.enqueue(Buffer.from(whole));
        controller.close();
      },
    });
  }
  const chunks = source[Symbol.asyncIterator]();
  return new ReadableStream(
    {
      async pull(controller) {
        const { done, value } = await chunks.next();
        if (done) controller.close();
        else controller.enqueue(value);
      },
      cancel: () => void handled(chunks.return()),
    },
    // Nothing is read, and no 100 Continue is sent, until the handler asks.
    { highWaterMark: 0 },
  );
}

/** Sends one Response. A body that is all there at once goes with its length, in one piece. */
class Relay {
  #held: Uint8Array | undefined;
  #timer: Timer | undefined;

  constructor(
    private readonly request: ServerRequest,
    private readonly response: ServerResponse,
    private readonly head: ReplyHead,
    private readonly reader: ReadableStreamDefaultReader<Uint8Array> | undefined,
  ) {}

  async run(): Promise<void> {
    const { reader, response } = this;
    const { reply } = response;
    if (reader) await this.#relay(reader);
    // Frameworks drop the body for HEAD, and its size is then unknown rather than 0.
    else if (this.request.method === 'HEAD') this.#begin();
    if (reply.lost) throw reply.lost;
    if (reply.hasBegun) await response.end();
    else reply.sendWhole(this.head, '', this.#held ?? '');
  }

  /** The client has gone, or has ended its side and the body has stalled. */
  onTimeout(): void {
    const { reason } = this.request.signal;
    if (this.response.reply.hasBody) this.response.reply.exchange.connection.destroy(reason);
    this.reader?.cancel(reason).catch(ignore);
  }

  async #relay(reader: ReadableStreamDefaultReader<Uint8Array>): Promise<void> {
    const { response } = this;
    let isOver = false;
    atTurnEnd(() => isOver || this.#begin());
    try {
      for (let step = await reader.read(); !step.done; step = await reader.read()) {
        if (this.#held === undefined && !response.started) {
          this.#held = step.value;
          continue;
        }
        this.#begin();
        this.#timer?.suspend();
        await response.write(step.value);
        if (this.request.signal.aborted) this.#timer?.start(SILENCE_AFTER_END_MS);
      }
    } finally {
      isOver = true;
      this.#timer?.stop();
    }
  }

  #begin(): void {
    const { reader, response } = this;
    const { reply } = response;
    if (this.#timer) return;
    const timer = new Timer(this);
    this.#timer = timer;
    if (reply.claim()) reply.begin(this.head, '', undefined, false);
    if (this.#held !== undefined) response.write(this.#held);
    if (reply.lost || !reply.hasBody) {
      reader?.cancel(reply.lost).catch(ignore);
      return;
    }
    const { signal } = this.request;
    const onAbort = (): void => timer.start(reply.lost ? 0 : SILENCE_AFTER_END_MS);
    if (signal.aborted) onAbort();
    else signal.addEventListener('abort', onAbort);
  }
}
