// The result of a load run, for people.

import type { LoadResult } from '../index.js';
import { formatBytes, formatClock, formatCount, formatLatency } from './format.js';

const BAR_WIDTH = 40;

type Counts = [name: string, times: number][];

function listed(counts: Counts): string {
  return counts.map(([name, times]) => `${name} × ${formatCount(times)}`).join(', ') || 'none';
}

function faultCounts({ statuses, failedChecks, errorCodes }: LoadResult): Counts {
  const bad = Object.entries(statuses).filter(([status]) => Number(status) >= 400);
  const counts: Counts = bad.map(([status, times]) => [`status ${status}`, times]);
  if (failedChecks > 0) counts.push(['failed check', failedChecks]);
  return counts.concat(Object.entries(errorCodes));
}

/** Statuses of 400 and above, failed checks and errors; undefined if there were none. */
export function faults(result: LoadResult): string | undefined {
  const counts = faultCounts(result);
  return counts.length > 0 ? listed(counts) : undefined;
}

export function liveLine(soFar: LoadResult): string {
  return [
    formatClock(soFar.elapsedMs / 1000),
    `${formatCount(soFar.requests)} requests`,
    `${formatCount(soFar.requestsPerSecond)} a second`,
    `p99 ${formatLatency(soFar.latencyMs.p99)}`,
    faults(soFar) ?? 'no errors',
  ].join('  ');
}

export function summary(result: LoadResult): string {
  const { requests, requestsPerSecond, elapsedMs, histogram } = result;
  const latencies = Object.entries(result.latencyMs).map(
    ([name, time]) => `${name.replace('p999', 'p99.9')} ${formatLatency(time)}`,
  );
  const moved = (bytes: number, how: string): string =>
    `${formatBytes(bytes)} ${how} (${formatBytes(bytes && (bytes * 1000) / elapsedMs)}/s)`;
  const most = Math.max(...histogram.map((band) => band.count));
  const bars = histogram.map((band) => {
    const bar = '#'.repeat(Math.ceil((band.count / most) * BAR_WIDTH)).padEnd(BAR_WIDTH);
    return `  < ${formatLatency(band.belowMs).padStart(7)}  ${bar}  ${formatCount(band.count)}`;
  });
  return [
    `Requests  ${formatCount(requests)} in ${formatLatency(elapsedMs)}, ${formatCount(requestsPerSecond)} a second`,
    `Statuses  ${listed(Object.entries(result.statuses))}`,
    `Errors    ${faults(result) ?? 'none'}`,
    `Latency   ${latencies.join(', ')}`,
    `Bytes     ${moved(result.bytesRead, 'read')}, ${moved(result.bytesWritten, 'written')}`,
    '',
    ...bars,
  ].join('\n');
}
