// Reads the arguments of `client.fetch`. A Request judges all but the plainest.

import { isBytes } from '../../../parser/values.js';
import { findKit } from '../../http/web/fetched-response.js';
import { plainPairs } from '../../http/web/light-response.js';
import { bytesOf } from '../../io/arguments.js';
import type { RequestBody } from '../options.js';

export interface Asked {
  readonly url: string;
  readonly method: string;
  readonly headers: [string, string][];
  readonly body: (() => RequestBody | Promise<RequestBody>) | undefined;
  readonly redirect: string;
  readonly cache: string;
  readonly signal: AbortSignal | undefined;
  /** An option that cannot be honoured, and must not be ignored. */
  readonly refused?: string;
  /** A Request's signal follows the caller's only while the Request lives. */
  readonly requests?: unknown[];
}

/** Where only its stream can be had, a body of a fixed size up to this is read first. */
const GATHER_BYTES = 64 * 1024 * 1024;
const PLAIN_OPTIONS = new Set(['method', 'headers', 'body', 'signal']);
const PLAIN_METHOD = /^(?:GET|HEAD|POST|PUT|PATCH|DELETE)$/;
const NO_INIT: RequestInit = {};

/** Throws what `new Request` does. */
export function askedOf(
  input: string | URL | Request,
  init: RequestInit | undefined,
  baseUrl: string | undefined,
): Asked {
  const plain = plainlyAsked(input, init ?? NO_INIT, baseUrl);
  if (plain) return plain;
  const isRelative = typeof input === 'string' && baseUrl;
  const request = new Request(isRelative ? new URL(input, baseUrl) : input, init);
  const { url, method, redirect, cache, signal } = request;
  const undici = findKit();
  const isKnown = typeof undici !== 'string' && request instanceof undici.Request;
  const hasDispatcher = init?.dispatcher || (isKnown && undici.getRequestDispatcher(request));
  const kept = isKnown ? undici.getRequestState(request).body : undefined;
  // A length that was copied from another request describes no body here.
  const headers = [...request.headers].filter(
    ([name, value]) => request.body || name !== 'content-length' || value === '0',
  );
  if ((kept?.length ?? 0) > GATHER_BYTES && !request.headers.has('content-length')) {
    headers.push(['content-length', `${kept?.length}`]);
  }
  return {
    url,
    method,
    headers,
    body: request.body ? bodyOf(request, kept ? kept.source : init?.body) : undefined,
    redirect,
    cache,
    signal,
    refused: hasDispatcher ? 'dispatcher' : request.integrity ? 'integrity' : undefined,
    requests: [request, input],
  };
}

function plainlyAsked(input: unknown, init: RequestInit, baseUrl?: string): Asked | undefined {
  if (typeof input !== 'string' && !(input instanceof URL)) return undefined;
  if (Object.getPrototypeOf(init) !== Object.prototype) return undefined;
  for (const name in init) if (!PLAIN_OPTIONS.has(name)) return undefined;
  const { method = 'GET', body, signal } = init;
  if (!PLAIN_METHOD.test(method) || (signal != null && !(signal instanceof AbortSignal))) {
    return undefined;
  }
  const hasBody = body != null;
  if (hasBody && (typeof body !== 'string' || method === 'GET' || method === 'HEAD'))
    return undefined;
  const headers = plainPairs(init.headers);
  const url = URL.parse(input as string, baseUrl);
  if (!headers || !url || url.username || url.password) return undefined;
  if (headers.some(([name]) => name === 'content-length')) return undefined;
  if (hasBody && !headers.some(([name]) => name === 'content-type')) {
    headers.push(['content-type', 'text/plain;charset=UTF-8']);
  }
  // In the order of a Headers.
  headers.sort(([a], [b]) => (a < b ? -1 : Number(a > b)));
  return {
    url: url.href,
    method: `${method}`,
    headers,
    body: hasBody ? () => body : undefined,
    redirect: 'follow',
    cache: 'default',
    signal: signal ?? undefined,
  };
}

/** What has a fixed size keeps its length, and can be sent again after a redirect. */
function bodyOf(request: Request, source: unknown): Asked['body'] {
  if (typeof source === 'string' || source instanceof Blob) return () => source;
  const bytes = bytesOf(source as Uint8Array);
  // Up to Node 22, the bytes are gone from here once a copy of the Request has read them.
  if (!isBytes(bytes) || bytes.length === 0) return () => gathered(request);
  const copy = Buffer.from(bytes);
  return () => copy;
}

async function gathered(request: Request): Promise<RequestBody> {
  let fixed: Request;
  try {
    // The one public way to ask whether a body is the caller's own stream: then this mode is refused.
    fixed = new Request(request, { method: 'POST', mode: 'no-cors' });
  } catch {
    return request.body as ReadableStream;
  }
  const stream = fixed.body as ReadableStream<Uint8Array>;
  const start: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of stream.values({ preventCancel: true })) {
    start.push(chunk);
    length += chunk.length;
    if (length > GATHER_BYTES) return joined(start, stream);
  }
  return Buffer.concat(start);
}

async function* joined(start: Uint8Array[], rest: AsyncIterable<Uint8Array>) {
  yield* start.splice(0);
  yield* rest;
}
