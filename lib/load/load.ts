// The load generator's one public call.

import type { LoadOptions } from './options.js';
import { planOf } from './plan.js';
import { runLoad } from './run.js';
import { type LoadResult, resultOf } from './tally.js';

/**
 * Sends HTTP/1.1 requests as fast as they are answered, or at a rate, and measures the responses.
 * Rejects if the connections cannot be opened at the start, or if a callback throws. Later failures
 * of connections are counted.
 */
export async function load(url: string | URL, options: LoadOptions = {}): Promise<LoadResult> {
  const plan = planOf(url, options, { index: 0, count: 1 });
  const { onProgress } = plan;
  const tally = await runLoad(plan, {
    signal: options.signal,
    onProgress: onProgress && ((soFar) => onProgress(resultOf(soFar))),
  });
  return resultOf(tally);
}
