// The ways to ask for one of our servers by name. Node makes it, and the engine takes it over.

import http from 'node:http';
import type https from 'node:https';
import { ALPN, HEAD_TIMEOUT_MS, MAX_CONNECTIONS } from '../http/server-defaults.js';
import type { TlsOptions } from '../socket/tls/options.js';
import { bareTlsServer } from '../socket/tls/server.js';
import { IS_NODE, type Server as NodeServer } from './internals.js';
import { checkOptions, type Options } from './options.js';
import { isTakenOver, takeOver } from './server.js';

/** In place of `http.createServer`, with Wirelathe's sockets and parser underneath. */
export function createServer(listener?: http.RequestListener): http.Server;
/** In place of `http.createServer` or, with `tls`, of `https.createServer`. */
export function createServer(
  options: http.ServerOptions & { tls?: TlsOptions },
  listener?: http.RequestListener,
): http.Server;
export function createServer(
  first?: Options | http.RequestListener,
  second?: http.RequestListener,
): http.Server {
  const [options, listener] = typeof first === 'function' ? [{}, first] : [first ?? {}, second];
  if (typeof options === 'object') checkOptions(options);
  const server = nodeServer(options);
  if (IS_NODE) {
    server.keepAliveTimeoutBuffer ??= options.keepAliveTimeoutBuffer ?? 1000;
    server.shouldUpgradeCallback ??= options.shouldUpgradeCallback ?? hasUpgradeListener;
    server.maxConnections ??= MAX_CONNECTIONS;
    // Node's listener starts the interval that checks its own connections, and it will have none.
    server.removeAllListeners('listening');
  }
  takeOver(server, { ...options });
  return listener ? server.on('request', listener) : server;
}

function nodeServer(options: Options): NodeServer {
  const { tls } = options;
  // Asked for now, since that is when OpenTelemetry patches these modules.
  if (!tls) return process.getBuiltinModule('node:http').createServer(options) as NodeServer;
  const https = process.getBuiltinModule('node:https');
  const offered = { ...tls, alpn: tls.alpn ?? ALPN };
  const create = (secure: object): https.Server => https.createServer({ ...options, ...secure });
  return bareTlsServer(offered, HEAD_TIMEOUT_MS, create) as unknown as NodeServer;
}

function hasUpgradeListener(this: NodeServer): boolean {
  return this.listenerCount('upgrade') > 0;
}

/** In place of `https.createServer`, with all of Node's own options and defaults. */
export function createSecureServer(listener?: http.RequestListener): https.Server;
/** In place of `https.createServer`, with all of Node's own options and defaults. */
export function createSecureServer(
  options: https.ServerOptions | undefined,
  listener?: http.RequestListener,
): https.Server;
export function createSecureServer(first?: object, second?: http.RequestListener): https.Server {
  const server = process.getBuiltinModule('node:https').createServer(first as object, second);
  takeOver(server);
  return server;
}

/** In place of `http.Server`, with Node's own options and defaults. */
export const Server: typeof http.Server = IS_NODE ? serverClass() : http.Server;
/** What `new Server()` makes. */
export type Server = http.Server;

/** A plain function, as Node's is, so that older code can call it on an object of its own. */
function serverClass(): typeof http.Server {
  function Server(this: unknown, ...args: unknown[]): unknown {
    if (!(this instanceof http.Server)) return Reflect.construct(Server, args);
    Reflect.apply(process.getBuiltinModule('node:http').Server, this, args);
    takeOver(this);
    return undefined;
  }
  Object.setPrototypeOf(Server, http.Server);
  Object.setPrototypeOf(Server.prototype, http.Server.prototype);
  // As in Node, what `createServer` makes is a `Server`.
  Object.defineProperty(Server, Symbol.hasInstance, {
    value(this: { prototype: object }, value: object): boolean {
      if (Object.prototype.isPrototypeOf.call(this.prototype, value)) return true;
      return this === Server && value instanceof http.Server && isTakenOver(value);
    },
  });
  return Server as unknown as typeof http.Server;
}
