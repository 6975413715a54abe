// A response whose body is read as it arrives.

import { WireError } from '../../../parser/errors.js';
import { type Fields, NO_FIELDS } from '../../../parser/http/fields.js';
import { Inflow } from '../../io/read/inflow.js';
import { iterate } from '../../io/read/iterate.js';
import { Reader } from '../../io/read/reader.js';
import type { SecurityInfo } from '../../socket/tls/security.js';
import type { Call } from '../call/call.js';
import type { Answer, BodySink } from '../call/chain.js';
import { hrefOf } from '../call/url.js';
import type { HttpVersion } from '../options.js';
import { type ResponseInfo, tooLarge } from './whole.js';

/** Pushes a body into an Inflow, which pauses the connection when its reader falls behind. */
export class Streaming implements BodySink {
  readonly inflow: Inflow;
  trailers: Fields = NO_FIELDS;
  readonly #limit: number;
  #length = 0;

  /** `onEnd` runs when all of the body has arrived, read or not. */
  constructor(
    readonly answer: Answer,
    readonly call: Call,
    private readonly onEnd?: () => void,
  ) {
    this.#limit = call.settings.maxBodyBytes ?? Infinity;
    if ((answer.size ?? 0) > this.#limit) throw tooLarge(answer, this.#limit);
    const inflow = new Inflow({
      describe: () => answer.place.origin.peer,
      setFlowing: (flowing) => answer.flow.setFlowing(flowing),
    });
    this.inflow = inflow;
    // What arrived before a fault is still delivered, but not once the caller has called it off.
    call.onFailure = (error) =>
      error.code === 'CANCELED' || inflow.ended ? inflow.close(error) : inflow.fail(error);
  }

  write(view: Buffer): void {
    this.#length += view.length;
    if (this.#length > this.#limit) throw tooLarge(this.answer, this.#limit);
    this.inflow.push(view);
  }

  end(trailers: Fields): void {
    this.trailers = trailers;
    this.onEnd?.();
    this.inflow.end();
  }

  fail(error: WireError): void {
    this.call.fail(error);
  }
}

/** A response with the read calls of a `Socket`, over its decoded body. Read it all, or close it. */
export class StreamedResponse extends Reader implements ResponseInfo, AsyncDisposable {
  /** The status code. */
  readonly status: number;
  /** The reason phrase. */
  readonly reason: string;
  /** The version that the server answered in. */
  readonly version: HttpVersion;
  /** The fields as they were sent. */
  readonly headers: Fields;
  /** Where the response came from, after any redirects. */
  readonly url: string;
  /** What protects the connection, if TLS does. */
  readonly security: SecurityInfo | undefined;
  readonly #body: Streaming;

  /** @internal */
  constructor(body: Streaming) {
    super(body.inflow);
    const { answer } = body;
    this.#body = body;
    this.status = answer.status;
    this.reason = answer.reason;
    this.version = answer.version;
    this.headers = answer.headers;
    this.url = hrefOf(answer.place);
    this.security = answer.security;
    this.timeoutMs = body.call.settings.timeoutMs;
  }

  /** The fields that came after the body, once it has ended. */
  get trailers(): Fields {
    return this.#body.trailers;
  }

  /** Each chunk, under the request's `timeoutMs` if it has one. Leaving the loop closes it. */
  override [Symbol.asyncIterator](): AsyncIterableIterator<Buffer> {
    const { inflow } = this.#body;
    const wait = { timeoutMs: this.iterationMs };
    // A loop that ends by an error does not call `return`.
    const onError = async (error: WireError): Promise<never> => {
      if (error.code === 'TIMEOUT') await this.close();
      throw error;
    };
    const chunks = iterate<Buffer>(() => {
      const { queue } = inflow;
      // A small body has arrived with its head, and needs no wait.
      if (inflow.ended && inflow.isSettled && !inflow.busy) {
        return queue.length > 0 ? queue.take(queue.length) : null;
      }
      return this.read(undefined, wait).catch(onError);
    });
    chunks.return = () => this.close().then(() => ({ done: true, value: undefined }));
    return chunks;
  }

  /** Gives up what is unread. The connection is kept only if all of the body had arrived. */
  async close(): Promise<void> {
    const { answer, call, inflow } = this.#body;
    const error = new WireError(
      'CLOSED',
      `The response from ${answer.place.origin.peer} is closed`,
    );
    call.fail(error);
    inflow.close(error);
  }

  /** `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal Iterators wait without limit unless the request has a `timeoutMs`. */
  protected override get iterationMs(): number {
    return this.#body.call.settings.hasTimeout ? this.timeoutMs : Infinity;
  }
}
