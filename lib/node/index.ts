/// <reference types="node" preserve="true" />
// wirelathe/node. Not in the root, which must not load node:http.

export type { TlsOptions } from '../socket/tls/options.js';
export { createSecureServer, createServer, Server } from './create.js';
