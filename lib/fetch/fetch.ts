// Gives each call to whoever must make it: a replaced global, Node, or us.

import { debuglog } from 'node:util';
import { findKit } from '../http/web/fetched-response.js';
import { whoExpectsNode } from './bystanders.js';
import { Fetching } from './fetching.js';
import { interceptor, nodeFetch } from './global.js';
import { planOf } from './plan.js';

const debug = debuglog('wirelathe');
const told = new Set<string>();

function tell(reason: string): void {
  if (!debug.enabled || told.has(reason)) return;
  told.add(reason);
  debug('left a fetch to Node: %s', reason);
}

const ours: typeof globalThis.fetch = function fetch(this: unknown, input, init = undefined) {
  const intercept = interceptor(ours, this);
  if (intercept) {
    tell('the global fetch has been replaced');
    return intercept(input, init);
  }
  const kit = findKit();
  const plan = typeof kit === 'string' ? kit : (whoExpectsNode(kit) ?? planOf(kit, input, init));
  if (typeof plan !== 'string') return Fetching.start(plan, tell);
  tell(plan);
  return nodeFetch()(input, init);
};

/** Node's `fetch`, but faster. A call that is not an ordinary one goes to Node's, untouched. */
export const fetch: typeof globalThis.fetch =
  process.versions.bun || process.versions.deno ? globalThis.fetch : ours;
