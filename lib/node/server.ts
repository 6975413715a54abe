// Takes over the connections of a real http.Server or https.Server before Node's parser gets them.
// The server listens and closes as ever, and Node still serves any connection that we leave to it.

import { channel } from 'node:diagnostics_channel';
import type { EventEmitter } from 'node:events';
import net from 'node:net';
import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { debuglog } from 'node:util';
import { Context } from '../io/loop/context.js';
import { atTurnEnd, now } from '../io/loop/loop.js';
import { hiddenOn } from '../io/nodes-own.js';
import {
  missingMember as missingBelow,
  secureTransport,
  takeHandles,
  wireOf,
} from '../socket/link/internals.js';
import { Link } from '../socket/link/link.js';
import { Transport } from '../socket/link/transport.js';
import { addressesOf } from '../socket/net-face.js';
import { refusalOf } from '../socket/tls/server.js';
import { classChooser } from './classes.js';
import { Connection, type ServerContext } from './connection.js';
import { FEED } from './feed.js';
import { countAgainst, IS_NODE, missingMember, nodeListener, type Server } from './internals.js';
import type { Options } from './options.js';
import { type NodeSocket, socketClass } from './socket.js';
import {
  faultInSettings,
  isProgramsOwn,
  isSecure,
  missingOn,
  optionsOf,
  settingsOf,
} from './takeover.js';
import { keepTicksFast } from './ticks.js';

/** On a server: the listener that stands in for Node's. By name, for other copies of the package. */
const LISTENER = Symbol.for('wirelathe.listener');
const debug = debuglog('wirelathe');
const accepted = channel('net.server.socket');

if (IS_NODE) keepTicksFast();

/**
 * Puts `server` on our engine, in place of any that it has. Throws, and changes nothing, if this
 * Node lacks a member that we need. `options` are those of `createServer`, which keeps its
 * connections even where Node would read them otherwise.
 */
export function takeOver(server: net.Server, options?: Options): void {
  if (!IS_NODE) return;
  const missing =
    missingOn(server as Server) ?? missingMember() ?? (options ? undefined : missingBelow());
  if (missing) throw new Error(`Wirelathe needs ${missing}, which Node ${process.version} lacks`);
  new Engine(server as Server, options);
}

export function isTakenOver(server: net.Server): boolean {
  return LISTENER in server;
}

class Engine implements ServerContext {
  readonly server: Server;
  readonly classesFor: ServerContext['classesFor'];
  readonly skipsEmptyBodies: boolean;
  /** Whether the defaults are Node's, and what we cannot match is left to it. */
  readonly isExact: boolean;
  readonly #options: Options;
  /** The event that brings a connection which is ready for HTTP. */
  readonly #event: 'connection' | 'secureConnection';
  readonly #listener: (stream: Duplex) => void;
  readonly #connections = new Set<Connection>();
  /** With TLS: the connections whose handshakes are running. */
  readonly #greeting = new Set<net.Socket>();
  /** Our sockets, until their event has reached our listener. A wrapper of `emit` may delay it. */
  readonly #announced = new WeakSet<Duplex>();
  #context = new Context();
  #said: Set<string> | undefined;
  #listeningSince = 0;
  #isInNodesList = false;

  constructor(server: Server, given: Options | undefined) {
    const options = given ?? optionsOf(server);
    this.server = server;
    this.isExact = given === undefined;
    this.#options = options;
    this.#event = isSecure(server) ? 'secureConnection' : 'connection';
    this.classesFor = classChooser(server, options);
    this.skipsEmptyBodies = options.optimizeEmptyRequests === true;
    this.#listener = (stream) => {
      if (this.#announced.delete(stream)) this.#serve(stream as NodeSocket);
      else nodeListener.call(server, stream);
    };
    const earlier = (server[LISTENER] ?? nodeListener) as () => void;
    if (!server.listeners(this.#event).includes(earlier)) {
      this.#say(`left a server to Node: its ${this.#event} listener is not Node's own`);
      return;
    }
    server.off(this.#event, earlier).prependListener(this.#event, this.#listener);
    // Inherited methods are looked up each time, since tracers and subclasses replace them.
    const inherited = (): Server => Object.getPrototypeOf(server);
    defineHidden(server, {
      [LISTENER]: this.#listener,
      emit: (event: string, ...args: unknown[]): boolean =>
        (event !== 'request' && this.#intercept(event, args[0] as net.Socket)) ||
        (inherited() as EventEmitter).emit.call(server, event, ...args),
      closeIdleConnections: (): void => {
        inherited().closeIdleConnections.call(server);
        this.#close(true);
      },
      closeAllConnections: (): void => {
        inherited().closeAllConnections.call(server);
        this.#close(false);
      },
    });
  }

  /** A program may count on a slow request lasting until Node's next check. */
  checkAfter(time: number): number {
    const every = this.server.connectionsCheckingInterval;
    if (!this.isExact || !(every > 0)) return time;
    return this.#listeningSince + Math.ceil((time - this.#listeningSince) / every) * every;
  }

  /** True if listeners must not get this event: they will get one with our socket. */
  #intercept(event: string, stream: net.Socket): boolean {
    const isPlain = this.#event === 'connection';
    if (event === 'listening') this.#onListening();
    if (event === 'connection' && !isPlain) {
      this.#greeting.add(stream.once('close', () => this.#greeting.delete(stream)));
    }
    if (event !== this.#event || this.#announced.has(stream) || !this.#wants(stream)) return false;
    if (isPlain) this.#admit(new Link(new Transport(stream, systemSocket(stream))), {});
    else this.#admitSecure(stream as TLSSocket);
    return true;
  }

  /** Whether we take the next connection, which may be a `stream` that has been emitted. */
  #wants(stream?: Duplex): boolean {
    const { server, isExact } = this;
    let fault = isExact ? faultInSettings(server) : undefined;
    if (!server.listeners(this.#event).includes(this.#listener)) {
      fault = `the program has replaced Node's ${this.#event} listener`;
    } else if (isExact && stream && isProgramsOwn(server, stream)) {
      fault = 'the program emits sockets of its own';
    }
    if (debug.enabled) {
      const what = `${this.#event === 'connection' ? 'http' : 'https'} server${placeOf(server)}`;
      this.#say(fault ? `left to Node the ${what}: ${fault}` : `took over the ${what}`);
    }
    return fault === undefined;
  }

  #say(line: string): void {
    this.#said ??= new Set();
    if (!this.#said.has(line)) debug('%s', line);
    this.#said.add(line);
  }

  #onListening(): void {
    // Node's handlers start in the context of `listen`.
    if (this.isExact) this.#context = new Context();
    this.#listeningSince = now();
    if (this.#wants() && this.#event === 'connection') this.#takeHandles();
  }

  #takeHandles(): void {
    const { server } = this;
    const settings = settingsOf(server);
    const handle = (server as { _handle?: Record<string, (...args: unknown[]) => void> })._handle;
    const nodes = handle?.onconnection;
    if (!nodes) return;
    // What Node does with a new handle is now ours to do.
    takeHandles(server, { noDelay: settings.noDelay }, (transport) => {
      const wire = transport.wire as net.Socket;
      if (server.maxConnections !== null && server._connections >= server.maxConnections) {
        server.emit('drop', addressesOf(wire));
      } else if (!isBlocked(server, wire)) {
        const { keepAlive, keepAliveInitialDelay: seconds = 0 } = settings;
        if (keepAlive) wire.setKeepAlive(true, seconds * 1000);
        countAgainst(server, wire);
        const socket = this.#admit(new Link(transport));
        if (accepted.hasSubscribers) accepted.publish({ socket });
        return;
      }
      wire.destroy();
    });
    const ours = handle.onconnection;
    handle.onconnection = (...args) => (this.#wants() ? ours : nodes).apply(handle, args);
  }

  #admitSecure(stream: TLSSocket): void {
    const { tls } = this.#options;
    const refusal = tls && refusalOf(tls, stream);
    if (refusal) {
      this.server.emit('tlsClientError', refusal, stream.destroy());
      return;
    }
    const wire = wireOf(stream, this.#greeting);
    this.#greeting.delete(wire);
    const allowHalfOpen = stream.allowHalfOpen || (!this.isExact && this.server.httpAllowHalfOpen);
    const link = new Link(secureTransport(stream, systemSocket(wire), true));
    // Not yet: see `Handshake`.
    atTurnEnd(() => this.#admit(link, { allowHalfOpen, _parent: wire === stream ? null : wire }));
  }

  /** `members` are given for a stream whose event we have held back. */
  #admit(link: Link, members?: Partial<NodeSocket>): NodeSocket {
    const { server } = this;
    let socket!: NodeSocket;
    this.#context.runCopy(() => {
      socket = new (socketClass(link))(server, link, this.#options.highWaterMark);
      this.#announced.add(socket);
      if (members) adopt(Object.assign(socket, members), link.transport.stream);
      // A wrapper of the server's own `emit` has had the stream, and must not get it twice.
      const { emit } = members ? (Object.getPrototypeOf(server) as EventEmitter) : server;
      Reflect.apply(emit, server, [this.#event, socket]);
    });
    return socket;
  }

  /** Only now, since a wrapper of `emit` may first read a PROXY line from the socket. */
  #serve(socket: NodeSocket): void {
    const connection = new Connection(this, socket);
    this.#connections.add(connection);
    socket[FEED].inner.closed.then(() => this.#connections.delete(connection));
    if (!this.#isInNodesList) this.#joinNodesList();
  }

  /** For a subclass that calls `super.closeAllConnections()`, and so passes our method by. */
  #joinNodesList(): void {
    const list = hiddenOn(this.server, 'http.server.connections') as Record<string, () => unknown>;
    if (!list) return;
    this.#isInNodesList = true;
    for (const name of ['all', 'idle']) {
      const nodes = list[name];
      list[name] = () => {
        this.#close(name === 'idle');
        return nodes.call(list);
      };
    }
  }

  #close(onlyIdle: boolean): void {
    for (const connection of this.#connections) connection.close(onlyIdle);
  }
}

/** As methods are, so that `Object.keys` and `inspect` show the server as Node made it. */
function defineHidden(server: Server, members: Record<string | symbol, unknown>): void {
  for (const name of Reflect.ownKeys(members)) {
    const value = members[name];
    Object.defineProperty(server, name, { value, writable: true, configurable: true });
  }
}

/** Copies what an SNICallback or a wrapper has noted on `stream`. */
function adopt(socket: NodeSocket, stream: Duplex): void {
  for (const [name, value] of Object.entries(stream)) {
    if (!/^(_|parser$)/.test(name) && !(name in socket)) Reflect.set(socket, name, value);
  }
}

function placeOf(server: Server): string {
  const address = server.address();
  if (!address) return '';
  return typeof address === 'string' ? ` on ${address}` : ` on port ${address.port}`;
}

/** An application may emit 'connection' with any stream. */
function systemSocket(stream: Duplex): net.Socket | undefined {
  return stream instanceof net.Socket ? stream : undefined;
}

function isBlocked({ blockList }: Server, wire: net.Socket): boolean {
  if (!blockList || !wire.remoteAddress) return false;
  return blockList.check(wire.remoteAddress, net.isIPv6(wire.remoteAddress) ? 'ipv6' : 'ipv4');
}
