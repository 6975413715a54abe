// The client behind the interface of the standard `fetch`.
// Node loads Request, Response and Headers on first use, so only calls touch them.

import { invalidArgument, WireError } from '../../../parser/errors.js';
import type { Agent } from '../agent.js';
import { NO_OPTIONS } from '../call/defaults.js';
import type { ClientOptions, RequestOptions } from '../options.js';
import { isRedirect } from '../policies/redirects.js';
import type { StreamedResponse } from '../response/streamed.js';

/** A body of a fixed size up to this is read first, so that it has a length and can be repeated. */
const GATHER_BYTES = 16 * 1024 * 1024;
const CHUNK_BYTES = 1024 * 1024;
/** As in Node's fetch. Libraries that take a `fetch` count on it for slow answers. */
const TIMEOUT_MS = 300_000;

/** Rejects as the standard says: with the signal's reason, or with a TypeError. */
export async function fetchWith(
  agent: Agent,
  input: string | URL | Request,
  init: RequestInit | undefined,
): Promise<Response> {
  const { baseUrl } = agent.locator;
  const request = new Request(
    typeof input === 'string' && baseUrl ? new URL(input, baseUrl) : input,
    init,
  );
  // A Request's signal follows the caller's only while the Request lives, so both are held here.
  const requests = [request, input];
  const failure = (cause: unknown): unknown => {
    const { signal } = requests[0] as Request;
    return signal.aborted ? signal.reason : new TypeError('fetch failed', { cause });
  };
  const settings = agent.defaults.settings(NO_OPTIONS);
  let hops = 0;
  try {
    if (request.integrity) throw invalidArgument('integrity is not supported');
    // Bun's fetch takes these two, and ignoring them would send the request another way.
    const { proxy, tls } = Object(init);
    const options: ClientOptions = {
      proxy,
      tls,
      method: request.method,
      headers: request.headers,
      body: await contentOf(request, init),
      bodyEncoding: 'none',
      timeoutMs: settings.hasTimeout ? undefined : TIMEOUT_MS,
      signal: request.signal,
      followRedirects: request.redirect === 'follow',
      noCache: /^(no-store|no-cache|reload)$/.test(request.cache) || undefined,
      onHead(hop) {
        hops++;
        settings.onHead?.(hop);
        if (request.redirect !== 'error' || !isRedirect(hop.status)) return;
        throw new WireError(
          'REDIRECT',
          `${new URL(hop.url).host} redirected, and redirect is 'error'`,
        );
      },
    };
    const response = await agent.stream(request.url, options);
    return responseOf(response, request.method, hops > 1, failure);
  } catch (error) {
    throw failure(error);
  }
}

async function contentOf(request: Request, init?: RequestInit): Promise<RequestOptions['body']> {
  if (request.body === null) return undefined;
  if (init?.body instanceof Blob) return init.body;
  let fixed: Request;
  try {
    // The one way to ask whether a body is the caller's own stream: then this mode is refused.
    fixed = new Request(request, { method: 'POST', mode: 'no-cors' });
  } catch {
    return request.body;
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

function responseOf(
  source: StreamedResponse,
  method: string,
  redirected: boolean,
  failure: (cause: unknown) => unknown,
): Response {
  const { status, url } = source;
  const hasBody = method !== 'HEAD' && ![101, 204, 205, 304].includes(status);
  // Response takes neither a status outside this range nor control characters in a reason.
  const isOrdinary = status >= 200 && status <= 599;
  const response = new Response(hasBody ? streamOf(source, failure) : null, {
    status: isOrdinary ? status : 500,
    statusText: source.reason.replace(/[^\t -~\x80-\xff]/g, ' '),
    headers: [...source.headers],
  });
  if (status === 205) source.close();
  // Whoever passes a fetched Response on takes its body for decoded, whatever its fields say.
  const type = source.isEncoded ? 'default' : 'basic';
  return describe(response, { url, redirected, status, type });
}

/** The constructor cannot set these, and `clone` would lose them. */
function describe(response: Response, facts: Partial<Response>): Response {
  const clone = (): Response => describe(Response.prototype.clone.call(response), facts);
  for (const [name, value] of Object.entries({ ...facts, clone })) {
    Object.defineProperty(response, name, {
      value,
      configurable: true,
      writable: name === 'clone',
    });
  }
  return response;
}

/** A body that is dropped unread would hold its connection for ever. */
const abandoned = new FinalizationRegistry<StreamedResponse>((source) => source.close());

function streamOf(source: StreamedResponse, failure: (cause: unknown) => unknown): ReadableStream {
  const stream = new ReadableStream(
    {
      async pull(controller) {
        try {
          const chunk = await source.read(CHUNK_BYTES);
          // A copy, since consumers may keep, transfer or inspect the memory behind a chunk.
          if (chunk) controller.enqueue(new Uint8Array(chunk));
          else controller.close();
        } catch (error) {
          source.close();
          throw failure(error);
        }
      },
      cancel: () => source.close(),
    },
    { highWaterMark: 0 },
  );
  abandoned.register(stream, source);
  return stream;
}
