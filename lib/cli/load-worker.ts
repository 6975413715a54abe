// One thread of `wirelathe load --workers`. load-workers.ts starts it.

import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { planOf } from '../load/plan.js';
import { runLoad } from '../load/run.js';
import { importScript } from './load-script.js';
import type { Job, Order, Report } from './load-workers.js';

const port = parentPort as MessagePort;
const report = (message: Report): void => port.postMessage(message);
const stopper = new AbortController();
const started = new Promise<void>((start) => {
  port.on('message', (order: Order) => (order === 'start' ? start() : stopper.abort()));
});

async function work({ url, options, script, share }: Job): Promise<void> {
  const plan = planOf(url, { ...options, ...(await importScript(script)) }, share);
  const tally = await runLoad(plan, {
    signal: stopper.signal,
    onWarm() {
      report({ stage: 'warm' });
      return started;
    },
    onProgress: (tally) => report({ stage: 'measuring', tally }),
  });
  // This thread is stopped once it has reported, and what the script printed would be lost.
  for (const stream of [process.stdout, process.stderr]) {
    await new Promise((resolve) => stream.write('', resolve));
  }
  report({ stage: 'done', tally });
}

work(workerData).catch((error) =>
  report({ stage: 'failed', message: error.message, code: error.code }),
);
