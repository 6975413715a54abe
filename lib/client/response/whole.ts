// A response whose body is in memory, and the sink that gathers it.

import { constants } from 'node:buffer';
import { WireError } from '../../../parser/errors.js';
import { type Fields, NO_FIELDS } from '../../../parser/http/fields.js';
import { readJson } from '../../http/text/json.js';
import { decodeText } from '../../http/text/text.js';
import { ByteQueue } from '../../io/read/byte-queue.js';
import type { SecurityInfo } from '../../socket/tls/security.js';
import type { Call } from '../call/call.js';
import type { Answer, BodySink } from '../call/chain.js';
import { hrefOf, withoutQuery } from '../call/url.js';
import type { HttpVersion } from '../options.js';

const MAX_BODY_BYTES = 256 * 1024 * 1024;

/** What every response has. */
export interface ResponseInfo {
  /** The status code. */
  readonly status: number;
  /** The reason phrase. HTTP/2 has none, so there it is the usual one for the status. */
  readonly reason: string;
  /** The version that the server answered in. */
  readonly version: HttpVersion;
  /** The fields as they were sent: Content-Encoding and Content-Length describe the wire. */
  readonly headers: Fields;
  /** The fields that came after the body, once it has ended. */
  readonly trailers: Fields;
  /** Where the response came from, after any redirects, without credentials or a fragment. */
  readonly url: string;
  /** What protected the connection, if TLS did. */
  readonly security: SecurityInfo | undefined;
}

/** A complete response. */
export interface HttpResponse extends ResponseInfo {
  /** The decoded body. */
  readonly body: Buffer;
  /** The body as text, by its byte-order mark, else its charset, else as UTF-8. */
  text(): string;
  /** The body as JSON. Throws `DECODE` if it is not. */
  json(): unknown;
}

class WholeResponse implements HttpResponse {
  readonly status: number;
  readonly reason: string;
  readonly version: HttpVersion;
  readonly headers: Fields;
  readonly url: string;
  readonly security: SecurityInfo | undefined;

  constructor(
    answer: Answer,
    readonly trailers: Fields,
    readonly body: Buffer,
  ) {
    this.status = answer.status;
    this.reason = answer.reason;
    this.version = answer.version;
    this.headers = answer.headers;
    this.url = hrefOf(answer.place);
    this.security = answer.security;
  }

  text(): string {
    return decodeText(this.body, this.headers.get('content-type'));
  }

  json(): unknown {
    return readJson(this.body, this.headers, `The response from ${withoutQuery(this.url)}`);
  }
}

/** A helper got a status other than 2xx. */
export class HttpStatusError extends WireError {
  override name = 'HttpStatusError';
  /** The response, with its body. One over `maxBodyBytes` is left out, and `cause` says so. */
  readonly response: HttpResponse;

  constructor(response: HttpResponse) {
    const status = `${response.status} ${response.reason}`.trim();
    super('HTTP_STATUS', `${withoutQuery(response.url)} answered ${status}`);
    this.response = response;
  }
}

/** Whether a helper takes this answer for what was asked. */
export function isAccepted({ status }: Answer, call: Call): boolean {
  return (status >= 200 && status < 300) || call.settings.errorData;
}

export function tooLarge(answer: Answer, limit: number, option = 'maxBodyBytes'): WireError {
  const message = `The response from ${answer.place.origin.peer} has more than ${limit} bytes`;
  return new WireError('LIMIT_EXCEEDED', `${message} (${option})`);
}

/** Gathers a body in memory, or in `into`, and ends the call with it. */
export class Gathering implements BodySink {
  readonly #queue = new ByteQueue();
  readonly #limit: number;
  #length = 0;

  constructor(
    private readonly answer: Answer,
    private readonly call: Call,
    private readonly done: (response: HttpResponse) => void,
    private readonly into?: Uint8Array,
  ) {
    const { maxBodyBytes = into?.length ?? MAX_BODY_BYTES } = call.settings;
    this.#limit = Math.min(maxBodyBytes, into?.length ?? constants.MAX_LENGTH / 2);
    this.#check(answer.size ?? 0);
  }

  write(view: Buffer): void {
    this.#check(this.#length + view.length);
    if (this.into) this.into.set(view, this.#length);
    else this.#queue.append(view, this.answer.size);
    this.#length += view.length;
  }

  end(trailers: Fields): void {
    const { into, call } = this;
    if (call.isOver) return;
    const length = this.#length;
    const body = into ? Buffer.from(into.buffer, into.byteOffset, length) : this.#queue.view();
    this.done(new WholeResponse(this.answer, trailers, body));
    call.finish();
  }

  fail(error: WireError): void {
    this.call.fail(error);
  }

  #check(length: number): void {
    if (length <= this.#limit) return;
    const option = this.#limit === this.into?.length ? 'into' : undefined;
    throw tooLarge(this.answer, this.#limit, option);
  }
}

/** Gathers the body of an unwanted status, and fails the call with it. */
export function refusing(answer: Answer, call: Call): BodySink {
  const { onFailure } = call;
  // The status is the news, even if its body is too large to keep.
  call.onFailure = (cause) => {
    if (cause.code !== 'LIMIT_EXCEEDED') return onFailure(cause);
    const response = new WholeResponse(answer, NO_FIELDS, Buffer.alloc(0));
    onFailure(Object.assign(new HttpStatusError(response), { cause }));
  };
  return new Gathering(answer, call, (response) => call.fail(new HttpStatusError(response)));
}
