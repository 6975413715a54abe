// Checks the options of a load run, and puts them in the form that the run uses.

import { callbackError, invalidArgument } from '../../parser/errors.js';
import { wrongValue } from '../../parser/values.js';
import { Context } from '../io/loop/context.js';
import { checkWait, DEFAULT_TIMEOUT_MS, durationOption, ignore } from '../io/loop/wait.js';
import type { ConnectOptions } from '../socket/connect.js';
import { type Message, Messages } from './messages.js';
import { checkOptions, type LoadOptions, type LoadResponse } from './options.js';
import type { LoadResult } from './tally.js';

/** Far above what one core can send. Each request that falls due costs a little, sent or not. */
const MAX_RATE = 10_000_000;
export const DEFAULT_CONNECTIONS = 10;

/** Of a run that `count` threads share, every `count`th connection and request from `index` on. */
export interface Share {
  index: number;
  count: number;
}

export interface Plan {
  endpoint: ConnectOptions;
  share: Share;
  /** Those of this share. `requests` and `rate` are the whole run's. */
  connections: number;
  durationMs: number;
  warmupMs: number;
  requests: number;
  pipelining: number;
  rate: number | undefined;
  timeoutMs: number;
  messageFor(index: number): Message;
  check: ((response: LoadResponse, index: number) => unknown) | undefined;
  onProgress: ((soFar: LoadResult) => void) | undefined;
}

export function planOf(address: string | URL, options: LoadOptions, share: Share): Plan {
  const url = URL.canParse(String(address)) ? new URL(address) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw invalidArgument('The URL must start with http:// or https://');
  }
  if (url.username || url.password) {
    throw invalidArgument('Give credentials in an Authorization field, not in the URL');
  }
  if (typeof options !== 'object' || !options) throw wrongValue('options', 'an object', options);
  checkOptions(options);
  const { rate, warmupMs = 0 } = options;
  if (rate !== undefined && !(rate > 0 && rate <= MAX_RATE)) {
    throw wrongValue('rate', `above 0 and at most ${MAX_RATE}`, rate);
  }
  if (!Number.isFinite(warmupMs) || warmupMs < 0) {
    throw wrongValue('warmupMs', 'a number, 0 or more', warmupMs);
  }
  const timeoutMs = checkWait(options, DEFAULT_TIMEOUT_MS, { doing: () => 'starting a load' });
  const connections = positive('connections', options.connections, DEFAULT_CONNECTIONS);
  const requests = positive('requests', options.requests, Infinity);
  const messages = new Messages(url, options);
  const request = guarded('request', options.request, options);
  const check = guarded('check', options.check, options);
  const isSecure = url.protocol === 'https:';
  return {
    endpoint: {
      host: url.hostname,
      port: Number(url.port || (isSecure ? 443 : 80)),
      tls: isSecure && (options.tls ?? true),
      timeoutMs,
    },
    share,
    connections: Math.ceil((connections - share.index) / share.count),
    durationMs: durationOption(
      'durationMs',
      options.durationMs,
      requests === Infinity ? 10_000 : Infinity,
    ),
    warmupMs,
    requests,
    pipelining: positive('pipelining', options.pipelining, 1),
    rate,
    timeoutMs,
    messageFor: request
      ? (index) => messages.vary(atOnce('request', request(index)))
      : () => messages.fixed,
    check: check && ((response, index) => atOnce('check', check(response, index))),
    onProgress: guarded('onProgress', options.onProgress, options),
  };
}

function positive(name: string, value: number | undefined, fallback: number): number {
  if (value === undefined) return fallback;
  if (Number.isSafeInteger(value) && value >= 1) return value;
  throw wrongValue(name, 'a whole number, 1 or more', value);
}

/** `callback` as a method of `options`, in the context that is current now. It throws CALLBACK. */
function guarded<A extends unknown[], R>(
  name: string,
  callback: ((...args: A) => R) | undefined,
  options: LoadOptions,
): ((...args: A) => R) | undefined {
  if (callback === undefined) return undefined;
  if (typeof callback !== 'function') throw wrongValue(name, 'a function', callback);
  const context = new Context();
  return (...args) => {
    try {
      return context.runInAsyncScope(callback as (...args: unknown[]) => R, options, ...args);
    } catch (thrown) {
      throw callbackError(thrown, name);
    }
  };
}

/** A promise would pass for an empty request, or for a check that holds. */
function atOnce<T>(name: string, result: T): T {
  const promise = result as PromiseLike<unknown> | undefined;
  if (typeof promise?.then !== 'function') return result;
  promise.then(ignore, ignore);
  throw invalidArgument(`${name} must return its result at once, not a promise`);
}
