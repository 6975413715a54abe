// One turn of the event loop. At its end every small read is delivered, in steps if there are many.
// Then every small write is sent, and only then does a peer's silence begin.

import { atTurnEnd, now } from './loop.js';

let turns = 0;

export class Turn {
  /** Tells it from the turns around it. */
  readonly mark = ++turns & 0x3fffffff;
  readonly startedAt = now();
  endedAt = Infinity;
  /** How many handlers have started in it. */
  handlers = 0;
  /** How many of its steps have yet to end. */
  steps = 0;
}

/** The socket layer's work at the end of a turn. */
export const turnWork = { deliver(_isLast: boolean): void {}, send(): void {} };

let current: Turn | undefined;

/** The turn that is under way. Asking sees to it that it ends. */
export function thisTurn(): Turn {
  if (current !== undefined) return current;
  current = new Turn();
  addStep(current);
  return current;
}

/** One more call of `turnWork.deliver`, after the promises and ticks of the one before. */
export function addStep(turn: Turn): void {
  turn.steps++;
  // Two callbacks, so that promises settle in between and async handlers' replies leave too.
  atTurnEnd(deliver);
  atTurnEnd(end);
}

function deliver(): void {
  turnWork.deliver(current?.steps === 1);
}

function end(): void {
  const turn = current as Turn;
  if (--turn.steps > 0) return;
  current = undefined;
  turnWork.send();
  turn.endedAt = now();
}
