// The connections to one origin, and the exchanges that are waiting for one.

import { now } from '../../io/clock.js';
import { detached } from '../../io/context.js';
import { afterPoll, soon } from '../../io/loop.js';
import { networkError } from '../../io/system-error.js';
import { Watch } from '../../io/wait.js';
import type { Socket } from '../../socket/socket.js';
import type { Connection, ConnectionOwner, IdleConnection } from './connection.js';
import type { Carrier, Exchange } from './exchange.js';
import { Http1Connection } from './http1.js';
import { Http2Connection } from './http2.js';
import type { Route } from './route.js';

/** For this long after the kernel was asked, no connection is thought to have closed unnoticed. */
const CURRENT_MS = 10;

/** A place in the queue. */
class Waiter implements Carrier {
  readonly watch: Watch;
  next: Waiter | undefined;

  constructor(
    private readonly pool: Pool,
    public exchange: Exchange | undefined,
    timeoutMs: number,
  ) {
    this.watch = new Watch(timeoutMs, undefined, this, (error) => this.exchange?.abort(error));
    // A long queue is not silence, as long as the requests ahead are moving.
    this.watch.lastActivity = () => pool.lastActivity();
  }

  doing(): string {
    return `waiting for a free connection (maxConnections) to ${this.pool.route.peer}`;
  }

  drop(): void {
    this.watch.stop();
    this.exchange = undefined;
  }
}

export class Pool implements ConnectionOwner {
  readonly #connections = new Set<Connection>();
  /** The most recently used is last and is taken first, so that a surplus runs out. */
  readonly #idle: IdleConnection[] = [];
  #dialing = 0;
  #first: Waiter | undefined;
  #last: Waiter | undefined;
  #isAdvancing = false;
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
    if (this.#first === undefined) {
      // The caller may yet block the loop, so a request with only one chance is placed after that.
      if (!exchange.isRepeatable) soon(() => this.#beginQueue());
      else if (this.#place(exchange)) return;
      else this.lastActivity();
    }
    const waiter = new Waiter(this, exchange, exchange.request.call.settings.timeoutMs);
    exchange.carrier = waiter;
    if (this.#last) this.#last.next = waiter;
    else this.#first = waiter;
    this.#last = waiter;
  }

  offer(connection: IdleConnection): void {
    this.#idle.push(connection);
    if (this.#first) this.advance();
  }

  remove(connection: Connection): void {
    this.#connections.delete(connection);
    const at = this.#idle.indexOf(connection as IdleConnection);
    if (at >= 0) this.#idle.splice(at, 1);
    this.#afterLoss();
  }

  advance(): void {
    if (this.#isAdvancing) return;
    this.#isAdvancing = true;
    for (let waiter = this.#first; waiter; waiter = this.#first) {
      const { exchange } = waiter;
      if (exchange && !(this.#mayPlace(exchange) && this.#place(exchange))) break;
      waiter.watch.stop();
      this.#first = waiter.next;
      if (this.#first === undefined) this.#last = undefined;
    }
    this.#isAdvancing = false;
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

  #beginQueue(): void {
    this.advance();
    if (this.#first) this.lastActivity();
  }

  /**
   * A server may have closed a connection while our loop was blocked. That would be the end of a
   * request that cannot be repeated, so it waits until the loop has caught up.
   */
  #mayPlace(exchange: Exchange): boolean {
    if (exchange.isRepeatable || this.#connections.size === 0) return true;
    if (this.#polledAt === undefined) return false;
    if (now() - this.#polledAt < CURRENT_MS) return true;
    this.#polledAt = undefined;
    afterPoll(() => {
      this.#polledAt = now();
      this.advance();
    });
    return false;
  }

  #place(exchange: Exchange): boolean {
    const connection = this.#takeIdle() ?? this.#shared(exchange);
    const { offersHttp2, network } = this.route;
    const limit = offersHttp2 && this.#isMultiplexed ? 1 : network.maxConnections;
    if (connection) connection.start(exchange);
    else if (this.#connections.size + this.#dialing >= limit) return false;
    // The connection outlives the request, and must not keep its context alive.
    else detached.runInAsyncScope(this.#dial, this, exchange);
    return true;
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
      const { timeoutMs } = request.call.settings;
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
