// Turns a URL into an origin to connect to and a target to ask for.
// Errors never repeat the URL: it may hold credentials.

import { invalidArgument } from '../../../parser/errors.js';
import { checkTarget } from '../../../parser/http/serialize.js';
import { typeName } from '../../../parser/values.js';
import { bareHost } from '../../socket/address.js';
import { basicCredentials } from './fields.js';

export interface Origin {
  /** As `URL.origin` has it. */
  readonly href: string;
  readonly isSecure: boolean;
  /** The value of Host. */
  readonly authority: string;
  /** Without brackets. */
  readonly hostname: string;
  readonly port: number;
  /** 'host:port', for messages and CONNECT. */
  readonly peer: string;
}

/** A URL, less its fragment. */
export interface Place {
  readonly origin: Origin;
  /** The path and the query, or whatever the `target` option has put in their place. */
  readonly target: string;
  /** From the URL's user and password. */
  readonly authorization: string | undefined;
}

/** A path and query that `URL` would leave as they are: no dot segment, nothing to escape. */
const PLAIN_TARGET = /^(?!\/\/)(?:\/(?!\.|%2[eE])[\w.~!$&()*+,;=:@%?-]*)+$/;

export function hrefOf({ origin, target }: Place): string {
  // After the origin, a target such as '@other.test' would name another host.
  return origin.href + (isPath(target) ? target : '/');
}

/** For messages, since a query may hold credentials, and for a file's name. */
export function withoutQuery(url: string): string {
  return url.split('?', 1)[0];
}

/** Whether a target is in origin form (RFC 9112 §3.2.1). */
export function isPath(target: string): boolean {
  return target[0] === '/';
}

export function withTarget(place: Place, target: string): Place {
  return { ...place, target: checkTarget(target) };
}

export function originOf(url: URL): Origin {
  const isSecure = url.protocol === 'https:';
  const port = Number(url.port || (isSecure ? 443 : 80));
  const peer = `${url.hostname}:${port}`;
  const hostname = bareHost(url.hostname);
  return { href: url.origin, isSecure, authority: url.host, hostname, port, peer };
}

/** Not decodeURIComponent, which refuses a stray `%` and bytes that are not UTF-8. */
export function percentDecoded(ascii: string): Buffer {
  const toByte = (_: string, hex: string): string => String.fromCharCode(Number.parseInt(hex, 16));
  return Buffer.from(ascii.replace(/%([\da-f]{2})/gi, toByte), 'latin1');
}

/** Each character, which must be latin1, as `%XX`. */
export function percentEncoded(character: string): string {
  return `%${character.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
}

/** With `secure`, http becomes https before parsing, which would drop an explicit port 80. */
export function parseUrl(text: string, base: string | undefined, secure: boolean): URL {
  // URL would silently drop line breaks, and send a NUL as %00.
  if (/[\0\r\n]/.test(text)) throw invalidArgument('A URL must not hold CR, LF or NUL');
  let url: URL;
  try {
    url = new URL(secure ? text.replace(/^\s*http:/i, 'https:') : text, base);
  } catch {
    const hint = base === undefined ? '; give an absolute one, or set baseUrl' : '';
    throw invalidArgument(`The URL is not valid${hint}`);
  }
  if (url.protocol !== 'http:' && url.protocol !== 'https:') {
    throw invalidArgument('The URL must start with http:// or https://');
  }
  if (secure) url.protocol = 'https:';
  return url;
}

export function placeOf(url: URL): Place {
  const { href, username, password } = url;
  const fragmentAt = href.indexOf('#');
  // `search` would lose the `?` of an empty query.
  const target = href.slice(href.indexOf('/', 8), fragmentAt < 0 ? undefined : fragmentAt);
  const authorization =
    username || password
      ? basicCredentials(percentDecoded(username), percentDecoded(password))
      : undefined;
  return { origin: originOf(url), target, authorization };
}

/** Resolves the URLs of one client. */
export class Locator {
  readonly base: Place | undefined;
  readonly baseUrl: string | undefined;

  /** `inUse` finds an origin that has connections, by its `href`. */
  constructor(
    baseUrl: string | URL | undefined,
    readonly secure: boolean,
    private readonly inUse: (href: string) => Origin | undefined,
  ) {
    if (baseUrl === undefined) return;
    const url = parseUrl(String(baseUrl), undefined, secure);
    this.base = placeOf(url);
    this.baseUrl = url.href;
  }

  locate(url: string | URL): Place {
    if (typeof url === 'string') return this.#plain(url) ?? this.#parsed(url);
    if (url instanceof URL) return this.locate(url.href);
    throw invalidArgument(`The URL must be a string or a URL, not ${typeName(url)}`);
  }

  #parsed(url: string): Place {
    return placeOf(parseUrl(url, this.baseUrl, this.secure));
  }

  // Most URLs are a known origin and a plain path, and `new URL` would be a tenth of the request.
  #plain(url: string): Place | undefined {
    if (url.startsWith('/')) {
      const { base } = this;
      if (base === undefined || !PLAIN_TARGET.test(url)) return undefined;
      return { origin: base.origin, target: url, authorization: base.authorization };
    }
    const pathAt = url.indexOf('/', 8);
    const origin = pathAt < 0 ? undefined : this.inUse(url.slice(0, pathAt));
    if (origin === undefined) return undefined;
    const target = url.slice(pathAt);
    return PLAIN_TARGET.test(target) ? { origin, target, authorization: undefined } : undefined;
  }
}
