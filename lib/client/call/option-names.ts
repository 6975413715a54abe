// The names of the client's options, so that none is ignored in silence.

import { isDeepStrictEqual } from 'node:util';
import { invalidArgument } from '../../../parser/errors.js';
import { type OptionNames, optionChecker } from '../../io/arguments.js';
import type { ClientOptions, RequestOptions } from '../options.js';

type ClientOnly = Omit<ClientOptions, keyof RequestOptions>;
export type OptionCheck = (options: RequestOptions) => void;

const REQUEST: OptionNames<RequestOptions> = {
  method: true,
  target: true,
  headers: true,
  body: true,
  json: true,
  contentType: true,
  bodyEncoding: true,
  auth: true,
  userAgent: true,
  noCache: true,
  bare: true,
  followRedirects: true,
  maxRedirects: true,
  decompress: true,
  expectContinue: true,
  maxBodyBytes: true,
  timeoutMs: true,
  deadlineMs: true,
  signal: true,
  errorData: true,
  onProgress: true,
  onHead: true,
};

const CLIENT_ONLY: OptionNames<ClientOnly> = {
  baseUrl: true,
  version: true,
  tls: true,
  secure: true,
  cookies: true,
  proxy: true,
  maxConnections: true,
  pipelining: true,
  keepAliveMs: true,
  maxInterimResponses: true,
  preferIPv6: true,
  localAddress: true,
  lookup: true,
  socketPath: true,
  strict: true,
  maxHeadBytes: true,
  maxFields: true,
  maxChunkLineBytes: true,
};
const CLIENT_ONLY_NAMES = new Set(Object.keys(CLIENT_ONLY));

/** Ignoring one of these would send a request another way, or less protected, than was meant. */
const ROUTING = ['proxy', 'tls', 'secure', 'socketPath', 'lookup', 'localAddress'];
const warned = new Set<string>();

/** Warns of names that are neither a client's, a request's, nor among the `extra` ones of `call`. */
export function checkerFor<Options>(
  call: string,
  extra?: OptionNames<Omit<Options, keyof RequestOptions>>,
): OptionCheck {
  return optionChecker<RequestOptions>(call, { ...REQUEST, ...extra, ...CLIENT_ONLY });
}

/** A request may repeat an option of its client's connections, but cannot change it. */
export function checkPlacement(request: ClientOnly, client: ClientOnly): void {
  for (const key in request) {
    if (!CLIENT_ONLY_NAMES.has(key)) continue;
    const name = key as keyof ClientOnly;
    if (request[name] === undefined || isSame(request[name], client[name])) continue;
    const message = `${name} is an option of the client, not of one request: give it to new HttpClient`;
    if (ROUTING.includes(name)) throw invalidArgument(message);
    if (warned.has(name)) continue;
    warned.add(name);
    process.emitWarning(message, { type: 'WirelatheWarning', code: 'WIRELATHE_UNKNOWN_OPTION' });
  }
}

function isSame(one: unknown, other: unknown): boolean {
  const isUnset = (value: unknown): boolean => !value || isDeepStrictEqual(value, {});
  return one === other || (isUnset(one) && isUnset(other)) || isDeepStrictEqual(one, other);
}
