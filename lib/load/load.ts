// Runs a load: opens the connections, keeps the pace, and gathers the result.

import { now } from '../io/clock.js';
import { unwatchSignal, watchSignal } from '../io/wait.js';
import { connect } from '../socket/connect.js';
import type { Socket } from '../socket/socket.js';
import { Lane } from './lane.js';
import { type LoadOptions, type Plan, planOf } from './plan.js';
import { Schedule } from './schedule.js';
import { type LoadResult, Tally } from './tally.js';

/** Timers are a millisecond late, which would count as latency. A shorter wait polls instead. */
const POLL_MS = 2;
const LONGEST_SLEEP_MS = 50;

/**
 * Sends one HTTP/1.1 request over and over, and measures the responses.
 * Rejects if the connections cannot be opened at the start; later failures are counted.
 */
export async function load(url: string | URL, options: LoadOptions = {}): Promise<LoadResult> {
  const plan = planOf(url, options);
  const { signal } = options;
  const sockets = await connectAll(plan, signal);
  const schedule = new Schedule(plan);
  const tally = new Tally();
  const lanes = sockets.map(() => new Lane(plan, schedule, tally, signal));
  const stopper = {
    onAbort(): void {
      schedule.endsAt = Math.min(schedule.endsAt, now());
      for (const lane of lanes) lane.windDown(now());
    },
  };
  if (signal) watchSignal(signal, stopper);
  const running = Promise.all(lanes.map((lane, index) => lane.run(sockets[index])));
  pace(lanes, schedule, plan);
  await running;
  if (signal) unwatchSignal(signal, stopper);
  const endedAt = now();
  for (const dueAt of schedule.missed()) {
    tally.unsent++;
    tally.latency(endedAt - dueAt);
  }
  return tally.result(endedAt - schedule.startsAt);
}

async function connectAll(plan: Plan, signal: AbortSignal | undefined): Promise<Socket[]> {
  const open = (): Promise<Socket> => connect({ ...plan.endpoint, signal });
  const results = await Promise.allSettled(Array.from({ length: plan.connections }, open));
  const sockets = results.flatMap((result) => ('value' in result ? [result.value] : []));
  const failed = results.find((result) => 'reason' in result);
  if (!failed) return sockets;
  for (const socket of sockets) socket.destroy();
  throw failed.reason;
}

/** Hands requests to the lanes in turn as they fall due, and tells idle lanes of the end. */
function pace(lanes: Lane[], schedule: Schedule, plan: Plan): void {
  let turn = 0;
  const tick = (): void => {
    const time = now();
    for (let refusals = 0; refusals < lanes.length && schedule.nextAt <= time; ) {
      turn = (turn + 1) % lanes.length;
      refusals = lanes[turn].offer(time) ? 0 : refusals + 1;
    }
    if (schedule.isOver(time)) {
      for (const lane of lanes) lane.windDown(time);
      return;
    }
    // A request that is overdue is taken by the first lane that gets a response.
    const nextAt = plan.rate ? Math.min(schedule.nextAt, schedule.endsAt) : schedule.endsAt;
    if (nextAt > time && nextAt - time < POLL_MS) setImmediate(tick);
    else setTimeout(tick, Math.min(Math.max(nextAt - time - POLL_MS, 1), LONGEST_SLEEP_MS));
  };
  tick();
}
