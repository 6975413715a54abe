// The public face of the client: `request`, `stream`, `upgrade`, and helpers of a few lines each.

import { invalidArgument } from '../../parser/errors.js';
import { isBytes, wrongValue } from '../../parser/values.js';
import { Form } from '../http/form/form.js';
import { BINARY_TYPE } from '../http/text/media-type.js';
import type { Binary } from '../io/arguments.js';
import type { Socket } from '../socket/socket.js';
import { fetchWith } from './adapters/fetch.js';
import { Agent, checkObject } from './agent.js';
import { type Body, bodyOf, fileBody, formBody, jsonBody } from './call/body.js';
import type { Preset } from './call/defaults.js';
import { field, IDENTITY } from './call/fields.js';
import { checkerFor } from './call/option-names.js';
import { type DownloadOptions, download } from './download/download.js';
import type { ClientOptions, RequestBody, RequestOptions } from './options.js';
import type { StreamedResponse } from './response/streamed.js';
import { Gathering, type HttpResponse, isAccepted, refusing } from './response/whole.js';

/** Options of a call that can fill the caller's memory. */
export interface IntoOptions {
  /** Receives the body, which is then a view of it. Too small a one is `LIMIT_EXCEEDED`. */
  into?: Uint8Array;
}

/** The options of `postFile`. */
export interface PostFileOptions extends RequestOptions {
  /** The name of the file's part; 'file' by default. */
  fieldName?: string;
  /** Text fields, which are sent before the file. */
  fields?: Record<string, string> | Iterable<[string, string]>;
  /** The type of the file's part; application/octet-stream by default. */
  contentType?: string;
}

const ANY: Preset = { checkOptions: checkerFor<IntoOptions>('request', { into: true }) };
const GET_DATA: Preset = {
  method: 'GET',
  checkOptions: checkerFor<IntoOptions>('getData', { into: true }),
};
const GET_TEXT: Preset = {
  method: 'GET',
  checkOptions: checkerFor('getText', { convertEol: true }),
};
const GET_JSON: Preset = {
  method: 'GET',
  fields: [field('Accept', 'application/json, */*;q=0.5')],
};
const GET_SIZE: Preset = { method: 'HEAD', fields: [IDENTITY], body: () => undefined };
const UPGRADE: Preset = { fields: [field('Connection', 'Upgrade')], upgrades: true };
const checkPostFile = checkerFor<PostFileOptions>('postFile', { fieldName: true, fields: true });

/** An HTTP client that keeps its connections for later requests. */
export class HttpClient implements AsyncDisposable {
  readonly #agent: Agent;

  /** The standard `fetch`, over this client. It can be passed on without `bind`. */
  readonly fetch: typeof fetch = (input, init) => fetchWith(this.#agent, input, init);

  /** Throws `INVALID_ARGUMENT` for options that cannot be used. */
  constructor(options: ClientOptions = {}) {
    this.#agent = new Agent(options);
  }

  /** Sends a request with any method, and gives the whole response whatever its status. */
  request(url: string | URL, options?: RequestOptions & IntoOptions): Promise<HttpResponse> {
    return this.#gather(url, options, ANY, false);
  }

  /** Gives the response once its head has arrived, whatever its status. */
  stream(url: string | URL, options?: RequestOptions): Promise<StreamedResponse> {
    return this.#agent.stream(url, options);
  }

  /**
   * Switches to the protocol that the Upgrade field names, and hands the connection over.
   * Takes `ws://` and `wss://` too. Any answer but 101 is an `HttpStatusError`.
   */
  upgrade(
    url: string | URL,
    options?: RequestOptions,
  ): Promise<{ response: HttpResponse; socket: Socket }> {
    return new Promise((resolve, reject) => {
      const http = String(url).replace(/^ws(s?):/i, 'http$1:');
      const request = this.#agent.prepare(http, options, UPGRADE, reject);
      const { call, fields, body } = request;
      if (fields.get('upgrade') === undefined || body !== undefined) {
        call.fail(invalidArgument('upgrade needs an Upgrade field in headers, and no body'));
      }
      this.#agent.send(request, (answer) => {
        const { socket } = answer;
        if (socket === undefined) return refusing(answer, call);
        call.onFailure = (error) => {
          socket.destroy();
          reject(error);
        };
        return new Gathering(answer, call, (response) => resolve({ response, socket }));
      });
    });
  }

  /** The body's bytes. */
  async getData(url: string | URL, options?: RequestOptions & IntoOptions): Promise<Buffer> {
    return (await this.#gather(url, options, GET_DATA)).body;
  }

  /** The body as text. `convertEol` turns each bare LF into CRLF. */
  async getText(
    url: string | URL,
    options?: RequestOptions & { convertEol?: boolean },
  ): Promise<string> {
    const text = (await this.#gather(url, options, GET_TEXT)).text();
    return options?.convertEol ? text.replace(/\r?\n/g, '\r\n') : text;
  }

  /** The body, parsed as JSON. */
  async getJson(url: string | URL, options?: RequestOptions): Promise<unknown> {
    return (await this.#gather(url, options, GET_JSON)).json();
  }

  /** The unencoded size of a resource, by HEAD; `undefined` if the server does not say. */
  async getFileSize(url: string | URL, options?: RequestOptions): Promise<number | undefined> {
    const { status, headers } = await this.#gather(url, options, GET_SIZE);
    const size = Number.parseInt(headers.get('content-length') ?? '', 10);
    return Number.isNaN(size) || status >= 300 ? undefined : size;
  }

  /** Saves the body, and gives the file's size. Without `resume`, a failure changes nothing. */
  downloadFile(url: string | URL, file: string, options?: DownloadOptions): Promise<number> {
    return download(this.#agent, url, file, options);
  }

  /** Sends `body` by POST. */
  postData(url: string | URL, body: RequestBody, options?: RequestOptions): Promise<HttpResponse> {
    return this.#gather(url, options, { method: 'POST', body: (coding) => bodyOf(body, coding) });
  }

  /** Sends `value` as JSON by POST. */
  postJson(url: string | URL, value: unknown, options?: RequestOptions): Promise<HttpResponse> {
    return this.#gather(url, options, { method: 'POST', body: () => jsonBody(value) });
  }

  /** Sends an XML document by POST. */
  postXml(
    url: string | URL,
    xml: string | Binary,
    options?: RequestOptions,
  ): Promise<HttpResponse> {
    const body: Preset['body'] = (coding) => {
      const document = bodyOf(xml, coding);
      // RFC 7303 §3.2: text leaves as UTF-8, whatever its declaration says.
      document.type ??= `application/xml${typeof xml === 'string' ? '; charset=utf-8' : ''}`;
      return document;
    };
    return this.#gather(url, options, { method: 'POST', body });
  }

  /** Sends `body` by PUT. */
  putData(url: string | URL, body: RequestBody, options?: RequestOptions): Promise<HttpResponse> {
    return this.#gather(url, options, { method: 'PUT', body: (coding) => bodyOf(body, coding) });
  }

  /** Uploads a file from disk as a multipart form, by POST. */
  postFile(url: string | URL, file: string, options: PostFileOptions = {}): Promise<HttpResponse> {
    const body = (): Body => formBody(formOf(file, options));
    return this.#gather(
      url,
      { ...options, contentType: undefined },
      { method: 'POST', body, checkOptions: checkPostFile },
    );
  }

  /** Uploads a file from disk as the whole body, by PUT. Its extension gives its type. */
  putFile(url: string | URL, file: string, options?: RequestOptions): Promise<HttpResponse> {
    return this.#gather(url, options, { method: 'PUT', body: () => fileBody(file) });
  }

  /** Fails everything under way with `CANCELED`. The client stays usable. */
  cancel(): void {
    this.#agent.cancel();
  }

  /** Refuses new requests, closes open streams, lets the rest finish, and closes the connections. */
  close(): Promise<void> {
    return this.#agent.close();
  }

  /** `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #gather(
    url: string | URL,
    options: (RequestOptions & IntoOptions) | undefined,
    preset: Preset,
    checksStatus = true,
  ): Promise<HttpResponse> {
    return new Promise((resolve, reject) => {
      const into = options?.into;
      if (into !== undefined && !isBytes(into)) {
        throw wrongValue('into', 'a Uint8Array', into);
      }
      const request = this.#agent.prepare(url, options, preset, reject);
      const { call } = request;
      this.#agent.send(request, (answer) =>
        checksStatus && !isAccepted(answer, call)
          ? refusing(answer, call)
          : new Gathering(answer, call, resolve, into),
      );
    });
  }
}

/** One request on a connection of its own, whatever its status. An explicit GET sends no body. */
export async function submitRequest(
  url: string | URL,
  options: ClientOptions & IntoOptions = {},
): Promise<HttpResponse> {
  const { into, ...own } = checkObject(options);
  const client = new HttpClient(
    own.method === 'GET' ? { ...own, body: undefined, json: undefined } : own,
  );
  try {
    return await client.request(url, { into, contentType: own.contentType });
  } finally {
    await client.close();
  }
}

function formOf(file: string, options: PostFileOptions): Form {
  const { fieldName = 'file', fields = {}, contentType = BINARY_TYPE } = checkObject(options);
  const bad = (value: unknown): Error => wrongValue('fields', 'an object or pairs', value);
  if (typeof fields !== 'object' || !fields) throw bad(fields);
  const form = new Form();
  for (const pair of Symbol.iterator in fields ? fields : Object.entries(fields)) {
    if (!Array.isArray(pair)) throw bad(pair);
    form.field(pair[0], pair[1]);
  }
  return form.file(fieldName, file, { contentType });
}
