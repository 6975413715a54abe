// Finds Node's own fetch, and whoever has taken its place as the global one.

import { AsyncLocalStorage } from 'node:async_hooks';

type Fetch = typeof globalThis.fetch;

/** wirelathe/register keeps Node's own here, since the global then leads to us. */
const KEPT = Symbol.for('wirelathe.nodeFetch');
/** Where msw and nock keep their interceptor while it is on. */
const INTERCEPTOR = Symbol.for('fetch-interceptor');

const globals = globalThis as unknown as { fetch: Fetch; [KEPT]?: Fetch; [INTERCEPTOR]?: object };
/** What the global was before it could be us, or Node's own once that has been seen. */
let earlier = globals.fetch;
let isEarlierNodes = isNodes(earlier);
/** Set while a mock has the call. If the mock was put round us, it passes calls on to us. */
const mocking = new AsyncLocalStorage<true>();

function isNodes(fetch: Fetch | undefined): boolean {
  return String(fetch).includes('internal/deps/undici');
}

export function nodeFetch(): Fetch {
  return globals[KEPT] ?? earlier;
}

/**
 * The function that must get a call in our place, because the program's other calls go through it.
 * A wrapper that came after us may well be round us, so of those only a mock counts.
 */
export function interceptor(ours: Fetch): Fetch | undefined {
  const current = globals.fetch;
  if ((current === earlier && isEarlierNodes) || globals[KEPT]) return undefined;
  if (!isEarlierNodes) {
    if (!isNodes(current)) return earlier;
    [earlier, isEarlierNodes] = [current, true];
    return undefined;
  }
  const isMock =
    globals[INTERCEPTOR] || 'mock' in Object(current) || 'isSinonProxy' in Object(current);
  if (current === ours || !isMock || mocking.getStore()) return undefined;
  return (input, init) => mocking.run(true, current, input, init);
}
