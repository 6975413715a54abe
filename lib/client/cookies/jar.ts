// Stores cookies and picks those for a request (RFC 6265 §5.3, §5.4).
// tough-cookie gives the attribute and date parsers, the matching rules and the public suffix list.
// Its own jar is not used: it has no bounds, and it renews Max-Age on each request.

import fs from 'node:fs';
import { isIP } from 'node:net';
import type * as Tough from 'tough-cookie';
import { countOption, invalidArgument } from '../../../parser/errors.js';
import { trimBlanks } from '../../../parser/http/tokens.js';
import { dependency } from '../../io/dependency.js';
import { FileSink } from '../../io/file-sink.js';
import { fileError } from '../../io/system-error.js';
import {
  type Cookie,
  formatCookies,
  isDomain,
  isSendable,
  LAST_TIME,
  parseCookies,
} from './cookies-txt.js';

export type { Cookie };

const MAX_COOKIES = 10_000;
/** RFC 6265 §6.1 asks for 4096; a peer must not be able to fill memory. */
const MAX_COOKIE_BYTES = 16 * 1024;

/** A cookie to set by hand. What is left out defaults as it would in Set-Cookie. */
export interface CookieInit {
  name: string;
  value: string;
  /** Also sends the cookie to the subdomains of this domain. */
  domain?: string;
  path?: string;
  expires?: Date;
  secure?: boolean;
  httpOnly?: boolean;
}

/** Options of a jar. */
export interface CookieJarOptions {
  /** With more cookies than this (10,000), the oldest of the domain that has the most is dropped. */
  maxCookies?: number;
}

const tough = dependency<typeof Tough>('tough-cookie');

interface Entry {
  cookie: Cookie;
  /** Creation order. */
  serial: number;
}

/** Cookies by RFC 6265. Names and values are latin1, like fields. Iterating gives copies. */
export class CookieJar implements Iterable<Cookie> {
  /** By domain, then by name and path. */
  readonly #domains = new Map<string, Map<string, Entry>>();
  readonly #maxCookies: number;
  #size = 0;
  #serial = 0;

  constructor(options?: CookieJarOptions) {
    this.#maxCookies = countOption('maxCookies', options?.maxCookies, MAX_COOKIES);
  }

  /** Reads a cookies.txt. A line that cannot be read is `DECODE`, with its number. */
  static async load(file: string, options?: CookieJarOptions): Promise<CookieJar> {
    const bytes = await fs.promises.readFile(file).catch((error) => {
      throw fileError(error, 'read', file);
    });
    const cookies = parseCookies(bytes, file);
    // The default bound is for peers: it must not cut down a file that the user brought.
    const jar = new CookieJar({ maxCookies: options?.maxCookies ?? cookies.length + MAX_COOKIES });
    for (const cookie of cookies) jar.#put(cookie);
    return jar;
  }

  /** Replaces `file` in one step with a cookies.txt that only its owner can read. */
  async save(file: string, options?: { session?: boolean }): Promise<void> {
    const text = formatCookies([...this].filter((cookie) => options?.session || !cookie.session));
    const sink = await FileSink.replacing(file, 0o600);
    sink.write(Buffer.from(text, 'latin1'));
    await sink.commit();
  }

  /** Takes Set-Cookie values as received from `url`. A bad one is ignored. */
  store(url: string | URL, setCookie: string | string[]): void {
    const from = urlOf(url);
    for (const text of [setCookie].flat()) {
      const init = text.length <= MAX_COOKIE_BYTES ? parseSetCookie(text) : undefined;
      const cookie = init && cookieFrom(from, init);
      if (typeof cookie === 'object') this.#put(cookie);
    }
  }

  /** Sets a cookie as if `url` had. One that a server could not set is `INVALID_ARGUMENT`. */
  set(url: string | URL, cookie: CookieInit): void {
    const checked = cookieFrom(urlOf(url), cookie);
    if (typeof checked === 'string') throw invalidArgument(`The cookie cannot be set: ${checked}`);
    this.#put(checked);
  }

  /** The value of the Cookie field for a request to `url`; '' if there is none. */
  headerFor(url: string | URL): string {
    return this.#matching(urlOf(url))
      .map(({ name, value }) => `${name}=${value}`)
      .join('; ');
  }

  /** The first cookie of this name, among those for `url` if that is given. */
  get(name: string, url?: string | URL): Cookie | undefined {
    const cookies = url === undefined ? [...this] : this.#matching(urlOf(url));
    return structuredClone(cookies.find((cookie) => cookie.name === name));
  }

  /** Removes every cookie. */
  clear(): void {
    this.#domains.clear();
    this.#size = 0;
  }

  /** The cookies that have not expired, oldest first. */
  *[Symbol.iterator](): Iterator<Cookie> {
    const entries = [...this.#domains.keys()].flatMap((domain) => this.#live(domain));
    for (const { cookie } of entries.sort((a, b) => a.serial - b.serial)) {
      yield structuredClone(cookie);
    }
  }

  #put(cookie: Cookie): void {
    const entries = this.#domains.get(cookie.domain) ?? new Map<string, Entry>();
    const old = entries.get(keyOf(cookie));
    if (!old) this.#size++;
    // §5.3 step 11: a replacement keeps the place of the cookie that it replaces.
    entries.set(keyOf(cookie), { cookie, serial: old?.serial ?? this.#serial++ });
    this.#domains.set(cookie.domain, entries);
    if (isExpired(cookie)) this.#remove(cookie);
    if (this.#size <= this.#maxCookies) return;
    // One site that floods the jar loses its own cookies, not those of the others.
    const fullest = [...this.#domains.values()].reduce((a, b) => (b.size > a.size ? b : a));
    this.#remove((fullest.values().next().value as Entry).cookie);
  }

  #remove(cookie: Cookie): void {
    const entries = this.#domains.get(cookie.domain);
    if (entries?.delete(keyOf(cookie))) this.#size--;
    if (entries?.size === 0) this.#domains.delete(cookie.domain);
  }

  #live(domain: string): Entry[] {
    return [...(this.#domains.get(domain)?.values() ?? [])].filter(({ cookie }) => {
      if (!isExpired(cookie)) return true;
      this.#remove(cookie);
      return false;
    });
  }

  #matching(url: URL): Cookie[] {
    const host = hostOf(url);
    const isSecure = url.protocol === 'https:' || url.protocol === 'wss:';
    const labels = isIP(host) ? [host] : host.split('.');
    return labels
      .flatMap((_label, index) => this.#live(labels.slice(index).join('.')))
      .filter(
        ({ cookie }) =>
          (!cookie.hostOnly || cookie.domain === host) &&
          (!cookie.secure || isSecure) &&
          tough().pathMatch(url.pathname, cookie.path),
      )
      .sort((a, b) => b.cookie.path.length - a.cookie.path.length || a.serial - b.serial)
      .map(({ cookie }) => cookie);
  }
}

function keyOf({ name, path }: Cookie): string {
  return `${name}=${path}`;
}

function isExpired({ expires }: Cookie): boolean {
  return expires !== undefined && expires.getTime() <= Date.now();
}

function urlOf(url: string | URL): URL {
  if (url instanceof URL) return url;
  if (!URL.canParse(url)) throw invalidArgument('A cookie needs an absolute URL');
  return new URL(url);
}

function hostOf(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, '');
}

/** §5.2. */
function parseSetCookie(text: string): CookieInit | undefined {
  // The pair is cut here, since tough-cookie would trim the 0xA0 that ends a UTF-8 'à'.
  const [pair] = text.split(';', 1);
  const equals = pair.indexOf('=');
  const parsed = equals < 0 ? undefined : tough().Cookie.parse(`a=b${text.slice(pair.length)}`);
  if (!parsed) return undefined;
  const lasts = parsed.maxAge !== null || parsed.expires instanceof Date;
  const time = parsed.expiryTime(new Date(Date.now())) ?? 0;
  return {
    name: trimBlanks(pair.slice(0, equals)),
    value: trimBlanks(pair.slice(equals + 1)),
    // The parser has taken away one leading dot, and only one may go.
    domain: parsed.domain ? `.${parsed.domain}` : undefined,
    path: parsed.path ?? undefined,
    expires: lasts ? new Date(Math.max(-LAST_TIME, Math.min(time, LAST_TIME))) : undefined,
    secure: parsed.secure,
    httpOnly: parsed.httpOnly,
  };
}

/** §5.3: the cookie to store, or why there is none. */
function cookieFrom(url: URL, init: CookieInit): Cookie | string {
  const { name, value, expires, secure = false, httpOnly = false } = init;
  const { defaultPath, domainMatch, getPublicSuffix } = tough();
  const host = hostOf(url);
  const path = init.path?.startsWith('/') ? init.path : defaultPath(url.pathname);
  if (!isDomain(host)) return `"${host}" is not a host`;
  if (!isSendable(name, value, path)) return 'its name, value or path has a forbidden character';
  if (expires !== undefined && !(expires instanceof Date && expires.getTime() <= LAST_TIME)) {
    return 'expires must be a Date before the year 10000';
  }
  let domain = init.domain?.replace(/^\./, '').toLowerCase();
  if (domain && !domainMatch(host, domain, false)) return `${host} is not within ${domain}`;
  if (domain && (isIP(host) || !getPublicSuffix(domain, { ignoreError: true }))) {
    // Step 5: a public suffix may set cookies for itself alone.
    if (domain !== host) return `${domain} is a public suffix`;
    domain = undefined;
  }
  // RFC 6265bis §4.1.3: servers rely on what these prefixes promise.
  const prefix = /^__(secure|host)-/i.exec(name)?.[1].toLowerCase();
  const isBound = prefix !== 'host' || (!init.domain && path === '/');
  if (prefix && !(secure && url.protocol === 'https:' && isBound)) {
    return 'it does not meet the rules of its prefix';
  }
  return {
    name,
    value,
    domain: domain || host,
    hostOnly: !domain,
    path,
    expires: expires && new Date(expires),
    secure,
    session: expires === undefined,
    httpOnly,
  };
}
