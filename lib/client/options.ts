// What a caller can ask of the client.

import type { LookupFunction } from 'node:net';
import type { Fields } from '../../parser/http/fields.js';
import type { HeadersInit } from '../../parser/http/serialize.js';
import type { ParserOptions } from '../../parser/http/types.js';
import type { Form } from '../http/form/form.js';
import type { Transfer } from '../io/loop/progress.js';
import type { Source } from '../io/source.js';
import type { TlsOptions } from '../socket/tls/options.js';
import type { SecurityInfo } from '../socket/tls/security.js';
import type { CookieJar } from './cookies/jar.js';

/** A version of HTTP. */
export type HttpVersion = '1.0' | '1.1' | '2';

/** What a request can carry. */
export type RequestBody = Source | Form | FormData | URLSearchParams;

/** One request and the head of its response, as `onHead` sees them. */
export interface Hop {
  /** The request's head as it was sent, credentials included. For HTTP/2, the same in text. */
  request: string;
  /** Where the request went. */
  url: string;
  /** The response's status code. */
  status: number;
  /** The response's reason phrase. */
  reason: string;
  /** The response's version. */
  version: HttpVersion;
  /** The response's fields. */
  headers: Fields;
  /** What protects the connection, if TLS does. */
  security: SecurityInfo | undefined;
}

/** The options of one request. Each replaces the client's own. */
export interface RequestOptions extends Transfer {
  /** GET without a body, POST with one. */
  method?: string;
  /** Sent exactly as given, in place of the URL's path and query. It never changes the origin. */
  target?: string;
  /** Sent in this order and case, in place of any default of the same name. */
  headers?: HeadersInit;
  /** Leave bytes unchanged until the request has settled. */
  body?: RequestBody;
  /** In place of `body`: a value to send as application/json. */
  json?: unknown;
  /** The body's type. Without it, text and bytes are examined: JSON, XML, text or binary. */
  contentType?: string;
  /** Percent-encodes a text body: 'url' as form data, 'xml' the same but with its spaces kept. */
  bodyEncoding?: 'none' | 'url' | 'xml';
  /** Basic or Bearer credentials. They never follow a redirect to another origin. */
  auth?: { username: string; password: string } | { bearer: string };
  /** 'wirelathe' by default; `false` for none. */
  userAgent?: string | false;
  /** Asks caches on the way for a fresh response. */
  noCache?: boolean;
  /** For proxies: sends no default field and no cookie of the jar, and neither decodes nor follows. */
  bare?: boolean;
  /** On by default. */
  followRedirects?: boolean;
  /** 20 by default. */
  maxRedirects?: number;
  /** Asks for gzip, deflate and brotli, and decodes them. On by default. */
  decompress?: boolean;
  /** Holds the body back until the server says 100 Continue, or is silent for a second. */
  expectContinue?: boolean;
  /** The largest decoded response body: 256 MiB in memory, no limit for files and streams. */
  maxBodyBytes?: number;
  /** The longest time in all, with redirects and the body. No limit by default. */
  deadlineMs?: number;
  /** Makes the helpers return the body of any status, instead of rejecting. */
  errorData?: boolean;
  /** Called with each final head, those of redirects too. */
  onHead?(hop: Hop): void;
}

/** A proxy, with more than its URL. */
export interface ProxyOptions {
  /** `http://` or `https://`. */
  url: string;
  /** In place of the URL's. */
  username?: string;
  /** In place of the URL's. */
  password?: string;
  /** Uses CONNECT for `http://` requests too. */
  tunnel?: boolean;
  /** For an `https://` proxy. By default, the client's `ca` and `insecure`. */
  tls?: TlsOptions;
}

/** The options of a client: defaults for its requests, and how it connects. */
export interface ClientOptions extends RequestOptions, ParserOptions {
  /** Relative URLs resolve against it, and the client's credentials go only to its origin. */
  baseUrl?: string | URL;
  /** '1.1' by default. '2' is offered over TLS, and falls back to 1.1. */
  version?: HttpVersion;
  /** For `https://` origins. */
  tls?: TlsOptions;
  /** Uses TLS even for `http://`, on the URL's port or 443. */
  secure?: boolean;
  /** Where cookies are kept. Without a jar, none are. */
  cookies?: CookieJar;
  /** A URL, or 'system' for `http_proxy`, `https_proxy`, `all_proxy` and `no_proxy`. None by default. */
  proxy?: string | URL | ProxyOptions;
  /** For each origin; 256 by default. Further requests wait their turn. */
  maxConnections?: number;
  /** How many requests may be unanswered on one HTTP/1.1 connection; 1 by default. */
  pipelining?: number;
  /** How long an idle connection is kept, unless the server asks for less; 30 s by default. */
  keepAliveMs?: number;
  /** How many 1xx responses may come before the final one; 32 by default. */
  maxInterimResponses?: number;
  /** Tries IPv6 addresses first. */
  preferIPv6?: boolean;
  /** The address to connect from. */
  localAddress?: string;
  /** In place of `dns.lookup`, and called like it. */
  lookup?: LookupFunction;
  /** A Unix socket that carries every request, whatever its URL's host. */
  socketPath?: string;
  /** Refuses the mistakes of real servers, such as bare LF and folded lines. */
  strict?: boolean;
}
