// The machinery under an HttpClient: makes requests from options, and sends them through the
// policies to the pools.

import { callbackError, invalidArgument, WireError } from '../../parser/errors.js';
import { typeName } from '../../parser/values.js';
import { Call, Calls } from './call/call.js';
import type { Request, Respond, Send } from './call/chain.js';
import { Defaults, NO_OPTIONS, type Preset } from './call/defaults.js';
import { Locator } from './call/url.js';
import { Exchange } from './connections/exchange.js';
import { type Network, networkOf } from './connections/network.js';
import { Pool } from './connections/pool.js';
import { Route } from './connections/route.js';
import type { ClientOptions, RequestOptions } from './options.js';
import { withCookies } from './policies/cookies.js';
import { withDecompression } from './policies/decompression.js';
import { withFraming } from './policies/framing.js';
import { withProgress } from './policies/progress.js';
import { withRedirects } from './policies/redirects.js';
import { StreamedResponse, Streaming } from './response/streamed.js';

const STREAM: Preset = { isStreamed: true };

export class Agent {
  readonly locator: Locator;
  readonly defaults: Defaults;
  readonly #network: Network;
  readonly #send: Send;
  readonly #calls = new Calls();
  readonly #pools = new Map<string, Pool>();
  #closing: Promise<void> | undefined;

  constructor(options: ClientOptions) {
    checkObject(options);
    const { cookies, secure = false } = options;
    this.#network = networkOf(options);
    const inUse = (href: string) => this.#pools.get(href)?.route.origin;
    this.locator = new Locator(options.baseUrl, secure, inUse);
    this.defaults = new Defaults(options, this.locator);
    if (cookies !== undefined && typeof cookies?.headerFor !== 'function') {
      throw invalidArgument(`cookies must be a CookieJar, not ${typeName(cookies)}`);
    }

    let send: Send = (request, respond) => {
      const pool = this.#poolFor(request);
      pool.route.check(request);
      pool.send(new Exchange(request, respond));
    };
    if (cookies) send = withCookies(cookies, send);
    // Cookies sit inside redirects, so that each hop has its own. The rest sees only the last hop.
    send = withFraming(this.#network.version, withRedirects(secure, send));
    this.#send = withDecompression(withProgress(send));
  }

  /** Starts a call, or throws if it cannot be made. Follow it with `send`. */
  prepare(
    url: string | URL,
    given: RequestOptions | undefined,
    preset: Preset,
    onFailure: (error: WireError) => void,
  ): Request {
    const options = given === undefined ? NO_OPTIONS : checkObject(given);
    const { defaults } = this;
    if (given !== undefined) defaults.check(given, preset);
    const body = defaults.body(options, preset);
    try {
      if (this.#closing) throw new WireError('CLOSED', 'The client is closed');
      const place = defaults.place(url, options);
      const method = defaults.method(options, preset, body);
      const fields = defaults.fields(options, preset, place, body);
      const chosen = defaults.settings(options);
      const settings = preset.settings ? { ...chosen, ...preset.settings } : chosen;
      const { isStreamed = false, upgrades = false } = preset;
      const call = new Call(this.#calls, settings, place.origin, body, isStreamed, onFailure);
      return { call, method, place, fields, body, upgrades };
    } catch (error) {
      body?.release?.();
      throw error;
    }
  }

  /** Never throws: a failure goes to the request's call. */
  send(request: Request, respond: Respond): void {
    try {
      if (!request.call.isOver) this.#send(request, respond);
    } catch (error) {
      request.call.fail(callbackError(error, 'The request'));
    }
  }

  stream(
    url: string | URL,
    options: RequestOptions | undefined,
    preset = STREAM,
  ): Promise<StreamedResponse> {
    return new Promise((resolve, reject) => {
      const request = this.prepare(url, options, preset, reject);
      const { call } = request;
      this.send(request, (answer) => {
        const body = new Streaming(answer, call, () => call.finish());
        resolve(new StreamedResponse(body));
        return body;
      });
    });
  }

  cancel(): void {
    for (const call of [...this.#calls.list]) call.onAbort();
  }

  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #close(): Promise<void> {
    const calls = this.#calls;
    // Nobody may ever read these to their end.
    for (const call of calls.list.filter(({ isStreamed }) => isStreamed)) {
      call.fail(new WireError('CLOSED', `The client was closed while ${call.doing()}`));
    }
    await new Promise<void>((resolve) => {
      calls.onEmpty = resolve;
      if (calls.list.length === 0) resolve();
    });
    await Promise.all([...this.#pools.values()].map((pool) => pool.close()));
  }

  #poolFor({ place: { origin }, upgrades }: Request): Pool {
    const key = upgrades ? `upgrade ${origin.href}` : origin.href;
    const known = this.#pools.get(key);
    if (known) return known;
    const pool = new Pool(new Route(origin, this.#network, upgrades), () => {
      if (this.#pools.get(key) === pool) this.#pools.delete(key);
    });
    this.#pools.set(key, pool);
    return pool;
  }
}

export function checkObject<T>(options: T): T {
  if (typeof options === 'object' && options !== null) return options;
  throw invalidArgument(`options must be an object, not ${typeName(options)}`);
}
