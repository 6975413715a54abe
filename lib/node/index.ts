/// <reference types="node" preserve="true" />
// wirelathe/node. Not in the root, which must not load node:http.

export { type ErrorCode, WireError } from '../../parser/errors.js';
