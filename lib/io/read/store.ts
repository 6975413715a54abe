// The one pump from incoming bytes to a file.

import type { FileSink } from '../files/sink.js';
import { ProgressMeter, type Transfer } from '../loop/progress.js';
import { checkWait } from '../loop/wait.js';
import { EolConverter } from './eol.js';
import { unexpectedEnd } from './errors.js';
import type { Inflow } from './inflow.js';

export interface StorePlan extends Transfer {
  /** Exactly this many bytes; by default all, to the end of stream. */
  length?: number;
  /** For progress, when the stream's size is known but `length` is not needed to stop. */
  total?: number;
  convertEol?: boolean;
}

/** Commits the file and returns the count of bytes read, or aborts it and throws. */
export async function store(
  inflow: Inflow,
  open: () => Promise<FileSink>,
  plan: StorePlan,
  fallbackMs: number,
): Promise<number> {
  const timeoutMs = inflow.check(plan, fallbackMs);
  // Opening would truncate a file that nothing can be stored in.
  if (inflow.failure && inflow.queue.length === 0 && inflow.isSettled) throw inflow.failure;
  const { length = Infinity } = plan;
  const eol = plan.convertEol ? new EolConverter() : undefined;
  const meter = ProgressMeter.for(plan, 'receive', plan.length ?? plan.total);
  return inflow.hold(async (throwIfCanceled) => {
    const file = await open();
    file.onFailure = () => inflow.stopConsuming();
    let stored = 0;
    let failure: unknown;
    const sink = (view: Buffer): number => {
      const part = view.length > length - stored ? view.subarray(0, length - stored) : view;
      stored += part.length;
      const hasRoom = file.write(eol ? eol.convert(part) : part);
      try {
        meter?.add(part.length);
      } catch (error) {
        // Thrown from here, it would leave the stored bytes to be read a second time.
        failure = error;
      }
      if (!hasRoom || stored === length || failure) inflow.stopConsuming();
      return part.length;
    };
    try {
      for (;;) {
        throwIfCanceled();
        checkWait(plan, fallbackMs, inflow);
        if (stored === length || inflow.exhausted) break;
        await inflow.consume(sink, timeoutMs, plan);
        if (failure) throw failure;
        await file.ready();
      }
      if (stored < length && length !== Infinity) throw unexpectedEnd(inflow, stored, `${length}`);
      meter?.finish();
    } catch (error) {
      await file.abort();
      throw error;
    }
    await file.commit();
    return stored;
  });
}
