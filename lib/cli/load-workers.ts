// Shares a load run among threads, and adds up what they count.

import { Worker } from 'node:worker_threads';
import { messageOf } from '../../parser/errors.js';
import type { LoadOptions } from '../load/options.js';
import type { Share } from '../load/plan.js';
import { type LoadResult, merge, resultOf, type Tally } from '../load/tally.js';

/** What a thread is started with. */
export interface Job {
  url: string;
  /** Without functions or a signal, which cannot pass between threads. */
  options: LoadOptions;
  script: string | undefined;
  share: Share;
}

export type Order = 'start' | 'stop';
export type Report =
  | { stage: 'warm' }
  | { stage: 'measuring' | 'done'; tally: Tally }
  | { stage: 'failed'; message: string; code: string | undefined };

/** `load`, on `count` threads. They start to measure when the last has warmed up. */
export async function loadInWorkers(
  count: number,
  job: Omit<Job, 'share'>,
  { signal, onProgress }: Pick<LoadOptions, 'signal' | 'onProgress'>,
): Promise<LoadResult> {
  // From dist/bundle, where this runs.
  const file = new URL('./load-worker.js', import.meta.url);
  const workers = Array.from(
    { length: count },
    (_, index) => new Worker(file, { workerData: { ...job, share: { index, count } } }),
  );
  const tell = (order: Order): void => {
    for (const worker of workers) worker.postMessage(order);
  };
  signal?.addEventListener('abort', () => tell('stop'));
  const tallies = new Map<Worker, Tally>();
  const soFar = (): LoadResult => resultOf(merge([...tallies.values()]));
  let warm = 0;
  let running = count;
  /** Those that have reported since `onProgress` was last called. */
  const fresh = new Set<Worker>();

  const follow = (worker: Worker): Promise<void> =>
    new Promise((resolve, reject) => {
      worker.on('error', (error) => reject(new Error(`A worker failed: ${messageOf(error)}`)));
      worker.on('exit', () => reject(new Error('A worker ended before the run did')));
      worker.on('message', (report: Report) => {
        if (report.stage === 'failed') {
          reject(Object.assign(new Error(report.message), { code: report.code }));
        } else if (report.stage === 'warm') {
          if (++warm === count) tell('start');
        } else if (report.stage === 'done') {
          tallies.set(worker, report.tally);
          running--;
          resolve();
        } else {
          tallies.set(worker, report.tally);
          if (fresh.add(worker).size < running) return;
          fresh.clear();
          onProgress?.(soFar());
        }
      });
    });

  try {
    await Promise.all(workers.map(follow));
    return soFar();
  } finally {
    await Promise.all(workers.map((worker) => worker.terminate()));
  }
}
