// Carries a caller's AsyncLocalStorage context to its callbacks. One read or one timer serves many
// callers, so whatever context is current there belongs to somebody else.

import { AsyncResource } from 'node:async_hooks';

/** The context that is current when it is made. */
export class Context extends AsyncResource {
  constructor() {
    super('Wirelathe');
  }

  /** Calls `work` in a copy of this context, so that its `enterWith` cannot change this one. */
  runCopy(work: () => void): void {
    this.runInAsyncScope(() => inCopy(work, undefined));
  }
}

/** Calls `work` in a copy of the current context, so that its `enterWith` ends with it. */
export function inCopy<T>(work: (this: T) => void, self: T): void {
  // For every request: a subclass, or leaving the trigger to be looked up, doubles the cost.
  new AsyncResource('Wirelathe', 0).runInAsyncScope(work, self);
}

/** For what outlives the call that starts it, and should not keep that call's stores alive. */
export const detached: Context = new Context();

/** `callback`, made to run in the context that is current now. */
export function bound<A, R>(callback: (argument: A) => R): (argument: A) => R {
  const context = new Context();
  return (argument) => context.runInAsyncScope(callback, undefined, argument);
}
