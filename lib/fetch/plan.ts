// Reads the arguments of a call, and decides whether it is an ordinary one. What is in any way
// wrong is not ordinary, so every refusal is Node's own.

import type { Field } from '../client/call/fields.js';
import type { Place } from '../client/call/url.js';
import type { Kit } from '../http/web/fetched-response.js';
import type { RequestState } from '../http/web/undici.js';
import { isTlsPatched } from './bystanders.js';
import { type Content, contentOf, contentOfRequest } from './content.js';
import { fieldValue, givenFields, keptFields, withField } from './fields.js';
import { isBadPort, isLeftToNode, locator } from './route.js';

/** A call that is ours to make. A redirect changes it. */
export interface Plan {
  readonly undici: Kit;
  method: string;
  place: Place;
  /** The caller's, and the type of the body. */
  fields: readonly Field[];
  content: Content | undefined;
  readonly cache: string;
  readonly redirect: string;
  readonly signal: AbortSignal | undefined;
  /** A Request's signal follows the caller's only while the Request lives. */
  readonly input: unknown;
}

type Init = RequestInit & { cache?: string; priority?: string };

const NO_INIT: Init = {};
const METHODS = new Map<unknown, string>([
  ['PATCH', 'PATCH'],
  ...['GET', 'HEAD', 'POST', 'PUT', 'DELETE', 'OPTIONS'].flatMap((method): [string, string][] => [
    [method, method],
    [method.toLowerCase(), method],
  ]),
]);
const CACHE = new Set(['default', 'no-store', 'reload', 'no-cache', 'force-cache']);
const REDIRECT = new Set(['follow', 'manual', 'error']);
// With no origin and no referrer, Node acts on none of these.
const CREDENTIALS = new Set(['omit', 'same-origin', 'include']);
const PRIORITY = new Set(['auto', 'high', 'low']);
const REFERRER = new Set(['', 'about:client']);
const REFERRER_POLICY = new Set([
  '',
  'no-referrer',
  'no-referrer-when-downgrade',
  'same-origin',
  'origin',
  'strict-origin',
  'origin-when-cross-origin',
  'strict-origin-when-cross-origin',
  'unsafe-url',
]);

function isAmong(allowed: Set<string>, value: string | undefined): boolean {
  return value === undefined || allowed.has(value);
}

/** The name of an option that only Node can honour or refuse, if there is one. */
function oddOption(init: Init): string | undefined {
  if (init.dispatcher !== undefined) return 'dispatcher';
  if (init.integrity !== undefined && init.integrity !== '') return 'integrity';
  if (init.mode !== undefined && init.mode !== 'cors') return 'mode';
  if (init.window !== undefined) return 'window';
  if (init.duplex !== undefined && init.duplex !== 'half') return 'duplex';
  if (!isAmong(CACHE, init.cache)) return 'cache';
  if (!isAmong(REDIRECT, init.redirect)) return 'redirect';
  if (!isAmong(CREDENTIALS, init.credentials)) return 'credentials';
  if (!isAmong(PRIORITY, init.priority)) return 'priority';
  if (!isAmong(REFERRER, init.referrer)) return 'referrer';
  return isAmong(REFERRER_POLICY, init.referrerPolicy) ? undefined : 'referrerPolicy';
}

/** The plan, or why the call is Node's. Only once it is ours is a body touched. */
export function planOf(undici: Kit, input: unknown, init: Init | undefined): Plan | string {
  try {
    return read(undici, input, init ?? NO_INIT);
  } catch {
    return 'its arguments are not valid, or its URL is not http or https';
  }
}

function read(undici: Kit, input: unknown, init: Init): Plan | string {
  if (typeof init !== 'object') return 'its options are not an object';
  const odd = init === NO_INIT ? undefined : oddOption(init);
  if (odd) return `its option ${odd}`;
  let request: RequestState | undefined;
  let { signal } = init;
  if (typeof input !== 'string' && !(input instanceof URL)) {
    if (!(input instanceof undici.Request)) return 'its input is no string, URL or Request';
    request = undici.getRequestState(input);
    if (undici.getRequestDispatcher(input)) return 'its Request has a dispatcher';
    const { referrer } = request;
    const hasReferrer = typeof referrer !== 'string' && !REFERRER.has(referrer.href);
    if (request.mode !== 'cors' || request.integrity || hasReferrer) {
      return 'its Request has a mode, an integrity or a referrer';
    }
    if (signal === undefined) signal = Reflect.get(undici.Request.prototype, 'signal', input);
  }
  if (signal != null && (!(signal instanceof AbortSignal) || signal.aborted)) {
    return 'its signal has fired, or is no AbortSignal';
  }

  const href = request ? request.url.href : `${input}`;
  // Whether this `?` is sent differs between versions of Node.
  if (href.endsWith('?#')) return 'its URL is unusual';
  const place = locator.locate(href);
  const { origin } = place;
  if (place.authorization || isBadPort(undici, origin))
    return 'its URL has credentials or a bad port';
  if (origin.isSecure && isTlsPatched()) return 'node:tls is patched';
  if (origin.isSecure && isLeftToNode(origin)) return 'its server speaks HTTP/2';
  const { method: given = request?.method ?? 'GET', headers, body } = init;
  const method = METHODS.get(given);
  if (method === undefined) return 'its method is unusual';
  let fields =
    request && headers === undefined
      ? keptFields(request.headersList)
      : givenFields(undici, headers);
  if (fields === undefined) return 'its headers are unusual';

  let content: Content | undefined;
  if (body != null || request?.body) {
    const { keepalive = request?.keepalive } = init;
    const mayStream = !keepalive && (body == null || init.duplex !== undefined);
    if (method === 'GET' || method === 'HEAD') return 'its method takes no body';
    content =
      body == null
        ? contentOfRequest(request?.body, mayStream)
        : contentOf(undici, body, mayStream);
    if (content === undefined) return 'its body is unusual';
    if (content.type && fieldValue(fields, 'content-type') === undefined) {
      fields = withField(fields, 'content-type', content.type);
    }
  }
  const declared = fieldValue(fields, 'content-length');
  const length = content ? content.length : 0;
  const isDropped = method === 'GET' || method === 'HEAD';
  if (declared !== undefined && length !== undefined && !isDropped && +declared !== length) {
    return 'its Content-Length is wrong';
  }
  content?.claim?.();
  const { cache = request?.cache ?? 'default', redirect = request?.redirect ?? 'follow' } = init;
  signal ??= undefined;
  return { undici, method, place, fields, content, cache, redirect, signal, input };
}
