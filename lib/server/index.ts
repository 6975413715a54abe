/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
// wirelathe/server

export { type ErrorCode, ParseError, WireError } from '../../parser/errors.js';
export type { ReceiveOptions } from './content.js';
export type { Handler } from './exchange.js';
export { type ServeFilesOptions, serveFiles } from './files/serve-files.js';
export type { FormOptions, ReceivedFile, ReceivedForm } from './form.js';
export { fromFetch } from './from-fetch.js';
export type { Part, PartsOptions } from './parts.js';
export type { SendOptions } from './reply-head.js';
export type { ServerRequest } from './request.js';
export type { ServerResponse, StartOptions } from './response.js';
export type { SendFileOptions } from './send-file.js';
export { HttpServer, serve } from './server.js';
export type { ServerOptions } from './settings.js';
