// Carries a caller's AsyncLocalStorage context to its callbacks. One read or one timer serves many
// callers, so whatever context is current there belongs to somebody else.

import { AsyncResource } from 'node:async_hooks';

/** The context that is current when it is made. */
export class Context extends AsyncResource {
  constructor() {
    super('Wirelathe');
  }

  /** Calls `work` in a copy of this context, since up to Node 22 `enterWith` would change it. */
  runCopy<T>(work: (this: T) => void, self?: T): void {
    this.runInAsyncScope(() => new Context().runInAsyncScope(work, self));
  }
}

/** An object that inherits from a context can stand for it on Node, but not on Bun. */
function canInherit(): boolean {
  try {
    return Object.create(new Context()).runInAsyncScope(() => true);
  } catch {
    return false;
  }
}

/** For every request of a server: a copy that only inherits costs a quarter of a new resource. */
export class SharedContext extends Context {
  readonly #Heir: (new () => Context) | undefined;

  constructor() {
    super();
    function Heir(): void {}
    Heir.prototype = this;
    if (canInherit()) this.#Heir = Heir as unknown as new () => Context;
  }

  override runCopy<T>(work: (this: T) => void, self?: T): void {
    if (this.#Heir) new this.#Heir().runInAsyncScope(work, self);
    else super.runCopy(work, self);
  }
}

/** For what outlives the call that starts it, and should not keep that call's stores alive. */
export const detached: Context = new Context();

/** `callback`, made to run in the context that is current now. */
export function bound<A, R>(callback: (argument: A) => R): (argument: A) => R {
  const context = new Context();
  return (argument) => context.runInAsyncScope(callback, undefined, argument);
}
