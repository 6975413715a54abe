/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
// wirelathe/server

export { type ErrorCode, ParseError, WireError } from '../../parser/errors.js';
export { fromFetch } from './adapters/from-fetch.js';
export type { Handler } from './exchange.js';
export type { ServeFilesOptions } from './files/options.js';
export { serveFiles } from './files/serve-files.js';
export type { Completion, ServerRequestStart } from './observation.js';
export type { ServerOptions } from './options.js';
export type { ReceiveOptions } from './request/content.js';
export type { Part, PartsOptions } from './request/parts.js';
export type { FormOptions, ReceivedFile, ReceivedForm } from './request/read-form.js';
export type { ServerRequest } from './request/request.js';
export type { SendOptions } from './response/reply-head.js';
export type { ServerResponse, StartOptions } from './response/response.js';
export type { SendFileOptions } from './response/send-file.js';
export { HttpServer, serve } from './server.js';
