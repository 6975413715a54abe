// Ends an operation when it has been silent for too long or its signal fires.

import { invalidArgument, WireError } from '../../../parser/errors.js';
import { wrongValue } from '../../../parser/values.js';
import { now, Timer } from './clock.js';
import { soon } from './loop.js';

/** How long an operation may wait, and how to call it off. */
export interface Wait {
  /** The longest silence, not the whole time. 20 s by default; `Infinity` for none. */
  timeoutMs?: number;
  /** Fails the operation with `CANCELED`. */
  signal?: AbortSignal;
}

export const DEFAULT_TIMEOUT_MS = 20_000;

/** A duration that the caller gave, checked; `fallback` if none was given. */
export function durationOption(name: string, value: number | undefined, fallback: number): number {
  if (value === undefined) return fallback;
  if (typeof value === 'number' && value > 0) return value;
  throw wrongValue(name, 'above 0 (Infinity for no limit)', value);
}

/** `doing` completes "while ...", and names the phase and the peer. */
export function timeoutError(doing: string, timeoutMs: number, option = 'timeoutMs'): WireError {
  return new WireError('TIMEOUT', `Timed out after ${timeoutMs} ms (${option}) while ${doing}`);
}

export function canceledError(doing: string, signal?: AbortSignal): WireError {
  return new WireError('CANCELED', `Canceled while ${doing}`, signal && { cause: signal.reason });
}

/** Throws if `wait` is invalid or already canceled; returns its timeout. */
export function checkWait(wait: Wait | undefined, fallbackMs: number, task: Task): number {
  if (wait === undefined) return fallbackMs;
  const timeoutMs = timeoutOf(wait, fallbackMs);
  if (wait.signal?.aborted) throw canceledError(task.doing(), wait.signal);
  return timeoutMs;
}

/** Throws if `wait` is invalid; returns its timeout. */
export function timeoutOf({ signal, timeoutMs }: Wait, fallbackMs: number): number {
  if (signal !== undefined && typeof signal?.addEventListener !== 'function') {
    throw invalidArgument('signal must be an AbortSignal');
  }
  return durationOption('timeoutMs', timeoutMs, fallbackMs);
}

/** Something under way. Its description is only worked out for an error. */
export interface Task {
  doing(): string;
  /** Asked when the time is up: how many milliseconds more it should have, or 0. */
  patience?(timeoutMs: number): Promise<number>;
}

interface AbortListener {
  onAbort(): void;
}

// One listener on each signal, however many operations share it: Node warns above ten.
const listeners = new WeakMap<AbortSignal, Set<AbortListener>>();

/** Calls `listener.onAbort` when the signal fires, until `unwatchSignal`. */
export function watchSignal(signal: AbortSignal, listener: AbortListener): void {
  const known = listeners.get(signal);
  if (known) {
    known.add(listener);
    return;
  }
  listeners.set(signal, new Set([listener]));
  signal.addEventListener('abort', onAbort);
}

export function unwatchSignal(signal: AbortSignal, listener: AbortListener): void {
  const known = listeners.get(signal);
  if (!known?.delete(listener) || known.size > 0) return;
  listeners.delete(signal);
  signal.removeEventListener('abort', onAbort);
}

function onAbort(this: AbortSignal): void {
  for (const listener of listeners.get(this) ?? []) listener.onAbort();
}

/** Calls `fail` at most once, with TIMEOUT or CANCELED, unless stopped first. */
export class Watch {
  readonly #timer = new Timer(this);
  #isStopped = false;
  /** In place of `touch`: asked, when the time is up, when something last happened. */
  lastActivity: (() => number) | undefined;

  constructor(
    readonly timeoutMs: number,
    readonly signal: AbortSignal | undefined,
    readonly task: Task,
    readonly fail: (error: WireError) => void,
  ) {
    this.touch();
    if (signal) watchSignal(signal, this);
    if (signal?.aborted) soon(() => this.#isStopped || this.onAbort());
  }

  /** Something happened: the silence starts again. */
  touch(): void {
    this.#isStopped = false;
    if (this.timeoutMs !== Infinity) this.#timer.startSilence(this.timeoutMs);
  }

  stop(): void {
    this.#isStopped = true;
    this.#timer.stop();
    if (this.signal) unwatchSignal(this.signal, this);
  }

  onTimeout(): void {
    if (this.#leftMs > 0 || !this.task.patience) this.#goOnFor(0);
    else this.task.patience(this.timeoutMs).then((moreMs) => this.#goOnFor(moreMs));
  }

  get #leftMs(): number {
    return this.lastActivity ? this.lastActivity() + this.timeoutMs - now() : 0;
  }

  #goOnFor(moreMs: number): void {
    const leftMs = Math.max(this.#leftMs, moreMs);
    if (this.#isStopped) return;
    if (leftMs > 0) {
      this.#timer.start(leftMs);
      return;
    }
    this.stop();
    this.fail(timeoutError(this.task.doing(), this.timeoutMs));
  }

  onAbort(): void {
    this.stop();
    this.fail(canceledError(this.task.doing(), this.signal));
  }
}

export function ignore(): void {}

/** The same promise, but a rejection that nobody awaits does not end the process. */
export function handled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(ignore);
  return promise;
}
