// wirelathe: everything that the subpaths export.

export * from '../parser/index.js';
export * from './certs/index.js';
export * from './client/index.js';
export * from './http/form/index.js';
export * from './load/index.js';
export * from './server/index.js';
export * from './socket/index.js';
