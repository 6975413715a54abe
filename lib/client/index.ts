/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
// wirelathe/client

export { type ErrorCode, WireError } from '../../parser/errors.js';
export type { Progress } from '../io/loop/progress.js';
export { HttpClient, type IntoOptions, type PostFileOptions, submitRequest } from './client.js';
export type { ClientRequestEvent } from './connections/diagnostics.js';
export {
  type Cookie,
  type CookieInit,
  CookieJar,
  type CookieJarOptions,
  type SkippedLine,
} from './cookies/jar.js';
export type { DownloadOptions } from './download/download.js';
export type {
  ClientOptions,
  Hop,
  HttpVersion,
  ProxyOptions,
  RequestBody,
  RequestOptions,
} from './options.js';
export type { StreamedResponse } from './response/streamed.js';
export { type HttpResponse, HttpStatusError, type ResponseInfo } from './response/whole.js';
