/// <reference types="node" preserve="true" />
// wirelathe/load

export { load } from './load.js';
export type { LoadOptions } from './plan.js';
export type { LoadResult } from './tally.js';
