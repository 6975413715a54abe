// Hands requests to the lanes in turn as they fall due, and tells idle lanes of the end.

import { now, Timer } from '../io/loop/clock.js';
import { atTurnEnd } from '../io/loop/loop.js';
import type { Lane } from './lane.js';
import type { Schedule } from './schedule.js';

/** Timers are a millisecond late, which would count as latency. A shorter wait polls instead. */
const POLL_MS = 2;
const LONGEST_SLEEP_MS = 50;

export function pace(lanes: Lane[], schedule: Schedule, hasRate: boolean): void {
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
    const nextAt = hasRate ? Math.min(schedule.nextAt, schedule.endsAt) : schedule.endsAt;
    if (nextAt > time && nextAt - time < POLL_MS) atTurnEnd(tick);
    else timer.start(Math.min(Math.max(nextAt - time - POLL_MS, 1), LONGEST_SLEEP_MS));
  };
  const timer = new Timer({ onTimeout: tick });
  tick();
}
