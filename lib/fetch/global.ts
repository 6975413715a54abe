// Finds Node's own fetch, and whoever has taken its place as the global one.

import { AsyncLocalStorage } from 'node:async_hooks';
import { types } from 'node:util';

type Fetch = typeof globalThis.fetch;

/** wirelathe/register keeps Node's own here, and its own global under the next. */
const KEPT = Symbol.for('wirelathe.nodeFetch');
const REGISTERED = Symbol.for('wirelathe.globalFetch');
/** Where msw and nock keep their interceptor while it is on. */
const INTERCEPTOR = Symbol.for('fetch-interceptor');

const globals = globalThis as unknown as { fetch: Fetch } & Record<symbol, Fetch | undefined>;
/** Node's own, or until that has been seen, what the global was before it could be us. */
let earlier = globals.fetch;
/** The last global that had no claim to our calls. */
let harmless: Fetch | undefined;
/** Set while the global has a call of ours, which it may pass on to us. */
const lending = new AsyncLocalStorage<true>();
let lent = 0;

export function nodeFetch(): Fetch {
  return globals[KEPT] ?? earlier;
}

/**
 * The function that must get a call in our place, because the program's other calls go through it:
 * a mock or a tracer that is the global `fetch`, unless the call has come from there.
 */
export function interceptor(ours: Fetch, receiver: unknown): Fetch | undefined {
  const current = globals.fetch;
  if (current === harmless || typeof current !== 'function') return undefined;
  const registered = globals[REGISTERED];
  if (current === ours || current === registered) harmless = current;
  else if (registered && receiver === registered) return undefined;
  else if (String(current).includes('internal/deps/undici')) harmless = earlier = current;
  else if (!lending.getStore() && !isCalling(current)) return (...args) => lend(current, args);
  // A wrapper round us would otherwise see each call twice. A mock only passes some calls on.
  else if (!globals[INTERCEPTOR]) harmless = current;
  return undefined;
}

async function lend(to: Fetch, args: Parameters<Fetch>): Promise<Response> {
  lent++;
  try {
    return await lending.run(true, to, ...args);
  } finally {
    // Up to Node 22, a store that is on slows every promise of the process.
    if (--lent === 0) lending.disable();
  }
}

/** Whether `caller` is on the stack: a trace starts below it, and is empty if it is not there. */
function isCalling(caller: Fetch): boolean {
  if (types.isProxy(caller) || caller.name.startsWith('bound ')) return false;
  const trace = { stack: '' };
  Error.captureStackTrace(trace, caller);
  return /\n\s+at /.test(trace.stack);
}
