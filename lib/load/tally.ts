// Counts what a load run saw.

import { createHistogram } from 'node:perf_hooks';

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
  /** With `rate`: requests that fell due, but found no free connection before the end. */
  unsent: number;
  /** A request that timed out or was never sent counts with the time that it had waited. */
  latencyMs: { p50: number; p90: number; p99: number; p999: number; max: number };
  /** The same latencies in bands, each twice as wide as the one before. */
  histogram: { belowMs: number; count: number }[];
  /** From the first request to the end of the run or the last response. */
  elapsedMs: number;
}

export class Tally {
  unsent = 0;
  readonly #statuses = new Float64Array(1000);
  readonly #errorCodes: Record<string, number> = {};
  /** In microseconds, to three digits. */
  readonly #latencies = createHistogram();
  /** By the bit length of the microseconds. */
  readonly #bands = new Float64Array(33);

  response(status: number, latencyMs: number): void {
    this.#statuses[status]++;
    this.latency(latencyMs);
  }

  latency(milliseconds: number): void {
    const microseconds = Math.min(Math.max(Math.round(milliseconds * 1000), 1), 2 ** 32 - 1);
    this.#latencies.record(microseconds);
    this.#bands[32 - Math.clz32(microseconds)]++;
  }

  error(code: string): void {
    this.#errorCodes[code] = (this.#errorCodes[code] ?? 0) + 1;
  }

  result(elapsedMs: number): LoadResult {
    const sum = (counts: number[]): number => counts.reduce((a, b) => a + b, 0);
    const requests = sum([...this.#statuses]);
    const at = (percent: number): number => this.#latencies.percentile(percent) / 1000;
    const bands = [...this.#bands].map((count, bits) => ({ belowMs: 2 ** bits / 1000, count }));
    const isUsed = ({ count }: { count: number }): boolean => count > 0;
    return {
      requests,
      requestsPerSecond: (requests * 1000) / elapsedMs,
      errors: sum(Object.values(this.#errorCodes)),
      errorCodes: this.#errorCodes,
      statuses: Object.fromEntries([...this.#statuses.entries()].filter(([, count]) => count > 0)),
      unsent: this.unsent,
      latencyMs: { p50: at(50), p90: at(90), p99: at(99), p999: at(99.9), max: at(100) },
      histogram: bands.slice(bands.findIndex(isUsed), bands.findLastIndex(isUsed) + 1),
      elapsedMs,
    };
  }
}
