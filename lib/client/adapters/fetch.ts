// The client behind the interface of the standard `fetch`.
// Node loads Request, Response and Headers on first use, so only calls touch them.

import { invalidArgument, WireError } from '../../../parser/errors.js';
import { describe, findKit, type Head, Payload } from '../../http/web/fetched-response.js';
import { Incoming, type Supply } from '../../http/web/incoming.js';
import { Timer } from '../../io/loop/clock.js';
import { soon } from '../../io/loop/loop.js';
import { ignore, timeoutError } from '../../io/loop/wait.js';
import type { Agent } from '../agent.js';
import type { Call } from '../call/call.js';
import type { Answer, BodySink } from '../call/chain.js';
import { NO_OPTIONS, type Preset } from '../call/defaults.js';
import { hrefOf } from '../call/url.js';
import type { ClientOptions } from '../options.js';
import { isRedirect } from '../policies/redirects.js';
import { tooLarge } from '../response/whole.js';
import { type Asked, askedOf } from './fetch-request.js';

/** As in Node's fetch. Libraries that take a `fetch` count on these. */
const LIKE_NODE = { maxConnections: Infinity, forgetsCredentials: true };
const TIMED: Preset = { isStreamed: true, settings: LIKE_NODE };
const UNTIMED: Preset = {
  isStreamed: true,
  settings: { ...LIKE_NODE, timeoutMs: 300_000, connectTimeoutMs: 10_000 },
};

function failure({ signal }: Asked, cause: unknown): unknown {
  return signal?.aborted ? signal.reason : new TypeError('fetch failed', { cause });
}

/** Rejects as the standard says: with the signal's reason, or with a TypeError. */
export async function fetchWith(
  agent: Agent,
  input: string | URL | Request,
  init: RequestInit | undefined,
): Promise<Response> {
  const asked = askedOf(input, init, agent.locator.baseUrl);
  const settings = agent.defaults.settings(NO_OPTIONS);
  let hops = 0;
  try {
    if (asked.refused) throw invalidArgument(`${asked.refused} is not supported`);
    // Bun's fetch takes these two, and ignoring them would send the request another way.
    const { proxy, tls } = Object(init);
    const options: ClientOptions = {
      proxy,
      tls,
      method: asked.method,
      headers: asked.headers,
      body: asked.body && (await asked.body()),
      bodyEncoding: 'none',
      signal: asked.signal,
      followRedirects: asked.redirect === 'follow',
      noCache: /^(no-store|no-cache|reload)$/.test(asked.cache) || undefined,
      onHead(hop) {
        hops++;
        settings.onHead?.(hop);
        if (asked.redirect !== 'error' || !isRedirect(hop.status)) return;
        const { host } = new URL(hop.url);
        throw new WireError('REDIRECT', `${host} redirected, and redirect is 'error'`);
      },
    };
    return await new Promise((resolve, reject) => {
      const preset = settings.hasTimeout ? TIMED : UNTIMED;
      const request = agent.prepare(asked.url, options, preset, reject);
      agent.send(request, (answer) => {
        const body = new Receiving(asked, request.call, answer);
        resolve(responseOf(answer, hops > 1, asked.method, body.incoming));
        // These hold the Response, which must be collected if the caller drops it.
        resolve = reject = ignore;
        return body;
      });
    });
  } catch (error) {
    throw failure(asked, error);
  }
}

function responseOf(answer: Answer, redirected: boolean, method: string, body: Incoming): Response {
  const { status, headers } = answer;
  const hasBody = method !== 'HEAD' && ![101, 204, 205, 304].includes(status);
  const payload = hasBody ? new Payload(body) : null;
  soon(() => (payload ? body.cancelWith(payload) : body.cancel()));
  const url = hrefOf(answer.place);
  // Whoever passes a fetched Response on takes its body for decoded, whatever its fields say.
  const type = answer.codings === undefined ? 'basic' : 'default';
  // Response takes neither control characters in a reason nor a status outside the range below.
  const statusText = answer.reason.replace(/[^\t -~\x80-\xff]/g, ' ');
  const head: Head = {
    type,
    url,
    redirected,
    status,
    statusText,
    fields: headers,
    isLikeNodes: false,
  };
  const kit = findKit();
  if (typeof kit !== 'string') return kit.responseOf(head, payload);
  const init = { status: status >= 200 && status <= 599 ? status : 500, statusText };
  const response = new Response(payload?.stream, { ...init, headers: [...headers] });
  return describe(response, { url, redirected, status, type });
}

/** Passes a body on, and times the reads that wait for it. */
class Receiving implements BodySink, Supply {
  readonly incoming = new Incoming(this);
  signal: AbortSignal | undefined;
  readonly #timer = new Timer(this);
  readonly #limit: number;
  #length = 0;

  constructor(
    asked: Asked,
    private readonly call: Call,
    private readonly answer: Answer,
  ) {
    this.signal = asked.signal;
    this.#limit = call.settings.maxBodyBytes ?? Infinity;
    if ((answer.size ?? 0) > this.#limit) throw tooLarge(answer, this.#limit);
    // What arrived before a fault is still delivered, but not once the caller has called it off.
    call.onFailure = (error) =>
      this.incoming.fail(failure(asked, error), error.code !== 'CANCELED');
  }

  write(view: Buffer): void {
    this.#length += view.length;
    if (this.#length > this.#limit) throw tooLarge(this.answer, this.#limit);
    this.incoming.push(view);
  }

  end(): void {
    this.call.finish();
    this.incoming.end();
  }

  fail(error: WireError): void {
    this.call.fail(error);
  }

  setFlowing(flowing: boolean): void {
    this.answer.flow.setFlowing(flowing);
  }

  setWaiting(isWaiting: boolean): void {
    const { timeoutMs } = this.call.settings;
    if (isWaiting && timeoutMs !== Infinity) this.#timer.startSilence(timeoutMs);
    else this.#timer.stop();
  }

  onTimeout(): void {
    this.fail(timeoutError(this.call.doing(), this.call.settings.timeoutMs));
  }

  cancel(): void {
    this.#timer.stop();
    this.fail(
      new WireError('CLOSED', `The response from ${this.answer.place.origin.peer} is closed`),
    );
  }
}
