// The private parts of Node's own fetch, which is undici.
//
// No public call tells whether a Request carries a dispatcher, or gives a Response a URL, frozen
// fields or a body that is not yet a stream. The functions that do are read from the scope of one
// of undici's classes.

import { mainGlobal, type Scope, scopeOf } from './inspector.js';

export interface HeadersList {
  append(name: string, value: string, isLowerCase: boolean): void;
  get(name: string, isLowerCase: boolean): string | null;
  /** In the order and the case in which they were given. */
  readonly entriesList: [string, string][];
}

export interface RequestState extends Omit<RequestInit, 'body' | 'referrer'> {
  url: URL;
  referrer: string | URL;
  cache: string;
  headersList: HeadersList;
  body: { stream: ReadableStream; source: unknown; length: number | null } | null;
}

type ErrorClass = new (message?: string, detail?: unknown) => Error;

export interface Undici {
  /** 6 in Node 20 and 22, 7 in Node 24, and 8 in Node 26. */
  major: number;
  /** Node's own classes, whatever has become of the globals. */
  Request: typeof Request;
  Response: typeof Response;
  Headers: typeof Headers;
  HeadersList: new () => HeadersList;
  FormData: typeof FormData;
  errors: Record<(typeof ERRORS)[number], ErrorClass>;
  badPorts: string[];
  /** Given to a constructor, it makes an object with no state. */
  kConstruct: never;
  setResponseState(response: object, state: object): void;
  setResponseHeaders(response: object, headers: Headers): void;
  getHeadersList(headers: object): HeadersList;
  setHeadersList(headers: Headers, list: object): void;
  setHeadersGuard(headers: Headers, guard: string): void;
  getRequestState(request: object): RequestState;
  getRequestDispatcher(request: object): unknown;
  getGlobalDispatcher(): object;
  appendFetchMetadata(request: { mode: string; urlList: URL[]; headersList: HeadersList }): void;
  ReadableStreamFrom(source: AsyncIterable<unknown>): ReadableStream;
  createInflate(options: object): import('node:stream').Transform;
}

const KNOWN_MAJORS = [6, 7, 8];
const ERRORS = [
  'BodyTimeoutError',
  'ConnectTimeoutError',
  'HeadersOverflowError',
  'HeadersTimeoutError',
  'HTTPParserError',
  'RequestContentLengthMismatchError',
  'ResponseContentLengthMismatchError',
  'SocketError',
] as const;

/** Loads Node's fetch. Throws if a part is missing. */
export function partsOfUndici(): Undici {
  const { undici, bun, deno } = process.versions;
  const major = Number.parseInt(undici ?? '', 10);
  if (bun || deno || !KNOWN_MAJORS.includes(major)) throw new Error('this runtime is not known');
  if (process.env.WIRELATHE_PUBLIC_API === '1') throw new Error('WIRELATHE_PUBLIC_API is set');
  const bundle = scopeOf(mainGlobal().Headers);
  const load = (name: string): Scope => needed(bundle, `require_${name}`)();
  const { Response } = load('response');
  const parts: Scope = {
    ...load('constants3'),
    ...load('symbols'),
    ...load('util'),
    ...load('util2'),
    ...load('global2'),
    ...load('formdata'),
    ...load('headers'),
    ...load('request2'),
    ...(major === 6 ? bySymbols(load('symbols2')) : scopeOf(Response)),
  };
  const take = (name: keyof Undici) => needed(parts, name);
  for (const name of ERRORS) needed(load('errors'), name);
  return {
    major,
    Request: take('Request'),
    Response,
    Headers: take('Headers'),
    HeadersList: take('HeadersList'),
    FormData: take('FormData'),
    errors: load('errors') as Undici['errors'],
    badPorts: take('badPorts'),
    kConstruct: take('kConstruct') as never,
    setResponseState: take('setResponseState'),
    setResponseHeaders: take('setResponseHeaders'),
    getHeadersList: take('getHeadersList'),
    setHeadersList: take('setHeadersList'),
    setHeadersGuard: take('setHeadersGuard'),
    getRequestState: take('getRequestState'),
    getRequestDispatcher: take('getRequestDispatcher'),
    getGlobalDispatcher: take('getGlobalDispatcher'),
    appendFetchMetadata: take('appendFetchMetadata'),
    ReadableStreamFrom: take('ReadableStreamFrom'),
    createInflate: take('createInflate'),
  };
}

function needed(scope: Scope, name: string): Scope[string] {
  if (scope[name] === undefined) throw new Error(`${name} is missing`);
  return scope[name];
}

/** undici 6 keeps under symbols what later ones keep in private fields. */
function bySymbols(symbols: Scope): Scope {
  const [state, headers, dispatcher] = ['kState', 'kHeaders', 'kDispatcher'].map((name) =>
    needed(symbols, name),
  );
  return {
    getRequestState: (request: Scope) => request[state],
    getRequestDispatcher: (request: Scope) => request[dispatcher],
    setResponseState(response: Scope, value: object) {
      response[state] = value;
    },
    setResponseHeaders(response: Scope, value: object) {
      response[headers] = value;
    },
  };
}
