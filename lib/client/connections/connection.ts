// What a pool and its connections know of each other.

import type { Socket } from '../../socket/socket.js';
import type { Exchange } from './exchange.js';
import type { Route } from './route.js';

export interface Connection {
  readonly socket: Socket;
  /** Whether it can take `exchange` beside those that it has. */
  accepts(exchange: Exchange): boolean;
  start(exchange: Exchange): void;
  /** Takes no more requests. */
  close(): void;
}

export interface IdleConnection extends Connection {
  /** False if its idle time has run out, though a busy loop has kept the timer from saying so. */
  readonly isFresh: boolean;
}

export interface ConnectionOwner {
  readonly route: Route;
  /** Whether exchanges may have to wait for a connection that does not keep the process alive. */
  mayBePaused: boolean;
  /** Finds `exchange` a connection, now or later. */
  send(exchange: Exchange): void;
  /** Takes back a connection that has nothing to do. */
  offer(connection: IdleConnection): void;
  remove(connection: Connection): void;
  /** Starts as many waiting exchanges as there is now room for. */
  advance(): void;
  closeIdle(): void;
}
