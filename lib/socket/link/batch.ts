// Small reads and writes that wait for the end of the turn. A system call evicts our code from the
// processor's caches, so doing the work of many connections between no calls at all is markedly
// cheaper (bench case `server`).

import { now } from '../../io/loop/clock.js';
import { addStep, thisTurn, turnWork } from '../../io/loop/turn.js';

/** Writes that have waited this long leave before anybody else's code is called. */
const LONGEST_WAIT_MS = 1;
/** For `sendOverdue` after a write: long enough that a pause of the process does not split a burst. */
export const WRITER_SLACK_MS = 20;

/** With more at once, a request's objects leave the caches before it is over (bench case `frameworks`). */
const READS_IN_STEP = 32;

export interface Arrival {
  /** `start` and `length` say which bytes are due. */
  deliver(start: number, length: number): void;
}

export interface Departure {
  sendBatch(): void;
}

let arrivals: { to: Arrival; start: number; length: number }[] = [];
let arrivedBytes = 0;
let delivered = 0;
let departures: Departure[] = [];
let overdueAt = Infinity;
/** No handler has run since the last look at the clock, which is a twentieth of a request. */
let isJustChecked = false;
let isDelivering = false;
let isExiting = false;

turnWork.deliver = (isLast) => deliverUpTo(isLast ? Infinity : delivered + READS_IN_STEP);
turnWork.send = () => {
  sendAll();
  // A TLS stream that is resumed gives its bytes outside the poll, perhaps after the delivery.
  if (arrivals.length > 0) thisTurn();
};
process.on('exit', () => {
  isExiting = true;
  sendAll();
});

/** Where the bytes of the last arrival end; 0 when none is waiting. */
export function arrivedTo(): number {
  return arrivedBytes;
}

export function deliverLater(to: Arrival, start: number, length: number): void {
  const turn = thisTurn();
  if (arrivals.length > 0 && arrivals.length % READS_IN_STEP === 0) addStep(turn);
  arrivals.push({ to, start, length });
  arrivedBytes = start + length;
}

/** Also called early, by a connection whose next event must not overtake its bytes. */
export function deliverAll(): void {
  deliverUpTo(Infinity);
}

function deliverUpTo(count: number): void {
  isDelivering = true;
  while (delivered < arrivals.length && delivered < count) {
    const { to, start, length } = arrivals[delivered++];
    sendOverdue();
    isJustChecked = true;
    to.deliver(start, length);
  }
  isDelivering = isJustChecked = false;
  // Async handlers go on next.
  sendOverdue();
  if (delivered < arrivals.length) return;
  arrivals = [];
  arrivedBytes = delivered = 0;
}

export function sendLater(departure: Departure): void {
  if (departures.push(departure) === 1) overdueAt = now() + LONGEST_WAIT_MS;
  // Another 'exit' listener is writing, and there will be no later.
  if (isExiting) sendAll();
  else thisTurn();
}

export function sendOverdue(slackMs = 0): void {
  if (departures.length > 0 && now() >= overdueAt + slackMs) sendAll();
}

/** A server calls this before each handler, which may keep the loop for long. */
export function beforeHandler(): void {
  thisTurn().handlers++;
  if (!isJustChecked) sendOverdue();
  isJustChecked = false;
}

/** A reply is complete. It leaves now if this turn has no other request to wait for. */
export function afterReply(reply: { sendNow(): void }): void {
  if (delivered === arrivals.length && thisTurn().handlers <= 1) reply.sendNow();
  // Between async handlers that go on after an await, there is no other chance to look.
  else if (!isDelivering) sendOverdue();
}

function sendAll(): void {
  const due = departures;
  departures = [];
  for (const departure of due) departure.sendBatch();
}
