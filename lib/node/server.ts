// A real http.Server or https.Server, which listens and closes as ever, and whose connections
// are taken over before Node's parser gets them.

import type http from 'node:http';
import type https from 'node:https';
import net from 'node:net';
import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { ALPN, HEAD_TIMEOUT_MS, MAX_CONNECTIONS } from '../http/server-defaults.js';
import { Context } from '../io/loop/context.js';
import { atTurnEnd } from '../io/loop/loop.js';
import { secureTransport, takeHandles, wireOf } from '../socket/link/internals.js';
import { Link } from '../socket/link/link.js';
import { Transport } from '../socket/link/transport.js';
import { addressesOf } from '../socket/net-face.js';
import type { TlsOptions } from '../socket/tls/options.js';
import { bareTlsServer, refusalOf } from '../socket/tls/server.js';
import { classChooser } from './classes.js';
import { Connection, type ServerContext } from './connection.js';
import { countAgainst, type Server } from './internals.js';
import { checkOptions, type Options } from './options.js';
import { type NodeSocket, socketClass } from './socket.js';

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
  checkOptions(options);
  const { server } = new Engine(options);
  return listener ? server.on('request', listener) : server;
}

class Engine implements ServerContext {
  readonly server: Server;
  readonly #options: Options;
  readonly #context = new Context();
  readonly #connections = new Set<Connection>();
  /** With TLS: the connections whose handshakes are running. */
  readonly #greeting = new Set<net.Socket>();
  readonly classesFor: ServerContext['classesFor'];
  readonly skipsEmptyBodies: boolean;
  /** The socket that we ourselves are emitting. */
  #announced: NodeSocket | undefined;

  constructor(options: Options) {
    const server = nodeServer(options);
    this.server = server;
    this.#options = { ...options };
    this.classesFor = classChooser(server, options);
    this.skipsEmptyBodies = options.optimizeEmptyRequests === true;
    server.keepAliveTimeoutBuffer ??= options.keepAliveTimeoutBuffer ?? 1000;
    server.shouldUpgradeCallback ??= options.shouldUpgradeCallback ?? hasUpgradeListener;
    server.maxConnections ??= MAX_CONNECTIONS;
    // Node's own listeners start its parser, and the interval that checks its timeouts.
    server.removeAllListeners(this.#event).removeAllListeners('listening');
    server.closeIdleConnections = () => this.#close(true);
    server.closeAllConnections = () => this.#close(false);
    server.emit = (event: string, ...args: unknown[]): boolean =>
      (event !== 'request' && this.#intercept(event, args[0] as net.Socket)) ||
      // Looked up each time, since tracers patch it.
      Object.getPrototypeOf(server).emit.call(server, event, ...args);
  }

  /** The event that brings a connection which is ready for HTTP. */
  get #event(): string {
    return this.#options.tls ? 'secureConnection' : 'connection';
  }

  /** True if listeners must not get this event: they will get one with our socket. */
  #intercept(event: string, stream: net.Socket): boolean {
    const { tls } = this.#options;
    if (event === 'listening' && !tls) this.#takeHandles();
    if (event === 'connection' && tls) {
      this.#greeting.add(stream.once('close', () => this.#greeting.delete(stream)));
    }
    if (event !== this.#event || (stream as Duplex) === this.#announced) return false;
    if (tls) this.#admitSecure(tls, stream as TLSSocket);
    else this.#admit(new Link(new Transport(stream, systemSocket(stream))));
    return true;
  }

  #takeHandles(): void {
    const { server } = this;
    const { noDelay, keepAlive, keepAliveInitialDelay } = this.#options;
    // What Node does with a new handle is now ours to do.
    takeHandles(server, { noDelay }, (transport) => {
      const wire = transport.wire as net.Socket;
      if (server.maxConnections !== null && server._connections >= server.maxConnections) {
        server.emit('drop', addressesOf(wire));
      } else if (!isBlocked(server, wire)) {
        if (keepAlive) wire.setKeepAlive(true, keepAliveInitialDelay);
        countAgainst(server, wire);
        this.#admit(new Link(transport));
        return;
      }
      wire.destroy();
    });
  }

  #admitSecure(tls: TlsOptions, stream: TLSSocket): void {
    const refusal = refusalOf(tls, stream);
    if (refusal) {
      this.server.emit('tlsClientError', refusal, stream.destroy());
      return;
    }
    const wire = wireOf(stream, this.#greeting);
    this.#greeting.delete(wire);
    const link = new Link(secureTransport(stream, systemSocket(wire), true));
    // Not yet: see `Handshake`.
    atTurnEnd(() => this.#admit(link));
  }

  #admit(link: Link): void {
    this.#context.runCopy(() => {
      const socket = new (socketClass(link))(this.server, link, this.#options.highWaterMark);
      const connection = new Connection(this, socket);
      this.#connections.add(connection);
      link.closed.then(() => this.#connections.delete(connection));
      this.#announced = socket;
      try {
        this.server.emit(this.#event, socket);
      } finally {
        this.#announced = undefined;
      }
    });
  }

  #close(onlyIdle: boolean): void {
    for (const connection of this.#connections) connection.close(onlyIdle);
  }
}

function nodeServer(options: Options): Server {
  const { tls } = options;
  // Asked for now, since that is when OpenTelemetry patches these modules.
  if (!tls) return process.getBuiltinModule('node:http').createServer(options) as Server;
  const https = process.getBuiltinModule('node:https');
  const offered = { ...tls, alpn: tls.alpn ?? ALPN };
  const create = (secure: object): https.Server => https.createServer({ ...options, ...secure });
  return bareTlsServer(offered, HEAD_TIMEOUT_MS, create) as unknown as Server;
}

function hasUpgradeListener(this: Server): boolean {
  return this.listenerCount('upgrade') > 0;
}

/** An application may emit 'connection' with any stream. */
function systemSocket(stream: Duplex): net.Socket | undefined {
  return stream instanceof net.Socket ? stream : undefined;
}

function isBlocked({ blockList }: Server, wire: net.Socket): boolean {
  if (!blockList || !wire.remoteAddress) return false;
  return blockList.check(wire.remoteAddress, net.isIPv6(wire.remoteAddress) ? 'ipv6' : 'ipv4');
}
