// The proxies, mocks and tracers that hook into Node's fetch. While one does, Node makes the calls.

import { channel } from 'node:diagnostics_channel';
import net from 'node:net';
import { PerformanceObserver } from 'node:perf_hooks';
import { isDeepStrictEqual, types } from 'node:util';
import { privateOf, scopeOf } from '../http/web/inspector.js';
import type { Undici } from '../http/web/undici.js';
import { hiddenOn } from '../io/nodes-own.js';

const GLOBAL_ORIGIN = Symbol.for('undici.globalOrigin.1');
const CHANNELS = [
  'client:beforeConnect',
  'client:connected',
  'client:connectError',
  'client:sendHeaders',
  'request:create',
  'request:bodySent',
  'request:bodyChunkSent',
  'request:bodyChunkReceived',
  'request:headers',
  'request:trailers',
  'request:error',
].map((name) => channel(`undici:${name}`));

interface Dispatcher {
  dispatch?: unknown;
  closed?: boolean;
  destroyed?: boolean;
  _eventsCount?: number;
}

/** Tells by its source whether a function is Node's own, since a patch may be older than we are. */
function ownCheck(mark: RegExp): (method: unknown) => boolean {
  let known: unknown;
  return (method) => {
    if (method !== known && mark.test(String(method))) known = method;
    return method === known;
  };
}

const isOwnConnect = ownCheck(/normalizeArgs\(/);
const isOwnSocketConnect = ownCheck(/lookupAndConnect\(/);
const isOwnTlsConnect = ownCheck(/normalizeConnectArgs\(/);
const isOwnDispatch = ownCheck(/\[k(Intercepted)?Dispatch\]\(opts, handler\)/);

let judged: { dispatcher: object; isPlain: boolean } | undefined;

/** Why no call can be ours now, if none can. */
export function whoExpectsNode(undici: Undici): string | undefined {
  if (!isDefault(undici.getGlobalDispatcher())) return 'a global dispatcher is set';
  for (const each of CHANNELS) {
    if (each.hasSubscribers) return `${String(each.name)} has a subscriber`;
  }
  if (!isOwnConnect(net.connect) || !isOwnSocketConnect(net.Socket.prototype.connect)) {
    return 'node:net is patched';
  }
  if (isTimingObserved()) return 'a PerformanceObserver awaits resource entries';
  return GLOBAL_ORIGIN in globalThis && Reflect.get(globalThis, GLOBAL_ORIGIN)
    ? 'a global origin is set'
    : undefined;
}

let observers: Set<object> | null | undefined;
const entryTypes = new WeakMap<object, Set<string> | undefined>();

/** Also true if that cannot be told. */
function isTimingObserved(): boolean {
  if (observers === undefined) observers = scopeOf(PerformanceObserver).kObservers ?? null;
  if (!observers) return true;
  if (observers.size === 0) return false;
  for (const observer of observers) {
    if (!entryTypes.has(observer)) {
      entryTypes.set(observer, privateOf(observer, '#entryTypes') as Set<string> | undefined);
    }
    if (entryTypes.get(observer)?.has('resource') !== false) return true;
  }
  return false;
}

let tls: typeof import('node:tls') | undefined;

export function isTlsPatched(): boolean {
  tls ??= process.getBuiltinModule('node:tls');
  return !isOwnTlsConnect(tls.connect);
}

/** Whichever undici loads first, Node's or the package, sets a plain Agent as the global one. */
function isDefault(dispatcher: Dispatcher): boolean {
  if (dispatcher !== judged?.dispatcher) judged = { dispatcher, isPlain: isPlainAgent(dispatcher) };
  if (!judged.isPlain || dispatcher.closed || dispatcher.destroyed) return false;
  return dispatcher._eventsCount === 0 && isOwnDispatch(dispatcher.dispatch);
}

/** Whether it is what `new Agent()` gives, with no options. */
function isPlainAgent(agent: object): boolean {
  if (types.isProxy(agent) || agent?.constructor?.name !== 'Agent') return false;
  if (Object.getPrototypeOf(agent.constructor).name !== 'DispatcherBase') return false;
  const plain = new (agent.constructor as new () => object)();
  return ['options', 'factory', 'max redirections'].every((name) => {
    const usual = hiddenOn(plain, name);
    return (
      isDeepStrictEqual(hiddenOn(agent, name), usual) && (usual || name === 'max redirections')
    );
  });
}
