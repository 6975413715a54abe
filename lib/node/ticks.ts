// Keeps `process.nextTick` fast, for the whole process. Node's streams call it several times for
// each request.

import { executionAsyncResource } from 'node:async_hooks';

const kept: object[] = [];

/**
 * A full collection at a moment when no tick is queued frees the hidden classes of Node's tick
 * objects. V8 then gives up on `nextTick` for good, and each call costs up to ten times as much
 * (bench case `frameworks`). One tick that stays alive prevents that, if it is made in time.
 */
export function keepTicksFast(): void {
  process.nextTick(() => kept.push(executionAsyncResource()));
}
