// A Response that holds text or bytes as they are, and makes a web stream only when asked for one.

import { Buffer } from 'node:buffer';
import { Readable } from 'node:stream';
import { isToken } from '../../../parser/http/tokens.js';
import { isBytes } from '../../../parser/values.js';
import { passFor } from './pass-for.js';

type WholeBody = string | Uint8Array;
type Pairs = [string, string][];
type BodyInit = ConstructorParameters<typeof Response>[0];

/** All of a Response, ready to be sent in one piece. */
export interface Whole {
  status: number;
  statusText: string;
  headers: Iterable<[string, string]>;
  content: WholeBody | undefined;
}

/** A field value that Headers would neither refuse nor trim. */
const PLAIN_VALUE = /^[!-~](?:[ -~]*[!-~])?$/;
const NO_BYTES = new Uint8Array(0);
const NO_INIT: ResponseInit = {};

let RealResponse: typeof Response;

// The class sets these two. As its static methods they would be on the global Response.
/** Uses up a light Response that can be sent as it is. Anything else gives undefined. */
export let takeWhole: (response: unknown) => Whole | undefined;
/** Joins the light class to the real one, before its first use. */
export let passForResponse: (real: typeof Response) => void;

/** The fields of `init`, or undefined if it takes a real Headers to tell what they are. */
export function plainPairs(init: ResponseInit['headers']): Pairs | undefined {
  if (init === undefined) return [];
  if (init instanceof Headers) return [...init];
  if (init === null || Object.getPrototypeOf(init) !== Object.prototype) return undefined;
  if (Symbol.iterator in init) return undefined;
  const pairs: Pairs = [];
  for (const key of Object.keys(init)) {
    const name = key.toLowerCase();
    const value = init[key];
    if (typeof value !== 'string' || !PLAIN_VALUE.test(value) || !isToken(key)) return undefined;
    if (has(pairs, name)) return undefined;
    pairs.push([name, value]);
  }
  return pairs;
}

function has(headers: Pairs | Headers, name: string): boolean {
  if (!Array.isArray(headers)) return headers.has(name);
  for (const pair of headers) if (pair[0] === name) return true;
  return false;
}

function isPlainStatus(status: number, hasBody: boolean): boolean {
  if (!Number.isInteger(status) || status < 200 || status > 599) return false;
  return !hasBody || (status !== 204 && status !== 205 && status !== 304);
}

/** Text as it is, and bytes as a copy. */
function contentOf(body: BodyInit): WholeBody | undefined {
  if (typeof body === 'string') return body;
  if (isBytes(body)) return new Uint8Array(body);
  return body instanceof ArrayBuffer ? new Uint8Array(body.slice(0)) : undefined;
}

function streamOf(content: WholeBody): ReadableStream<Uint8Array> {
  return new ReadableStream({
    type: 'bytes',
    pull(controller) {
      // The stream takes the memory away, so it gets its own.
      const bytes = new Uint8Array(typeof content === 'string' ? Buffer.from(content) : content);
      if (bytes.length > 0) controller.enqueue(bytes);
      controller.close();
      controller.byobRequest?.respond(0);
    },
  });
}

/** A real Response whose body has been read. */
function spentResponse(): Response {
  const response = new RealResponse('');
  response.arrayBuffer();
  return response;
}

/** Whatever is not plainly right is left to the real class, to convert or to refuse. */
export class LightResponse {
  #status = 200;
  #statusText = '';
  /** Pairs, with names in lower case, until `headers` is read. */
  #headers: Pairs | Headers;
  /** The body, if it was given in one piece. */
  #content: WholeBody | undefined;
  /** Null for no body, and undefined while nobody has asked for `#content` as a stream. */
  #stream: ReadableStream<Uint8Array> | null | undefined;
  #isTaken = false;

  constructor(body: BodyInit = null, init: ResponseInit = NO_INIT) {
    // Middleware changes a field with `new Response(old.body, old)`, which stays light.
    const isCopy = body !== null && LightResponse.#is(init) && init.#stream === body;
    const content = isCopy && init.#isUsable ? init.#content : contentOf(body);
    const isPlain = (content !== undefined || body === null) && typeof init === 'object';
    const { status = 200, statusText = '', headers } = init ?? NO_INIT;
    const pairs =
      isPlain && statusText === '' && isPlainStatus(status, body !== null)
        ? plainPairs(headers)
        : undefined;
    this.#content = content;
    if (pairs === undefined) {
      const real = new RealResponse(body, init);
      this.#status = real.status;
      this.#statusText = real.statusText;
      this.#headers = real.headers;
      this.#stream = real.body;
      return;
    }
    if (typeof body === 'string' && !has(pairs, 'content-type')) {
      pairs.push(['content-type', 'text/plain;charset=UTF-8']);
    }
    this.#status = status;
    this.#headers = pairs;
    if (body === null || isCopy) this.#stream = body as ReadableStream | null;
  }

  static json(data: unknown, init?: ResponseInit): LightResponse {
    const text = JSON.stringify(data);
    if (text === undefined) throw new TypeError('Value is not JSON serializable');
    // As bytes it gets no Content-Type, so one that is there is the caller's.
    const response = new LightResponse(NO_BYTES, init);
    const headers = response.#headers;
    if (!has(headers, 'content-type')) {
      if (Array.isArray(headers)) headers.push(['content-type', 'application/json']);
      else headers.set('content-type', 'application/json');
    }
    response.#content = text;
    response.#stream = undefined;
    return response;
  }

  /** Real Responses, such as those of `fetch`, are Responses too. A subclass has only its own. */
  static [Symbol.hasInstance](value: unknown): boolean {
    // biome-ignore lint/complexity/noThisInStatic: it may be a subclass
    const kind = this === LightResponse ? RealResponse : this;
    return Function.prototype[Symbol.hasInstance].call(kind, value);
  }

  get status(): number {
    return this.#status;
  }

  get statusText(): string {
    return this.#statusText;
  }

  get ok(): boolean {
    return this.#status < 300;
  }

  get type(): string {
    return 'default';
  }

  get url(): string {
    return '';
  }

  get redirected(): boolean {
    return false;
  }

  get headers(): Headers {
    if (Array.isArray(this.#headers)) this.#headers = new Headers(this.#headers);
    return this.#headers;
  }

  get body(): ReadableStream<Uint8Array> | null {
    if (this.#stream === undefined) {
      this.#stream = this.#isTaken ? spentResponse().body : streamOf(this.#content as WholeBody);
    }
    return this.#stream;
  }

  get bodyUsed(): boolean {
    return this.#isTaken || (!!this.#stream && Readable.isDisturbed(this.#stream as never));
  }

  clone(): LightResponse | Response {
    if (!LightResponse.#is(this)) return RealResponse.prototype.clone.call(this);
    if (!this.#isUsable) return spentResponse().clone();
    const copy = new LightResponse();
    copy.#status = this.#status;
    copy.#statusText = this.#statusText;
    copy.#headers = [...this.#headers];
    copy.#content = this.#content;
    if (this.#content !== undefined) copy.#stream = undefined;
    else if (this.#stream) [this.#stream, copy.#stream] = this.#stream.tee();
    return copy;
  }

  get #isUsable(): boolean {
    return !this.#stream?.locked && !this.bodyUsed;
  }

  static #is(value: unknown): value is LightResponse {
    return typeof value === 'object' && value !== null && #status in value;
  }

  /** A real Response over the same stream, for one call. */
  static #realOf(response: LightResponse): Response {
    if (!LightResponse.#is(response)) return response;
    if (!response.#isUsable) return spentResponse();
    return new RealResponse(response.body, response);
  }

  static #takeBody(response: LightResponse): Promise<Buffer> | undefined {
    if (!LightResponse.#is(response) || response.#stream !== undefined || response.#isTaken) return;
    response.#isTaken = true;
    return Promise.resolve(Buffer.from(response.#content as WholeBody));
  }

  static {
    takeWhole = (response) => {
      if (!LightResponse.#is(response) || !response.#isUsable) return undefined;
      // A subclass, or a `fetch` that made it, may have members of its own.
      if (response.constructor !== LightResponse || response.type !== 'default') return undefined;
      const [content, headers] = [response.#content, response.#headers];
      if (content === undefined && response.#stream) return undefined;
      if (has(headers, 'content-encoding')) return undefined;
      response.#isTaken = content !== undefined;
      return { status: response.#status, statusText: response.#statusText, headers, content };
    };
    passForResponse = (real) => {
      RealResponse = real;
      passFor(LightResponse, real, LightResponse.#realOf, LightResponse.#takeBody);
      Object.setPrototypeOf(LightResponse, real);
      Object.defineProperty(LightResponse, 'name', { value: real.name });
    };
  }
}
