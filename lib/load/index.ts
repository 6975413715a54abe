/// <reference types="node" preserve="true" />
// wirelathe/load

export { load } from './load.js';
export type { LoadOptions, LoadRequest, LoadResponse } from './options.js';
export type { LoadResult } from './tally.js';
