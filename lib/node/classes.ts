// Which classes a server's requests and responses are made from.

import http from 'node:http';
import type { Socket } from 'node:net';
import type { RequestHead } from '../../parser/http/types.js';
import { listenersOf, type Request, type Response } from './internals.js';
import { REQUEST_PROTOTYPE, UNREAD } from './request.js';
import { DIRECT_PROTOTYPE, prepare } from './response.js';

export interface MessageClasses {
  IncomingMessage: new (socket: Socket) => object;
  ServerResponse: new (request: http.IncomingMessage, options: object) => object;
}

interface ExpressApp {
  request?: object;
  response?: object;
}

const DirectRequest = requestClass(REQUEST_PROTOTYPE);
const DirectResponse = responseClass(DIRECT_PROTOTYPE);

/** Returns what picks the classes for each request. */
export function classChooser(
  server: http.Server,
  options: http.ServerOptions,
): (head: RequestHead) => MessageClasses {
  const { IncomingMessage = DirectRequest, ServerResponse = DirectResponse } = options;
  const usual = { IncomingMessage, ServerResponse } as MessageClasses;
  if (options.IncomingMessage || options.ServerResponse) return () => usual;
  let listener: unknown;
  let classes = usual;
  return (head) => {
    // Only where an Express app is the first to get the request, so that nobody else can tell.
    if (head.upgrade || head.hasExpect) return usual;
    const sole = listenersOf(server)?.request;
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
  insert(REQUEST_PROTOTYPE, request, http.IncomingMessage.prototype);
  insert(DIRECT_PROTOTYPE, response, http.ServerResponse.prototype);
  return {
    IncomingMessage: requestClass(request),
    ServerResponse: responseClass(response),
  };
}

/** Below all of Express's prototypes, so that whatever an app has put on them comes first. */
function insert(ours: object, prototype: object, nodes: object): void {
  const parent = Object.getPrototypeOf(prototype);
  if (parent === ours) return;
  if (parent === nodes) Reflect.setPrototypeOf(prototype, ours);
  else insert(ours, parent, nodes);
}

function requestClass(prototype: object): MessageClasses['IncomingMessage'] {
  function IncomingMessage(this: Request, socket: unknown): void {
    (http.IncomingMessage as object as typeof IncomingMessage).call(this, socket);
    this[UNREAD] = null;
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
