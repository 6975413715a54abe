// The connections to one origin: which of them takes an exchange, and when to open another.

import { now } from '../../io/loop/clock.js';
import { detached } from '../../io/loop/context.js';
import { afterPoll, soon } from '../../io/loop/loop.js';
import { networkError } from '../../io/system-error.js';
import type { Socket } from '../../socket/socket.js';
import type { Connection, ConnectionOwner, IdleConnection } from './connection.js';
import type { Exchange } from './exchange.js';
import { Http1Connection } from './http1.js';
import { Http2Connection } from './http2.js';
import { Queue, type QueueOwner } from './queue.js';
import type { Route } from './route.js';

/** For this long after the kernel was asked, no connection is thought to have closed unnoticed. */
const CURRENT_MS = 10;
const MAX_CONNECTIONS = 256;

export class Pool implements ConnectionOwner, QueueOwner {
  mayBePaused = false;
  readonly #queue = new Queue(this);
  readonly #connections = new Set<Connection>();
  /** The most recently used is last and is taken first, so that a surplus runs out. */
  readonly #idle: IdleConnection[] = [];
  #dialing = 0;
  /** One HTTP/2 session serves everyone, so only one connection is made until ALPN says no. */
  #isMultiplexed: boolean;
  #traffic = 0;
  #trafficAt = 0;
  /** When the kernel was last known to have been asked for news; undefined while it is. */
  #polledAt: number | undefined = -Infinity;

  constructor(
    readonly route: Route,
    private readonly onEmpty: () => void,
  ) {
    this.#isMultiplexed = route.offersHttp2;
  }

  send(exchange: Exchange): void {
    if (exchange.isAborted) return;
    this.mayBePaused ||= exchange.request.call.isStreamed;
    // The caller may yet block the loop, so a request with only one chance is placed after that.
    const isPlaced = this.#queue.isEmpty && exchange.isRepeatable && this.place(exchange);
    if (!isPlaced) this.#queue.add(exchange);
  }

  offer(connection: IdleConnection): void {
    this.#idle.push(connection);
    if (!this.#queue.isEmpty) this.advance();
  }

  remove(connection: Connection): void {
    this.#connections.delete(connection);
    const at = this.#idle.indexOf(connection as IdleConnection);
    if (at >= 0) this.#idle.splice(at, 1);
    this.#afterLoss();
  }

  advance(): void {
    this.#queue.advance();
  }

  doing(): string {
    return `waiting for a free connection (maxConnections) to ${this.route.peer}`;
  }

  closeIdle(): void {
    for (const connection of this.#idle.splice(0)) connection.close();
  }

  async close(): Promise<void> {
    const connections = [...this.#connections];
    for (const connection of connections) connection.close();
    await Promise.all(connections.map(({ socket }) => socket.closed));
  }

  /** When bytes were last seen to have moved. Only a queue asks, so requests pay nothing for it. */
  lastActivity(): number {
    let traffic = 0;
    for (const { socket } of this.#connections) traffic += socket.bytesRead + socket.bytesWritten;
    if (traffic !== this.#traffic) this.#trafficAt = now();
    this.#traffic = traffic;
    return this.#trafficAt;
  }

  place(exchange: Exchange): boolean {
    if (!exchange.isRepeatable && !this.#isCurrent()) return false;
    const connection = this.#takeIdle() ?? this.#shared(exchange);
    if (connection) connection.start(exchange);
    else if (this.#connections.size + this.#dialing >= this.#limitFor(exchange)) return false;
    // The connection outlives the request, and must not keep its context alive.
    else detached.runInAsyncScope(this.#dial, this, exchange);
    return true;
  }

  #limitFor({ request }: Exchange): number {
    const { offersHttp2, network } = this.route;
    if (offersHttp2 && this.#isMultiplexed) return 1;
    return network.maxConnections ?? request.call.settings.maxConnections ?? MAX_CONNECTIONS;
  }

  /**
   * A server may have closed a connection while our loop was blocked. That would be the end of a
   * request that cannot be repeated, so it waits until the loop has caught up.
   */
  #isCurrent(): boolean {
    if (this.#connections.size === 0) return true;
    if (this.#polledAt === undefined) return false;
    if (now() - this.#polledAt < CURRENT_MS) return true;
    this.#polledAt = undefined;
    afterPoll(() => {
      this.#polledAt = now();
      this.advance();
    });
    return false;
  }

  #takeIdle(): Connection | undefined {
    for (let idle = this.#idle.pop(); idle; idle = this.#idle.pop()) {
      if (idle.isFresh) return idle;
      idle.close();
    }
    return undefined;
  }

  #shared(exchange: Exchange): Connection | undefined {
    if (!this.route.offersHttp2 && this.route.network.pipelining === 1) return undefined;
    for (const connection of this.#connections) if (connection.accepts(exchange)) return connection;
    return undefined;
  }

  async #dial(exchange: Exchange): Promise<void> {
    const { request } = exchange;
    const doing = (): string => `connecting to ${this.route.peer}`;
    const controller = new AbortController();
    exchange.carrier = { doing, drop: () => controller.abort() };
    this.#dialing++;
    let socket: Socket | undefined;
    let connection: Connection | undefined;
    try {
      const { settings } = request.call;
      const timeoutMs = settings.connectTimeoutMs ?? settings.timeoutMs;
      const { offersHttp2 } = this.route;
      socket = await this.route.open(request, { timeoutMs, signal: controller.signal });
      controller.signal.throwIfAborted();
      this.#isMultiplexed = offersHttp2 && socket.security?.alpn === 'h2';
      connection = new (this.#isMultiplexed ? Http2Connection : Http1Connection)(this, socket);
    } catch (error) {
      socket?.destroy();
      exchange.abort(networkError(error, doing()));
    }
    this.#dialing--;
    if (connection === undefined) {
      this.#afterLoss();
      return;
    }
    this.#connections.add(connection);
    this.#trafficAt = now();
    connection.start(exchange);
    this.advance();
  }

  // Later, so that exchanges which the loss sends back here find the pool still in use, and
  // so that canceling every call does not first dial for those that are next to be canceled.
  #afterLoss(): void {
    soon(() => {
      this.advance();
      if (this.#connections.size + this.#dialing === 0) this.onEmpty();
    });
  }
}
