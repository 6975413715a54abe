// wirelathe load

import { type LoadResult, load as runLoad } from '../index.js';
import {
  CONNECTION_FLAGS,
  type Command,
  command,
  count,
  fileBytes,
  headerPair,
  milliseconds,
  withScheme,
} from './command.js';
import { formatCount, formatLatency } from './format.js';

const BAR_WIDTH = 40;
const FLAGS = {
  connections: { short: 'c', value: 'N', help: 'connections to keep open (10)' },
  duration: { short: 'd', value: 'SECONDS', help: 'how long to send for (10); also 500ms or 2m' },
  requests: { short: 'n', value: 'N', help: 'stop sooner, after this many requests' },
  pipelining: { short: 'p', value: 'N', help: 'requests in flight on each connection (1)' },
  rate: {
    short: 'R',
    value: 'N',
    help: 'requests a second; latency counts from when each was due',
  },
  request: { short: 'X', value: 'METHOD', help: 'GET by default, or POST with a body' },
  body: { value: 'FILE', help: 'send this file with each request' },
  ...CONNECTION_FLAGS,
  json: { help: 'print the result as JSON' },
} as const;

export const load: Command = command('load URL', FLAGS, async ([url], values, signal) => {
  const result = await runLoad(withScheme(url), {
    connections: count('connections', values.connections),
    durationMs: milliseconds('duration', values.duration),
    requests: count('requests', values.requests),
    pipelining: count('pipelining', values.pipelining),
    rate: count('rate', values.rate),
    method: values.request,
    headers: values.header?.map(headerPair),
    body: fileBytes(values.body),
    tls: { insecure: values.insecure, ca: fileBytes(values.cacert) },
    timeoutMs: milliseconds('timeout', values.timeout),
    signal,
  });
  const { requests, requestsPerSecond, errors, statuses, latencyMs, unsent } = result;
  const json = { requests, requestsPerSecond, errors, statuses, latencyMs };
  console.log(values.json ? JSON.stringify(json) : report(result));
  if (unsent > 0) {
    console.error(
      `wirelathe: The rate was not kept: ${formatCount(unsent)} requests were never sent`,
    );
  }
  signal.throwIfAborted();
  if (requests === 0) throw new Error(`No request was answered (${tallied(result.errorCodes)})`);
});

function tallied(counts: Record<string, number>): string {
  const pairs = Object.entries(counts).map(([name, times]) => `${name} × ${formatCount(times)}`);
  return pairs.join(', ') || 'none';
}

function report(result: LoadResult): string {
  const { requests, requestsPerSecond, elapsedMs, histogram } = result;
  const latencies = Object.entries(result.latencyMs).map(
    ([name, time]) => `${name.replace('p999', 'p99.9')} ${formatLatency(time)}`,
  );
  const most = Math.max(...histogram.map((band) => band.count));
  const bars = histogram.map((band) => {
    const bar = '#'.repeat(Math.ceil((band.count / most) * BAR_WIDTH)).padEnd(BAR_WIDTH);
    return `  < ${formatLatency(band.belowMs).padStart(7)}  ${bar}  ${formatCount(band.count)}`;
  });
  return [
    `Requests  ${formatCount(requests)} in ${formatLatency(elapsedMs)}, ${formatCount(requestsPerSecond)} a second`,
    `Statuses  ${tallied(result.statuses)}`,
    `Errors    ${tallied(result.errorCodes)}`,
    `Latency   ${latencies.join(', ')}`,
    '',
    ...bars,
  ].join('\n');
}
