// The end of a turn of the event loop: first every small read of that turn is delivered, then
// every small write is sent. A system call evicts our code from the processor's caches, so doing
// the work of many connections between no calls at all is markedly cheaper (bench case `server`).

import { AsyncResource } from 'node:async_hooks';
import { atTurnEnd } from '../../io/loop.js';

export interface Arrival {
  /** `start` and `length` say which bytes are due. */
  deliver(start: number, length: number): void;
}

export interface Departure {
  sendBatch(): void;
}

const arrivals: { to: Arrival; start: number; length: number }[] = [];
let delivered = 0;
let departures: Departure[] = [];
let isScheduled = false;

// Otherwise every connection would run under the AsyncLocalStorage context of the turn's first.
const neutral = new AsyncResource('WirelatheBatch');

function schedule(): void {
  // Two callbacks, so that promises settle in between and async handlers' replies leave too.
  atTurnEnd(deliverAll);
  atTurnEnd(sendAll);
}

function scheduleOnce(): void {
  if (isScheduled) return;
  isScheduled = true;
  neutral.runInAsyncScope(schedule);
}

/** Where the bytes of the last arrival end; 0 when none is waiting. */
export function arrivedTo(): number {
  const last = arrivals.at(-1);
  return last ? last.start + last.length : 0;
}

export function deliverLater(to: Arrival, start: number, length: number): void {
  arrivals.push({ to, start, length });
  scheduleOnce();
}

/** Also called early, by a connection whose next event must not overtake its bytes. */
export function deliverAll(): void {
  while (delivered < arrivals.length) {
    const { to, start, length } = arrivals[delivered++];
    to.deliver(start, length);
  }
  arrivals.length = delivered = 0;
}

export function sendLater(departure: Departure): void {
  departures.push(departure);
  scheduleOnce();
}

function sendAll(): void {
  const due = departures;
  departures = [];
  isScheduled = false;
  for (const departure of due) departure.sendBatch();
}
