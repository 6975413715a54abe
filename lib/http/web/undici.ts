// The private parts of Node's own fetch, which is undici. They are looked for once, and whoever
// finds none leaves the work to Node.
//
// No public call tells whether a Request carries a dispatcher, or gives a Response a URL, frozen
// fields or a body that is not yet a stream. The functions that do are out of reach of `require`,
// so they are read from the scope of one of undici's classes, by an inspector session that opens
// no port and lasts for these few calls.

import type { Runtime } from 'node:inspector';
import { messageOf } from '../../../parser/errors.js';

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
  body: { stream: ReadableStream; source: unknown } | null;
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

// biome-ignore lint/suspicious/noExplicitAny: another program's variables
type Scope = Record<string, any>;

let found: Undici | string | undefined;

/** The parts, or why they cannot be had. Loads Node's fetch. */
export function findUndici(): Undici | string {
  try {
    found ??= partsOfUndici();
  } catch (error) {
    found = `the private parts of Node's fetch cannot be used (${messageOf(error)})`;
  }
  return found;
}

function partsOfUndici(): Undici {
  const { undici, bun, deno } = process.versions;
  const major = Number.parseInt(undici ?? '', 10);
  if (bun || deno || !KNOWN_MAJORS.includes(major)) throw new Error('this runtime is not known');
  if (process.env.WIRELATHE_PUBLIC_API === '1') throw new Error('WIRELATHE_PUBLIC_API is set');
  // Under Jest, ours is not the global that the inspector sees.
  const main = process.getBuiltinModule('node:vm').runInThisContext('globalThis');
  const bundle = scopeOf(main.Headers, main);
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
    ...(major === 6 ? bySymbols(load('symbols2')) : scopeOf(Response, main)),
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

/** The variables that `closure` can see, but for the globals. */
function scopeOf(closure: unknown, main: Scope): Scope {
  const session = new (process.getBuiltinModule('node:inspector').Session)();
  const key = 'wirelathe.scopes';
  const scopes: { object: Scope }[] = [];
  // A session in the same thread answers at once.
  const ask = <T>(method: string, params: object): T => {
    let answer: unknown;
    session.post(method, params, (error, result) => {
      answer = error ?? result;
    });
    if (answer instanceof main.Error) throw answer;
    return answer as T;
  };
  const propertiesOf = (value: Runtime.RemoteObject | undefined) =>
    ask<Runtime.GetPropertiesReturnType>('Runtime.getProperties', {
      objectId: value?.objectId,
      ownProperties: true,
    });
  session.connect();
  try {
    main[key] = { closure, scopes };
    const expression = `globalThis['${key}'].closure`;
    const { result } = ask<Runtime.EvaluateReturnType>('Runtime.evaluate', { expression });
    const list = propertiesOf(result).internalProperties?.find(({ name }) => name === '[[Scopes]]');
    for (const { value } of propertiesOf(list?.value).result) {
      if (!value?.description?.startsWith('Closure')) continue;
      const functionDeclaration = `function () { globalThis['${key}'].scopes.unshift(this); }`;
      ask('Runtime.callFunctionOn', { objectId: value.objectId, functionDeclaration });
    }
  } finally {
    delete main[key];
    session.disconnect();
  }
  return Object.assign({}, ...scopes.map(({ object }) => object));
}
