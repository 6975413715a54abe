// What we read from a server that Node has made, and which of its connections stay with Node.

import http from 'node:http';
import net from 'node:net';
import type { Duplex } from 'node:stream';
import { hiddenOn } from '../io/nodes-own.js';
import type { Server } from './internals.js';
import type { Options } from './options.js';

const LENIENT_FLAG = /(^|\s|")--insecure[-_]http[-_]parser\b/;
const isLenient = LENIENT_FLAG.test([...process.execArgv, process.env.NODE_OPTIONS].join(' '));
let socketMembers: Set<string> | undefined;

export function isSecure(server: net.Server): boolean {
  return 'setSecureContext' in server;
}

/** Names a private member of `server` that we need, and this Node lacks. */
export function missingOn(server: Server): string | undefined {
  const missing = ['IncomingMessage', 'ServerResponse'].find((name) => !hiddenOn(server, name));
  return missing && `Symbol(${missing}) on a server`;
}

/** Those of the options of `server` that it keeps out of sight, or does not always apply. */
export function optionsOf(server: Server): Options {
  const custom = (name: 'IncomingMessage' | 'ServerResponse'): never =>
    (hiddenOn(server, name) === http[name] ? undefined : hiddenOn(server, name)) as never;
  return {
    IncomingMessage: custom('IncomingMessage'),
    ServerResponse: custom('ServerResponse'),
    optimizeEmptyRequests: hiddenOn(server, 'OptimizeEmptyRequestsOption') === true,
    highWaterMark: isSecure(server) ? undefined : settingsOf(server).highWaterMark,
  };
}

interface Settings extends Options {
  pauseOnConnect?: boolean;
}

/** Node keeps these as properties, and reads them for each connection. */
export function settingsOf(server: Server): Settings {
  return server as object;
}

/** Why we could not do exactly what Node does with the next connection, if we could not. */
export function faultInSettings(server: Server): string | undefined {
  const { insecureHTTPParser, httpValidation, pauseOnConnect } = settingsOf(server);
  if (pauseOnConnect) return 'pauseOnConnect is set';
  if (httpValidation) return httpValidation === 'strict' ? undefined : 'httpValidation is lenient';
  return (insecureHTTPParser ?? isLenient) ? 'insecureHTTPParser is set' : undefined;
}

/**
 * A program that emits a stream of its own may look for it as `request.socket`, where we would put
 * ours. A socket that has just come from another process, as in a sticky cluster, has no such ties.
 */
export function isProgramsOwn(server: Server, stream: Duplex): boolean {
  const owner = (stream as { server?: unknown } | undefined)?.server;
  if (owner === server) return false;
  if (owner !== null || stream.constructor !== net.Socket || !process.connected) return true;
  socketMembers ??= new Set(Object.getOwnPropertyNames(new net.Socket()));
  const isAdded = (name: string): boolean => name[0] !== '_' && !socketMembers?.has(name);
  return Object.getOwnPropertyNames(stream).some(isAdded);
}
