// What a caller can say about a load run.

import type { Fields } from '../../parser/http/fields.js';
import type { HeadersInit } from '../../parser/http/serialize.js';
import { type Binary, optionChecker } from '../io/arguments.js';
import type { TlsOptions } from '../socket/tls/options.js';
import type { LoadResult } from './tally.js';

/** One request of a load run. What it leaves out comes from the URL and the options. */
export interface LoadRequest {
  /** The path and query, sent exactly as given. */
  target?: string;
  method?: string;
  /** Added to the run's `headers`, in place of any with the same name. */
  headers?: HeadersInit;
  body?: string | Binary;
}

/** A whole response, as `check` gets it. It is yours to keep. */
export interface LoadResponse {
  status: number;
  headers: Fields;
  /** As it was sent: a content coding is not undone. */
  body: Buffer;
}

/** What to send, how hard and for how long. */
export interface LoadOptions {
  /** 10 by default. */
  connections?: number;
  /** How long to send for: 10 s, or no limit with `requests`. What is in flight then is awaited. */
  durationMs?: number;
  /** Stops after sending this many. */
  requests?: number;
  /** Sends for this long first, on the same connections, and counts none of it. */
  warmupMs?: number;
  /** Requests in flight on each connection; 1 by default. */
  pipelining?: number;
  /** Requests a second, over all connections. Latency then counts from when a request was due. */
  rate?: number;
  /** GET by default, or POST with a body. */
  method?: string;
  headers?: HeadersInit;
  body?: string | Binary;
  /** Makes each request. `index` counts from 0, through the warm-up too, and never repeats. */
  request?(index: number): LoadRequest;
  /** Judges the response to request `index`. Those that it refuses are `failedChecks`. */
  check?(response: LoadResponse, index: number): boolean;
  /** Called about once a second, after the warm-up. */
  onProgress?(soFar: LoadResult): void;
  /** For an https URL. */
  tls?: TlsOptions;
  /** The longest silence of a connection that owes a response; 20 s by default. */
  timeoutMs?: number;
  /** Ends the run at once, with the result so far. */
  signal?: AbortSignal;
}

export const checkOptions = optionChecker<LoadOptions>('load', {
  connections: true,
  durationMs: true,
  requests: true,
  warmupMs: true,
  pipelining: true,
  rate: true,
  method: true,
  headers: true,
  body: true,
  request: true,
  check: true,
  onProgress: true,
  tls: true,
  timeoutMs: true,
  signal: true,
});
