// Which classes a server's requests and responses are made from.

import http from 'node:http';
import type { Socket } from 'node:net';
import type { RequestHead } from '../../parser/http/types.js';

export interface MessageClasses {
  IncomingMessage: new (socket: Socket) => object;
  ServerResponse: new (request: http.IncomingMessage, options: object) => object;
}

interface ExpressApp {
  request?: object;
  response?: object;
}

/** Returns what picks the classes for each request. */
export function classChooser(
  server: http.Server,
  options: http.ServerOptions,
): (head: RequestHead) => MessageClasses {
  const { IncomingMessage = http.IncomingMessage, ServerResponse = http.ServerResponse } = options;
  const usual = { IncomingMessage, ServerResponse } as MessageClasses;
  if (options.IncomingMessage || options.ServerResponse) return () => usual;
  let listener: unknown;
  let classes = usual;
  return (head) => {
    // Only where an Express app is the first to get the request, so that nobody else can tell.
    if (head.upgrade || head.hasExpect) return usual;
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
  return {
    IncomingMessage: bornWith(request, http.IncomingMessage),
    ServerResponse: bornWith(response, http.ServerResponse),
  };
}

function bornWith(prototype: object, base: unknown): new () => object {
  // Node's classes are plain functions. A `class` of ours could not be given another prototype.
  function Message(this: object, first: unknown, second: unknown): void {
    (base as (first: unknown, second: unknown) => void).call(this, first, second);
  }
  Message.prototype = prototype;
  // V8 sizes an object by its constructor's chain. Without room, it would become a dictionary.
  Object.setPrototypeOf(Message, base as object);
  return Message as unknown as new () => object;
}
