// The options of a call, checked and with their defaults filled in.

import { countOption, wrongValue } from '../../../parser/values.js';
import { DEFAULT_TIMEOUT_MS, durationOption } from '../../io/loop/wait.js';
import type { RequestOptions } from '../options.js';

/** What governs one call. A call without options shares its client's. */
export interface Settings {
  readonly timeoutMs: number;
  /** Whether the caller chose `timeoutMs`; only then does it bind an iterator. */
  readonly hasTimeout: boolean;
  readonly deadlineMs: number;
  readonly signals: readonly AbortSignal[];
  readonly isBare: boolean;
  readonly followRedirects: boolean;
  readonly maxRedirects: number;
  readonly decompress: boolean;
  readonly expectContinue: boolean;
  readonly maxBodyBytes: number | undefined;
  readonly errorData: boolean;
  readonly onProgress: RequestOptions['onProgress'];
  readonly onHead: RequestOptions['onHead'];
  // No option sets the rest. They are where a `fetch` differs from the client's own calls.
  /** In place of `timeoutMs`, until the connection is made and secured. */
  readonly connectTimeoutMs?: number;
  /** In place of the default, for a client that was given no `maxConnections`. */
  readonly maxConnections?: number;
  /** Credentials stay behind once a redirect has left their origin, even if another leads back. */
  readonly forgetsCredentials?: boolean;
  /** In place of `keepAliveMs`, as the most that a server's Keep-Alive field is granted. */
  readonly maxKeepAliveMs?: number;
  /** The rest of an upload is dropped once the response is complete, even after a 2xx. */
  readonly endsWithResponse?: boolean;
}

export const DEFAULT_SETTINGS: Settings = {
  timeoutMs: DEFAULT_TIMEOUT_MS,
  hasTimeout: false,
  deadlineMs: Infinity,
  signals: [],
  isBare: false,
  followRedirects: true,
  maxRedirects: 20,
  decompress: true,
  expectContinue: false,
  maxBodyBytes: undefined,
  errorData: false,
  onProgress: undefined,
  onHead: undefined,
};

export function layerSettings(base: Settings, options: RequestOptions): Settings {
  const { signal, maxBodyBytes } = options;
  if (signal !== undefined && typeof signal?.addEventListener !== 'function') {
    throw wrongValue('signal', 'an AbortSignal', signal);
  }
  return {
    timeoutMs: durationOption('timeoutMs', options.timeoutMs, base.timeoutMs),
    hasTimeout: base.hasTimeout || options.timeoutMs !== undefined,
    deadlineMs: durationOption('deadlineMs', options.deadlineMs, base.deadlineMs),
    signals: signal === undefined ? base.signals : [...base.signals, signal],
    isBare: base.isBare,
    followRedirects: options.followRedirects ?? base.followRedirects,
    maxRedirects: countOption('maxRedirects', options.maxRedirects, base.maxRedirects),
    decompress: options.decompress ?? base.decompress,
    expectContinue: options.expectContinue ?? base.expectContinue,
    maxBodyBytes:
      maxBodyBytes === undefined ? base.maxBodyBytes : countOption('maxBodyBytes', maxBodyBytes, 0),
    errorData: options.errorData ?? base.errorData,
    onProgress: callbackOption('onProgress', options.onProgress) ?? base.onProgress,
    onHead: callbackOption('onHead', options.onHead) ?? base.onHead,
  };
}

function callbackOption<T>(name: string, value: T | undefined): T | undefined {
  if (value === undefined || typeof value === 'function') return value;
  throw wrongValue(name, 'a function', value);
}
