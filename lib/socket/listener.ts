// Listens for connections, and queues them until they are accepted.

import { once } from 'node:events';
import net from 'node:net';
import { WireError } from '../../parser/errors.js';
import { countOption } from '../../parser/values.js';
import { optionChecker } from '../io/arguments.js';
import { atTurnEnd } from '../io/loop/loop.js';
import { DEFAULT_TIMEOUT_MS, durationOption, ignore, type Wait } from '../io/loop/wait.js';
import { networkError, systemCode } from '../io/system-error.js';
import {
  type Address,
  bareHost,
  checkPath,
  checkPort,
  formatAddress,
  NO_ADDRESS,
} from './address.js';
import { ItemQueue } from './item-queue.js';
import { secureTransport, takeConnections, wireOf } from './link/internals.js';
import { Link } from './link/link.js';
import { checkTcpOptions, type TcpOptions, tune } from './link/tcp-options.js';
import { checkSocketOptions, Socket, type SocketOptions } from './socket.js';
import { removeIfStale } from './stale-file.js';
import type { Secured } from './tls/handshake.js';
import type { TlsOptions } from './tls/options.js';
import { createTlsServer } from './tls/server.js';

const BACKLOG = 4096;

/** Where and how to listen. `encoding` and `timeoutMs` are those of the accepted sockets. */
export interface ListenOptions extends SocketOptions, TcpOptions {
  /** '127.0.0.1' by default; '0.0.0.0' or '::' is every interface. */
  host?: string;
  /** A number, or its digits. By default, any free one. */
  port?: number | string;
  /** A Unix socket, in place of `host` and `port`. One that a killed server left is replaced. */
  path?: string;
  /** How many connections may wait for `accept` (4096). More are turned away. */
  backlog?: number;
  tls?: TlsOptions;
  /** The time that a TLS handshake has in all. 20 s by default. */
  handshakeTimeoutMs?: number;
}

const warnOfUnknown = optionChecker<ListenOptions>('listen', {
  host: true,
  port: true,
  path: true,
  backlog: true,
  tls: true,
  handshakeTimeoutMs: true,
  encoding: true,
  timeoutMs: true,
  noDelay: true,
  keepAlive: true,
});

/** Starts listening over TCP or a Unix socket. */
export async function listen(options: ListenOptions = {}): Promise<Listener> {
  warnOfUnknown(options);
  const listener = new Listener(options);
  await listener.bind();
  return listener;
}

/** Iterating gives each connection, until `close`. With TLS, its handshake is already done. */
export class Listener implements AsyncIterable<Socket>, AsyncDisposable {
  readonly #options: ListenOptions;
  readonly #server: net.Server;
  readonly #backlog: number;
  readonly #waiting: ItemQueue<Socket>;
  /** With TLS: the connections whose handshakes are running. */
  readonly #greeting = new Set<net.Socket>();
  #local = NO_ADDRESS;

  /** @internal */
  constructor(options: ListenOptions) {
    checkSocketOptions(options);
    checkTcpOptions(options);
    if (options.path !== undefined) checkPath(options.path);
    this.#options = { ...options };
    this.#backlog = Math.min(countOption('backlog', options.backlog, BACKLOG), 2 ** 31 - 1);
    const doing = (): string => `accepting on ${options.path ?? formatAddress(this.#local)}`;
    this.#waiting = new ItemQueue(Math.max(this.#backlog, 1), { doing });
    this.#server = options.tls ? this.#secureServer(options.tls) : net.createServer();
  }

  /** @internal */
  async bind(): Promise<void> {
    const { path, tls } = this.#options;
    const host = bareHost(this.#options.host ?? '127.0.0.1');
    const port = checkPort('port', this.#options.port ?? 0, 0);
    const server = this.#server;
    server.once('listening', () => {
      if (tls) return;
      takeConnections(server, this.#options, (transport) => {
        this.#admit(new Socket(new Link(transport), this.#options));
      });
    });
    const where = path === undefined ? { host, port } : { path };
    const attempt = (): Promise<unknown> =>
      once(server.listen({ ...where, backlog: this.#backlog }), 'listening');
    try {
      await attempt().catch(async (error) => {
        if (path && systemCode(error) === 'EADDRINUSE' && (await removeIfStale(path))) {
          return attempt();
        }
        throw error;
      });
    } catch (error) {
      throw networkError(error, `listening on ${path ?? formatAddress({ address: host, port })}`);
    }
    // A failed accept, as when descriptors run out, costs only the connection that it was for.
    server.on('error', ignore);
    // node:cluster closes the server itself when a worker is told to disconnect.
    // Its 'close' event would come too late: that waits for the connections, which wait for us.
    const close = server.close.bind(server);
    server.close = (done) => {
      close(done);
      this.close();
      return server;
    };
    const bound = server.address();
    if (typeof bound === 'object' && bound)
      this.#local = { address: bound.address, port: bound.port };
  }

  /** The address that is bound. */
  get local(): Address {
    return this.#local;
  }

  /** The port that is bound; 0 for a Unix socket. */
  get port(): number {
    return this.#local.port;
  }

  /** The next connection. Waits without limit unless given `timeoutMs`. */
  accept(wait?: Wait): Promise<Socket> {
    return this.#waiting.take(wait);
  }

  /** Turns the next connection away, with a reset. */
  async reject(wait?: Wait): Promise<void> {
    (await this.accept(wait)).destroy({ reset: true });
  }

  /** @internal New connections get these TLS settings, in place of all the earlier ones. */
  setTls(tls: TlsOptions): void {
    if (!this.#options.tls) {
      throw new WireError('INVALID_STATE', 'setTls needs a server that was started with tls');
    }
    // A new server, since Node can neither drop an SNI name nor change what it asks of clients.
    const renewed = this.#secureServer(tls);
    this.#server.removeAllListeners('connection');
    this.#server.on('connection', (wire) => renewed.emit('connection', wire));
  }

  /** Stops listening, and drops the connections that are not yet accepted. Accepted ones live on. */
  async close(): Promise<void> {
    if (this.#server.listening) this.#server.close();
    for (const socket of this.#waiting.close()) socket.destroy();
    for (const wire of this.#greeting) wire.destroy();
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<Socket> {
    return this.#waiting.iterate(() => this.accept());
  }

  /** `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #secureServer(tls: TlsOptions): net.Server {
    const { handshakeTimeoutMs } = this.#options;
    const timeoutMs = durationOption('handshakeTimeoutMs', handshakeTimeoutMs, DEFAULT_TIMEOUT_MS);
    const server = createTlsServer(tls, timeoutMs, (secured) => this.#admitSecure(secured), ignore);
    return server.prependListener('connection', (wire: net.Socket) => {
      tune(wire, this.#options);
      this.#greeting.add(wire);
      wire.once('close', () => this.#greeting.delete(wire));
    });
  }

  #admitSecure({ stream, security, resumed }: Secured): void {
    const wire = wireOf(stream, this.#greeting);
    this.#greeting.delete(wire);
    const socket = new Socket(new Link(secureTransport(stream, wire, true)), this.#options);
    socket.security = security;
    socket.resumed = resumed;
    // Not yet: see `Handshake`.
    atTurnEnd(() => this.#admit(socket));
  }

  #admit(socket: Socket): void {
    if (!this.#waiting.put(socket)) socket.destroy({ reset: true });
  }
}
