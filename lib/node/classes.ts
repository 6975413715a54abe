// Which classes a server's requests and responses are made from.

import http from 'node:http';
import type { Socket } from 'node:net';
import type { RequestHead } from '../../parser/http/types.js';
import { type Response, soleListener } from './internals.js';
import { DIRECT_PROTOTYPE, prepare } from './response.js';

export interface MessageClasses {
  IncomingMessage: new (socket: Socket) => object;
  ServerResponse: new (request: http.IncomingMessage, options: object) => object;
  /** Whether the program has given no class of its own. */
  isNodes: boolean;
}

interface ExpressApp {
  request?: object;
  response?: object;
}

const DirectResponse = responseClass(DIRECT_PROTOTYPE);

/** Returns what picks the classes for each request. */
export function classChooser(
  server: http.Server,
  options: http.ServerOptions,
): (head: RequestHead) => MessageClasses {
  const { IncomingMessage = http.IncomingMessage, ServerResponse = DirectResponse } = options;
  const isNodes = !options.IncomingMessage && !options.ServerResponse;
  const usual = { IncomingMessage, ServerResponse, isNodes } as MessageClasses;
  if (!isNodes) return () => usual;
  let listener: unknown;
  let classes = usual;
  return (head) => {
    // Only where an Express app is the first to get the request, so that nobody else can tell.
    if (head.upgrade || head.hasExpect) return usual;
    const sole = soleListener(server, 'request');
    if (sole === listener) return classes;
    const [first] = server.listeners('request');
    if (first !== listener) classes = expressClasses(first) ?? usual;
    listener = first;
    return classes;
  };
}

/**
 * Express sets the prototype of each request and response to its app's own, which ruins V8's
 * caches (bench case `frameworks`). For objects that are born with them, that changes nothing.
 * Undefined unless `listener` is an Express app.
 */
function expressClasses(listener: unknown): MessageClasses | undefined {
  const { request, response } = (listener ?? {}) as ExpressApp;
  if (!(request instanceof http.IncomingMessage && response instanceof http.ServerResponse)) {
    return undefined;
  }
  insertDirectPath(response);
  return {
    IncomingMessage: requestClass(request),
    ServerResponse: responseClass(response),
    isNodes: true,
  };
}

/** Below all of Express's prototypes, so that whatever an app has put on them comes first. */
function insertDirectPath(prototype: object): void {
  const parent = Object.getPrototypeOf(prototype);
  if (parent === DIRECT_PROTOTYPE) return;
  if (parent === http.ServerResponse.prototype) Reflect.setPrototypeOf(prototype, DIRECT_PROTOTYPE);
  else insertDirectPath(parent);
}

function requestClass(prototype: object): MessageClasses['IncomingMessage'] {
  function IncomingMessage(this: object, socket: unknown): void {
    (http.IncomingMessage as object as typeof IncomingMessage).call(this, socket);
  }
  return bornWith(prototype, IncomingMessage, http.IncomingMessage);
}

function responseClass(prototype: object): MessageClasses['ServerResponse'] {
  function ServerResponse(this: Response, request: unknown, options: unknown): void {
    prepare(this);
    (http.ServerResponse as object as typeof ServerResponse).call(this, request, options);
  }
  return bornWith(prototype, ServerResponse, http.ServerResponse);
}

/** Node's classes are plain functions. A `class` of ours could not be given another prototype. */
function bornWith(prototype: object, make: object, base: object): new () => object {
  // V8 sizes an object by its constructor's chain. Without room, it would become a dictionary.
  return Object.setPrototypeOf(Object.assign(make, { prototype }), base);
}
