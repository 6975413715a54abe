// Stores cookies and picks those for a request (RFC 6265 §5.3, §5.4).
// tough-cookie gives the attribute and date parsers, the matching rules and the public suffix list.
// Its own jar is not used: it has no bounds, and it renews Max-Age on each request.

import fs from 'node:fs';
import { isIP } from 'node:net';
import type * as Tough from 'tough-cookie';
import { invalidArgument } from '../../../parser/errors.js';
import { trimBlanks } from '../../../parser/http/tokens.js';
import { countOption, wrongValue } from '../../../parser/values.js';
import { optionChecker } from '../../io/arguments.js';
import { dependency } from '../../io/dependency.js';
import { FileSink } from '../../io/files/sink.js';
import { fileError } from '../../io/system-error.js';
import {
  type Cookie,
  formatCookies,
  isDomain,
  isSendable,
  LAST_TIME,
  parseCookies,
  type SkippedLine,
} from './cookies-txt.js';

export type { Cookie, SkippedLine };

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

const checkJarOptions = optionChecker<CookieJarOptions>('CookieJar', { maxCookies: true });
const checkSaveOptions = optionChecker<{ session?: boolean }>('jar.save', { session: true });
// A cookie from `get` may be set again.
const checkCookie = optionChecker<CookieInit & Partial<Cookie>>('jar.set', {
  name: true,
  value: true,
  domain: true,
  path: true,
  expires: true,
  secure: true,
  httpOnly: true,
  hostOnly: true,
  session: true,
});

interface Entry {
  cookie: Cookie;
  /** Creation order. */
  serial: number;
}

/** Cookies by RFC 6265. Names and values are latin1, like fields. Iterating gives copies. */
export class CookieJar implements Iterable<Cookie> {
  /** The lines that `load` could not read, and left out. */
  readonly skipped: readonly SkippedLine[] = [];
  /** By domain, then by name and path. */
  readonly #domains = new Map<string, Map<string, Entry>>();
  /** The Secure cookies, by name. */
  readonly #secured = new Map<string, Set<Cookie>>();
  readonly #maxCookies: number;
  #size = 0;
  #serial = 0;

  constructor(options?: CookieJarOptions) {
    checkJarOptions(options);
    this.#maxCookies = countOption('maxCookies', options?.maxCookies, MAX_COOKIES);
  }

  /** Reads a cookies.txt. Bad lines are listed in `skipped`; any other kind of file is `DECODE`. */
  static async load(file: string, options?: CookieJarOptions): Promise<CookieJar> {
    checkJarOptions(options);
    const bytes = await fs.promises.readFile(file).catch((error) => {
      throw fileError(error, 'read', file);
    });
    const skipped: SkippedLine[] = [];
    const cookies = parseCookies(bytes, file, (line) => skipped.push(line));
    // The default bound is for peers: it must not cut down a file that the user brought.
    const jar = new CookieJar({ maxCookies: options?.maxCookies ?? cookies.length + MAX_COOKIES });
    for (const cookie of cookies) {
      cookie.hostOnly ||= isPublicSuffix(cookie.domain);
      jar.#put(cookie);
    }
    return Object.assign(jar, { skipped });
  }

  /** Replaces `file` in one step with a cookies.txt that only its owner can read. */
  async save(file: string, options?: { session?: boolean }): Promise<void> {
    checkSaveOptions(options);
    const text = formatCookies([...this].filter((cookie) => options?.session || !cookie.session));
    const sink = await FileSink.replacing(file, 0o600);
    sink.write(Buffer.from(text, 'latin1'));
    await sink.commit();
  }

  /** Takes Set-Cookie values as received from `url`. A bad one is ignored. */
  store(url: string | URL, setCookie: string | string[]): void {
    const from = urlOf(url);
    for (const text of [setCookie].flat()) {
      const init =
        typeof text === 'string' && text.length <= MAX_COOKIE_BYTES
          ? parseSetCookie(text)
          : undefined;
      const cookie = init && cookieFrom(from, init);
      if (typeof cookie === 'object' && this.#maySet(from, cookie)) this.#put(cookie);
    }
  }

  /** Sets a cookie as if `url` had. One that a server could not set is `INVALID_ARGUMENT`. */
  set(url: string | URL, cookie: CookieInit): void {
    if (typeof cookie !== 'object' || !cookie) throw wrongValue('cookie', 'an object', cookie);
    checkCookie(cookie);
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
    this.#secured.clear();
    this.#size = 0;
  }

  /** The cookies that have not expired, oldest first. */
  *[Symbol.iterator](): Iterator<Cookie> {
    const entries = [...this.#domains.keys()].flatMap((domain) => this.#live(domain));
    for (const { cookie } of entries.sort((a, b) => a.serial - b.serial)) {
      yield structuredClone(cookie);
    }
  }

  /** RFC 6265bis §5.7: whoever can tamper with plain HTTP must not set or shadow a Secure cookie. */
  #maySet(from: URL, { name, domain, path, secure }: Cookie): boolean {
    if (isSecure(from)) return true;
    if (secure) return false;
    const { domainMatch, pathMatch } = tough();
    return ![...(this.#secured.get(name) ?? [])].some(
      (old) =>
        (domainMatch(domain, old.domain, false) || domainMatch(old.domain, domain, false)) &&
        pathMatch(path, old.path) &&
        !isExpired(old),
    );
  }

  #put(cookie: Cookie): void {
    const entries = this.#domains.get(cookie.domain) ?? new Map<string, Entry>();
    const old = entries.get(keyOf(cookie));
    if (old) this.#unlist(old.cookie);
    else this.#size++;
    if (cookie.secure)
      this.#secured.set(
        cookie.name,
        (this.#secured.get(cookie.name) ?? new Set<Cookie>()).add(cookie),
      );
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
    this.#unlist(cookie);
  }

  #unlist(cookie: Cookie): void {
    const namesakes = this.#secured.get(cookie.name);
    if (namesakes?.delete(cookie) && namesakes.size === 0) this.#secured.delete(cookie.name);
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
    const labels = isIP(host) ? [host] : host.split('.');
    return labels
      .flatMap((_label, index) => this.#live(labels.slice(index).join('.')))
      .filter(
        ({ cookie }) =>
          (!cookie.hostOnly || cookie.domain === host) &&
          (!cookie.secure || isSecure(url)) &&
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

function isSecure(url: URL): boolean {
  return url.protocol === 'https:' || url.protocol === 'wss:';
}

/** §5.3 step 5: such a domain has cookies for itself alone. */
function isPublicSuffix(domain: string): boolean {
  return !isIP(domain) && !tough().getPublicSuffix(domain, { ignoreError: true });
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
  const { defaultPath, domainMatch } = tough();
  const host = hostOf(url);
  const path = init.path?.startsWith('/') ? init.path : defaultPath(url.pathname);
  if (!isDomain(host)) return `"${host}" is not a host`;
  if (!isSendable(name, value, path)) return 'its name, value or path has a forbidden character';
  if (expires !== undefined && !(expires instanceof Date && expires.getTime() <= LAST_TIME)) {
    return 'expires must be a Date before the year 10000';
  }
  let domain = init.domain?.replace(/^\./, '').toLowerCase();
  if (domain && !domainMatch(host, domain, false)) return `${host} is not within ${domain}`;
  if (domain && (isIP(host) || isPublicSuffix(domain))) {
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
