// wirelathe/register: puts the servers of node:http and node:https on our engine, and our fetch in
// place of the global one. It replaces no class and loads neither half until that is used.
// It ships as CommonJS alone, since only `require` can load a half inside the call that needs it.

import type { Server } from 'node:net';
import { keepTicksFast } from './node/ticks.js';

/** What a later Node does is not known, so it serves and fetches by itself. */
const NEWEST_NODE = 26;
const REGISTERED = Symbol.for('wirelathe.registered');
/** Where wirelathe/fetch finds Node's own, and ours, to tell them from a mock. */
const NODE_FETCH = Symbol.for('wirelathe.nodeFetch');
const GLOBAL_FETCH = Symbol.for('wirelathe.globalFetch');

const debug = process.getBuiltinModule('node:util').debuglog('wirelathe');
/** Kept, since a program that reloads its code may empty `require.cache`. */
let engine: typeof import('./node/server.js') | undefined;

/** Node's constructors set `timeout` once a server has its listeners, whoever calls them and how. */
function registerServers(): void {
  const { prototype } = process.getBuiltinModule('node:net').Server;
  if (Object.hasOwn(prototype, 'timeout')) {
    debug('left every server to Node: node:net has been patched');
    return;
  }
  Object.defineProperty(prototype, 'timeout', {
    configurable: true,
    set(this: Server, value: unknown) {
      const plain = { value, writable: true, enumerable: true, configurable: true };
      Reflect.defineProperty(this, 'timeout', plain);
      if ('updateSettings' in this) debug('left a server to Node: node:http2 made it');
      else if (Object.hasOwn(this, 'httpAllowHalfOpen')) offer(this);
    },
  });
}

function offer(server: Server): void {
  try {
    engine ??= require('./engine.cjs') as NonNullable<typeof engine>;
    engine.takeOver(server);
  } catch (error) {
    debug('left a server to Node: %s', (error as Error).message);
  }
}

function registerFetch(): void {
  const nodeFetch = globalThis.fetch;
  if (!String(nodeFetch).includes('internal/deps/undici')) {
    debug("left fetch alone: the global one is not Node's own");
    return;
  }
  let chosen: typeof nodeFetch | undefined;
  const ours: typeof nodeFetch = function fetch(input, init = undefined) {
    chosen ??= loadFetch() ?? nodeFetch;
    return chosen.call(ours, input, init);
  };
  Object.defineProperty(globalThis, NODE_FETCH, { value: nodeFetch, configurable: true });
  Object.defineProperty(globalThis, GLOBAL_FETCH, { value: ours, configurable: true });
  globalThis.fetch = ours;
}

function loadFetch(): typeof fetch | undefined {
  try {
    const half = require('./fetch.cjs') as typeof import('./fetch/index.js');
    debug('took over the global fetch');
    return half.fetch;
  } catch (error) {
    debug('left fetch to Node: %s', (error as Error).message);
    return undefined;
  }
}

/** As `engines` in package.json, up to the newest Node that we know. */
function isKnownNode(): boolean {
  const { bun, deno, node } = process.versions;
  const [major = 0, minor = 0] = node.split('.').map(Number);
  if (bun || deno || major > NEWEST_NODE) return false;
  return major > 22 || (major === 22 && minor >= 12) || (major === 20 && minor >= 19);
}

function register(): void {
  if (!isKnownNode()) {
    debug('left everything alone: this is not Node 20.19, or 22.12 to %d', NEWEST_NODE);
    return;
  }
  keepTicksFast();
  const halves = (process.env.WIRELATHE_REGISTER || 'server,fetch').toLowerCase().split(',');
  for (const half of new Set(halves.map((word) => word.trim()))) {
    if (half === 'server') registerServers();
    else if (half === 'fetch') registerFetch();
    else process.emitWarning(`WIRELATHE_REGISTER takes "server" or "fetch", not "${half}"`);
  }
}

// By name, so that a second copy of the package sees it too.
if (!(REGISTERED in globalThis)) {
  Object.defineProperty(globalThis, REGISTERED, { value: true });
  register();
}
