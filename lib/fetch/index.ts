/// <reference types="node" preserve="true" />
// wirelathe/fetch

import { debuglog } from 'node:util';
import { findUndici } from '../http/web/undici.js';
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

/** Node's `fetch`, but faster. A call that is not an ordinary one goes to Node's, untouched. */
export const fetch: typeof globalThis.fetch = function fetch(input, init = undefined) {
  const intercept = interceptor(fetch);
  if (intercept) {
    tell('the global fetch has been replaced');
    return intercept(input, init);
  }
  const undici = findUndici();
  const plan =
    typeof undici === 'string' ? undici : (whoExpectsNode(undici) ?? planOf(undici, input, init));
  if (typeof plan !== 'string') return Fetching.start(plan, tell);
  tell(plan);
  return nodeFetch()(input, init);
};
