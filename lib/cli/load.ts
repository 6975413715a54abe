// wirelathe load

import { type LoadOptions, type LoadResult, load as runLoad } from '../index.js';
import { DEFAULT_CONNECTIONS } from '../load/plan.js';
import {
  CONNECTION_FLAGS,
  type Command,
  command,
  count,
  fileBytes,
  headerPair,
  milliseconds,
  trustOf,
  UsageError,
  withScheme,
} from './command.js';
import { formatCount } from './format.js';
import { faults, liveLine, summary } from './load-report.js';
import { importScript } from './load-script.js';
import { loadInWorkers } from './load-workers.js';
import { StatusLine } from './progress-bar.js';

const FLAGS = {
  connections: { short: 'c', value: 'N', help: 'connections to keep open (10)' },
  duration: {
    short: 'd',
    value: 'SECONDS',
    help: 'how long to send for (10, or no limit with -n); also 500ms or 2m',
  },
  requests: { short: 'n', value: 'N', help: 'stop after this many requests' },
  warmup: { value: 'SECONDS', help: 'send for this long first, and count none of it' },
  pipelining: { short: 'p', value: 'N', help: 'requests in flight on each connection (1)' },
  rate: {
    short: 'R',
    value: 'N',
    help: 'requests a second; latency counts from when each was due',
  },
  request: { short: 'X', value: 'METHOD', help: 'GET by default, or POST with a body' },
  body: { value: 'FILE', help: 'send this file with each request' },
  script: { value: 'FILE', help: 'a module that exports request(index), check(response) or both' },
  workers: { value: 'N', help: 'threads to share the connections among (1)' },
  ...CONNECTION_FLAGS,
  fail: { help: 'exit with 1 on any error, failed check, or status of 400 and above' },
  json: { help: 'print the result as JSON' },
} as const;

export const load: Command = command('load URL', FLAGS, async ([address], values, signal) => {
  const url = withScheme(address);
  const options: LoadOptions = {
    connections: count('connections', values.connections),
    durationMs: milliseconds('duration', values.duration),
    warmupMs: values.warmup === '0' ? 0 : milliseconds('warmup', values.warmup),
    requests: count('requests', values.requests),
    pipelining: count('pipelining', values.pipelining),
    rate: count('rate', values.rate),
    method: values.request,
    headers: values.header?.map(headerPair),
    body: fileBytes(values.body),
    tls: trustOf(url, values),
    timeoutMs: milliseconds('timeout', values.timeout),
  };
  const workers = count('workers', values.workers) ?? 1;
  const { connections = DEFAULT_CONNECTIONS } = options;
  if (workers > connections) {
    throw new UsageError(`--workers ${workers} needs as many --connections, not ${connections}`);
  }
  const { script } = values;
  const line = process.stderr.isTTY ? new StatusLine() : undefined;
  const watching = {
    signal,
    onProgress: line && ((soFar: LoadResult) => line.draw(liveLine(soFar))),
  };
  if (options.warmupMs) line?.draw('Warming up');
  let result: LoadResult;
  try {
    result =
      workers > 1
        ? await loadInWorkers(workers, { url, options, script }, watching)
        : await runLoad(url, { ...options, ...(await importScript(script)), ...watching });
  } finally {
    line?.finish();
  }
  console.log(values.json ? JSON.stringify(result) : summary(result));
  if (result.unsent > 0) {
    const unsent = formatCount(result.unsent);
    console.error(`wirelathe: The rate was not kept: ${unsent} requests were never sent`);
  }
  signal.throwIfAborted();
  const found = faults(result);
  if (result.requests === 0)
    throw new Error(`No request was answered (${found ?? 'none was sent'})`);
  if (values.fail && found) throw new Error(`The run had errors (${found})`);
});
