/// <reference types="node" preserve="true" />
// wirelathe/fetch

export { fetch } from './fetch.js';
