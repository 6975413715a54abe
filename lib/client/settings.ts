// Options, checked and with their defaults filled in.

import { countOption, invalidArgument } from '../../parser/errors.js';
import { ResponseParser } from '../../parser/http/response.js';
import type { ResponseParserOptions } from '../../parser/http/types.js';
import { DEFAULT_TIMEOUT_MS, durationOption, ignore } from '../io/wait.js';
import type { ClientOptions, HttpVersion, RequestOptions } from './options.js';
import { type ProxyChooser, proxyChooser } from './proxy.js';

/** What governs one call. A call without options shares its client's. */
export interface Settings {
  readonly timeoutMs: number;
  /** Whether the caller chose `timeoutMs`; only then does it bind an iterator. */
  readonly hasTimeout: boolean;
  readonly deadlineMs: number;
  readonly signals: readonly AbortSignal[];
  readonly followRedirects: boolean;
  readonly maxRedirects: number;
  readonly decompress: boolean;
  readonly expectContinue: boolean;
  readonly maxBodyBytes: number | undefined;
  readonly errorData: boolean;
  readonly onProgress: RequestOptions['onProgress'];
  readonly onHead: RequestOptions['onHead'];
}

export const DEFAULT_SETTINGS: Settings = {
  timeoutMs: DEFAULT_TIMEOUT_MS,
  hasTimeout: false,
  deadlineMs: Infinity,
  signals: [],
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
    throw invalidArgument('signal must be an AbortSignal');
  }
  return {
    timeoutMs: durationOption('timeoutMs', options.timeoutMs, base.timeoutMs),
    hasTimeout: base.hasTimeout || options.timeoutMs !== undefined,
    deadlineMs: durationOption('deadlineMs', options.deadlineMs, base.deadlineMs),
    signals: signal === undefined ? base.signals : [...base.signals, signal],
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
  throw invalidArgument(`${name} must be a function`);
}

/** What governs a client's connections. */
export interface Network
  extends Pick<ClientOptions, 'tls' | 'preferIPv6' | 'localAddress' | 'lookup' | 'socketPath'> {
  readonly version: HttpVersion;
  readonly proxyFor: ProxyChooser | undefined;
  readonly maxConnections: number;
  readonly pipelining: number;
  readonly keepAliveMs: number;
  readonly maxInterimResponses: number;
  readonly parser: ResponseParserOptions;
}

export function networkOf(options: ClientOptions): Network {
  const { version = '1.1', tls, preferIPv6, localAddress, lookup, socketPath, proxy } = options;
  if (version !== '1.0' && version !== '1.1' && version !== '2') {
    throw invalidArgument("version must be '1.0', '1.1' or '2'");
  }
  if (socketPath !== undefined && proxy && proxy !== 'system') {
    throw invalidArgument('Give socketPath or proxy, not both');
  }
  const { maxHeadBytes, maxFields, maxChunkLineBytes, strict } = options;
  const parser = { maxHeadBytes, maxFields, maxChunkLineBytes, lenient: !strict };
  // The parser checks its own limits, and should do so before any connection is made.
  new ResponseParser({ onHead: ignore }, parser);
  return {
    version,
    tls,
    preferIPv6,
    localAddress,
    lookup,
    socketPath,
    proxyFor: proxy && socketPath === undefined ? proxyChooser(proxy) : undefined,
    maxConnections: atLeastOne('maxConnections', options.maxConnections, 256),
    pipelining: atLeastOne('pipelining', options.pipelining, 1),
    keepAliveMs: durationOption('keepAliveMs', options.keepAliveMs, 30_000),
    maxInterimResponses: countOption('maxInterimResponses', options.maxInterimResponses, 32),
    parser,
  };
}

function atLeastOne(name: string, value: number | undefined, fallback: number): number {
  if (value === 0) throw invalidArgument(`${name} must be at least 1`);
  return countOption(name, value, fallback);
}
