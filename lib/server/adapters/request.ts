// A server's request as a standard Request, of which as little as possible is made in advance.

import type { Fields } from '../../../parser/http/fields.js';
import { isToken } from '../../../parser/http/tokens.js';
import { lendState } from '../../http/web/internals.js';
import { passFor, READERS } from '../../http/web/pass-for.js';
import { handled, ignore } from '../../io/loop/wait.js';
import { clientFault } from '../faults.js';
import type { ServerRequest } from '../request/request.js';
import { authorityOf, originForm } from '../target.js';

/** The Fetch Standard has no Request for these (§2.2.1), and spells the next in capitals. */
const FORBIDDEN_METHOD = /^(CONNECT|TRACE|TRACK)$/i;
const NORMALIZED_METHOD = /^(DELETE|GET|HEAD|OPTIONS|POST|PUT)$/i;
/** What the URL parser might change in a target: all but plain characters, and dot segments. */
const NOT_PLAIN = /[^\w!$%&()*+,./:;=?@~-]|\/\.|%2e/i;
/** A body up to this size is read with no stream. It is within the server's default limit. */
const SMALL_BODY_BYTES = 2 ** 20;

function methodOf({ method, target }: ServerRequest): string {
  if (method === 'GET' || method === 'POST') return method;
  if (target === '*' || FORBIDDEN_METHOD.test(method)) {
    throw clientFault(501, 'INVALID_METHOD', 'A fetch handler cannot take this request');
  }
  return NORMALIZED_METHOD.test(method) ? method.toUpperCase() : method;
}

/** Most requests name the host of the one before, and then need no URL parser. */
let last = { host: '', isSecure: false, origin: 'http://localhost' };

function urlOf({ target, headers, security }: ServerRequest): string {
  const host = authorityOf(target, headers.get('host')) ?? '';
  const isSecure = security !== undefined;
  const path = originForm(target);
  if (host === last.host && isSecure === last.isSecure && !NOT_PLAIN.test(path)) {
    return last.origin + path;
  }
  try {
    const url = new URL(`${isSecure ? 'https' : 'http'}://${host || 'localhost'}${path}`);
    if (url.username || url.password) throw new TypeError('The URL holds credentials');
    last = { host, isSecure, origin: url.origin };
    return url.href;
  } catch (cause) {
    throw clientFault(400, 'INVALID_TARGET', 'The Host and the target make no URL', { cause });
  }
}

function hasBody(source: ServerRequest, method: string): boolean {
  return method !== 'GET' && method !== 'HEAD' && (source.chunked || !!source.contentLength);
}

function hasSmallBody({ contentLength = Infinity }: ServerRequest): boolean {
  return contentLength <= SMALL_BODY_BYTES;
}

/** A byte stream takes all of a chunk's memory away, which must not be Node's pool or our queue. */
function owned(chunk: Buffer): Buffer {
  if (chunk.length === chunk.buffer.byteLength) return chunk;
  return Buffer.from(new Uint8Array(chunk).buffer);
}

function streamOf(source: ServerRequest): ReadableStream<Uint8Array> {
  let chunks: AsyncGenerator<Buffer, void> | undefined;
  return new ReadableStream(
    {
      async pull(controller) {
        chunks ??= source[Symbol.asyncIterator]();
        const { done, value } = await chunks.next();
        if (done) controller.close();
        else controller.enqueue(owned(value));
      },
      cancel: () => void (chunks && handled(chunks.return())),
    },
    // Nothing is read, and no 100 Continue is sent, until the handler asks.
    { highWaterMark: 0 },
  );
}

/** Leaves a stream as reading all of it does: locked and disturbed. */
function spend(stream: ReadableStream): void {
  stream.getReader().cancel().catch(ignore);
}

function copyFields(from: Iterable<[string, string]>, to: Headers): Headers {
  for (const [name, value] of from) to.append(name, value);
  return to;
}

/** Looks fields up where the parser left them, until anything else is asked. */
class LazyHeaders {
  readonly #fields: Fields;
  #real: Headers | undefined;

  constructor(fields: Fields) {
    this.#fields = fields;
  }

  static realOf(headers: LazyHeaders): Headers {
    headers.#real ??= copyFields(headers.#fields, new Headers());
    return headers.#real;
  }

  /** From now on it is a view of `real`, which gets its fields. */
  static moveTo(headers: LazyHeaders, real: Headers): void {
    headers.#real = copyFields(headers.#real ?? headers.#fields, real);
  }

  get(name: string): string | null {
    if (this.#real || typeof name !== 'string' || !isToken(name)) {
      return LazyHeaders.realOf(this).get(name);
    }
    return this.#fields.get(name) ?? null;
  }

  has(name: string): boolean {
    return this.get(name) !== null;
  }
}

/** A Request hears its signal only while it lives, so it is made to live as long as that does. */
const followers = new WeakMap<AbortSignal, Request>();

/** Has what routing and small bodies need. Anything else makes a real Request, once. */
class LazyRequest {
  readonly #source: ServerRequest;
  readonly #method: string;
  readonly #url: string;
  #headers: LazyHeaders | undefined;
  #isBodyTaken = false;
  #real: Request | undefined;

  constructor(source: ServerRequest) {
    this.#source = source;
    this.#method = methodOf(source);
    this.#url = urlOf(source);
  }

  /** The real Request behind `input` if that is lazy, and otherwise `input`. */
  static realOf<T>(input: T | LazyRequest): T | Request {
    if (typeof input !== 'object' || input === null || !(#real in input)) return input as T;
    input.#real ??= input.#makeReal();
    return input.#real;
  }

  static takeBody(request: LazyRequest): Promise<Buffer> | undefined {
    return request.#takeSource()?.bytes();
  }

  /** Frameworks read JSON by this, so it goes without a copy (bench case `server-hono`). */
  text(): Promise<unknown> {
    const text = this.#takeSource()?.collect(undefined, [], READERS.text);
    return text ?? LazyRequest.realOf<Request>(this).text();
  }

  get method(): string {
    return this.#method;
  }

  get url(): string {
    return this.#url;
  }

  get headers(): LazyHeaders {
    this.#headers ??= new LazyHeaders(this.#source.headers);
    return this.#headers;
  }

  get signal(): AbortSignal {
    return this.#source.signal;
  }

  get body(): ReadableStream | null {
    return hasBody(this.#source, this.#method) ? LazyRequest.realOf<Request>(this).body : null;
  }

  get bodyUsed(): boolean {
    return this.#real?.bodyUsed ?? this.#isBodyTaken;
  }

  clone(): Request {
    // A plain clone stops following the signal at the next garbage collection.
    return new Request(LazyRequest.realOf<Request>(this).clone(), { signal: this.signal });
  }

  #takeSource(): ServerRequest | undefined {
    const source = this.#source;
    if (this.#real || this.#isBodyTaken) return undefined;
    if (!hasBody(source, this.#method) || !hasSmallBody(source)) return undefined;
    this.#isBodyTaken = true;
    return source;
  }

  #makeReal(): Request {
    const source = this.#source;
    const { signal } = source;
    const body = hasBody(source, this.#method) ? streamOf(source) : null;
    const real = new Request(this.#url, { method: this.#method, body, duplex: 'half', signal });
    if (body && this.#isBodyTaken) spend(body);
    LazyHeaders.moveTo(this.headers, real.headers);
    followers.set(signal, real);
    return real;
  }
}

export const realRequestOf = LazyRequest.realOf;

/** Fires the signal that `request` was made with, which is the one that its copies follow. */
function abortCopies(request: object, reason: unknown): void {
  const signal: AbortSignal = Reflect.get(Request.prototype, 'signal', request);
  Object.defineProperties(signal, { aborted: { value: true }, reason: { value: reason } });
  signal.dispatchEvent(new Event('abort'));
}

/** Node's copies listen for the event. Those of another runtime may not. */
function canAbortCopies(): boolean {
  const request = new Request('http://localhost/');
  const { signal } = new Request(request);
  abortCopies(request, undefined);
  return signal.aborted;
}

/** Where Node's `fetch` and `Request` take none but their own, the Request has to be real. */
function eagerMaker(): (source: ServerRequest) => Request {
  // A Request that follows a signal costs several times as much to make, and few handlers look.
  const needsSignal = !canAbortCopies();
  class EagerRequest extends (Request as new (
    url: string,
    init?: RequestInit,
  ) => Pick<Request, 'headers' | 'body' | 'bodyUsed'>) {
    readonly #source: ServerRequest;
    readonly #stream: ReadableStream | null;

    constructor(source: ServerRequest) {
      const method = methodOf(source);
      const body = hasBody(source, method) ? streamOf(source) : null;
      const signal = needsSignal ? source.signal : undefined;
      const isPlain = method === 'GET' && !needsSignal;
      super(urlOf(source), isPlain ? undefined : { method, body, duplex: 'half', signal });
      this.#source = source;
      this.#stream = body;
      copyFields(source.headers, this.headers);
      source.onDeparture((reason) => needsSignal || abortCopies(this, reason));
    }

    static takeBody(request: EagerRequest): Promise<Buffer> | undefined {
      const stream = request.#stream;
      if (!stream || stream.locked || request.bodyUsed) return undefined;
      if (!hasSmallBody(request.#source)) return undefined;
      spend(stream);
      return request.#source.bytes();
    }

    get signal(): AbortSignal {
      return this.#source.signal;
    }

    clone(): Request {
      return new Request(Request.prototype.clone.call(this), { signal: this.signal });
    }
  }
  // Some libraries tell a Request by the name of its class.
  Object.defineProperty(EagerRequest, 'name', { value: 'Request' });
  passFor(EagerRequest, Request, (request) => request, EagerRequest.takeBody);
  return (source) => new EagerRequest(source) as unknown as Request;
}

let lendsState: boolean | undefined;

/**
 * Gives the function that makes Requests: lazy ones, if `fetch` and `Request` will take them.
 * Not at import, because touching the global Request loads all of Node's fetch.
 */
export function requestMaker(globalsTakeLazy: boolean): (source: ServerRequest) => Request {
  if (lendsState === undefined) {
    passFor(LazyHeaders, Headers, LazyHeaders.realOf);
    passFor(LazyRequest, Request, LazyRequest.realOf<Request>, LazyRequest.takeBody);
    // For `new request.constructor(url)`.
    Object.defineProperty(LazyHeaders.prototype, 'constructor', { value: Headers });
    Object.defineProperty(LazyRequest.prototype, 'constructor', { get: () => Request });
    lendsState = lendState(LazyRequest, LazyRequest.realOf<Request>);
  }
  if (!lendsState && !globalsTakeLazy) return eagerMaker();
  return (source) => new LazyRequest(source) as unknown as Request;
}
