// Counts what a load run saw.

import { bands, type Histogram, newHistogram, quantiles } from './histogram.js';

/** What a load run measured. */
export interface LoadResult {
  /** Whole responses, of any status. */
  requests: number;
  requestsPerSecond: number;
  /** Requests that got no whole response, and attempts to reconnect that failed. */
  errors: number;
  /** `errors`, by `WireError.code`. */
  errorCodes: Record<string, number>;
  /** `requests`, by status. */
  statuses: Record<string, number>;
  /** Responses that `check` refused. They are among `requests`, and not among `errors`. */
  failedChecks: number;
  /** With `rate`: requests that fell due, but found no free connection before the end. */
  unsent: number;
  /** A request that timed out or was never sent counts with the time that it had waited. */
  latencyMs: { p50: number; p90: number; p99: number; p999: number; max: number };
  /** The same latencies in bands, each twice as wide as the one before. */
  histogram: { belowMs: number; count: number }[];
  /** The length of the run, without any wait for stragglers after it. */
  elapsedMs: number;
  /** Of responses, heads included, after decryption. */
  bytesRead: number;
  /** Of requests, heads included, before encryption. */
  bytesWritten: number;
}

const SUMS = ['failedChecks', 'unsent', 'bytesRead', 'bytesWritten'] as const;

/** Plain data, so that it can pass between threads. */
export interface Tally
  extends Pick<LoadResult, (typeof SUMS)[number] | 'errorCodes' | 'elapsedMs'> {
  statuses: Float64Array;
  latencies: Histogram;
}

export function newTally(): Tally {
  return {
    failedChecks: 0,
    unsent: 0,
    bytesRead: 0,
    bytesWritten: 0,
    errorCodes: {},
    elapsedMs: 0,
    statuses: new Float64Array(1000),
    latencies: newHistogram(),
  };
}

export function countErrors(tally: Tally, code: string, count: number): void {
  if (count > 0) tally.errorCodes[code] = (tally.errorCodes[code] ?? 0) + count;
}

/** What runs that started together saw in all. */
export function merge(tallies: Tally[]): Tally {
  const all = newTally();
  for (const tally of tallies) {
    for (const name of SUMS) all[name] += tally[name];
    for (const [code, count] of Object.entries(tally.errorCodes)) countErrors(all, code, count);
    for (const name of ['statuses', 'latencies'] as const) {
      all[name] = all[name].map((count, at) => count + tally[name][at]);
    }
    all.elapsedMs = Math.max(all.elapsedMs, tally.elapsedMs);
  }
  return all;
}

export function resultOf(tally: Tally): LoadResult {
  const { statuses, errorCodes, latencies, elapsedMs } = tally;
  const requests = statuses.reduce((sum, count) => sum + count, 0);
  const [p50, p90, p99, p999, max] = quantiles(latencies, [500, 900, 990, 999, 1000]);
  return {
    requests,
    requestsPerSecond: requests && (requests * 1000) / elapsedMs,
    errors: Object.values(errorCodes).reduce((sum, count) => sum + count, 0),
    errorCodes: { ...errorCodes },
    statuses: Object.fromEntries([...statuses.entries()].filter(([, count]) => count > 0)),
    failedChecks: tally.failedChecks,
    unsent: tally.unsent,
    latencyMs: { p50, p90, p99, p999, max },
    histogram: bands(latencies),
    elapsedMs,
    bytesRead: tally.bytesRead,
    bytesWritten: tally.bytesWritten,
  };
}
