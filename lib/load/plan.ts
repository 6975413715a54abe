// Checks the options of a load run, and writes its one request.

import { countOption, invalidArgument, isBytes } from '../../parser/errors.js';
import {
  type HeadersInit,
  headerPairs,
  serializeRequestHead,
} from '../../parser/http/serialize.js';
import { checkWait, DEFAULT_TIMEOUT_MS, durationOption } from '../io/wait.js';
import type { ConnectOptions } from '../socket/connect.js';
import type { TlsOptions } from '../socket/tls/options.js';

/** Far above what one core can send. Each request that falls due costs a little, sent or not. */
const MAX_RATE = 10_000_000;

/** What to send, how hard and for how long. */
export interface LoadOptions {
  /** 10 by default. */
  connections?: number;
  /** How long to send for: 10 s by default. Requests that are in flight then are awaited. */
  durationMs?: number;
  /** Stops sooner, after sending this many. */
  requests?: number;
  /** Requests in flight on each connection; 1 by default. */
  pipelining?: number;
  /** Requests a second, over all connections. Latency then counts from when a request was due. */
  rate?: number;
  /** GET by default, or POST with a body. */
  method?: string;
  headers?: HeadersInit;
  body?: string | Uint8Array;
  /** For an https URL. */
  tls?: TlsOptions;
  /** The longest silence of a connection that owes a response; 20 s by default. */
  timeoutMs?: number;
  /** Ends the run at once, with the result so far. */
  signal?: AbortSignal;
}

export interface Plan {
  endpoint: ConnectOptions;
  method: string;
  /** The head as latin1. */
  head: string;
  body: Uint8Array | undefined;
  connections: number;
  durationMs: number;
  requests: number;
  pipelining: number;
  rate: number | undefined;
  timeoutMs: number;
}

function positive(name: string, value: number | undefined, fallback: number): number {
  const count = countOption(name, value, fallback);
  if (count >= 1 && (value === undefined || count !== Infinity)) return count;
  throw invalidArgument(`${name} must be a whole number, 1 or more, not ${count}`);
}

export function planOf(address: string | URL, options: LoadOptions): Plan {
  const url = URL.canParse(String(address)) ? new URL(address) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw invalidArgument('The URL must start with http:// or https://');
  }
  if (url.username || url.password) {
    throw invalidArgument('Give credentials in an Authorization field, not in the URL');
  }
  const { rate } = options;
  if (rate !== undefined && !(rate > 0 && rate <= MAX_RATE)) {
    throw invalidArgument(`rate must be above 0 and at most ${MAX_RATE}, not ${rate}`);
  }
  const timeoutMs = checkWait(options, DEFAULT_TIMEOUT_MS, { doing: () => 'starting a load' });
  const body = typeof options.body === 'string' ? Buffer.from(options.body) : options.body;
  if (body !== undefined && !isBytes(body)) {
    throw invalidArgument('body must be a string or a Uint8Array');
  }
  const method = options.method ?? (body ? 'POST' : 'GET');
  const isSecure = url.protocol === 'https:';
  return {
    endpoint: {
      host: url.hostname,
      port: Number(url.port || (isSecure ? 443 : 80)),
      tls: isSecure && (options.tls ?? true),
      timeoutMs,
    },
    method,
    head: headOf(url, method, options.headers ?? [], body?.length),
    body,
    connections: positive('connections', options.connections, 10),
    durationMs: durationOption('durationMs', options.durationMs, 10_000),
    requests: positive('requests', options.requests, Infinity),
    pipelining: positive('pipelining', options.pipelining, 1),
    rate,
    timeoutMs,
  };
}

function headOf(url: URL, method: string, init: HeadersInit, length: number | undefined): string {
  const headers = headerPairs(init);
  const has = (name: string): boolean => headers.some(([given]) => given.toLowerCase() === name);
  if (has('content-length') || has('transfer-encoding')) {
    throw invalidArgument('Content-Length comes from the body: leave the framing fields out');
  }
  if (!has('host')) headers.unshift(['Host', url.host]);
  // RFC 9110 §8.6: a method that expects content declares it even when there is none.
  if (length !== undefined || /^(POST|PUT|PATCH)$/.test(method)) {
    headers.push(['Content-Length', String(length ?? 0)]);
  }
  return serializeRequestHead({ method, target: url.pathname + url.search, headers });
}
