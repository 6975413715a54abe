// Accepts connections, keeps count of them, and closes them down.

import { setMaxListeners } from 'node:events';
import { callbackError, invalidArgument } from '../../parser/errors.js';
import { countOption } from '../../parser/values.js';
import { ALPN } from '../http/server-defaults.js';
import { optionChecker } from '../io/arguments.js';
import { now, Timer } from '../io/loop/clock.js';
import { SharedContext } from '../io/loop/context.js';
import { keepingAlive } from '../io/loop/loop.js';
import { formatAddress } from '../socket/address.js';
import { type Listener, listen } from '../socket/listener.js';
import type { Socket } from '../socket/socket.js';
import type { TlsOptions } from '../socket/tls/options.js';
import { Connection, type ConnectionOwner } from './connection.js';
import type { Handler } from './exchange.js';
import { clientFault, faultOf } from './faults.js';
import type { Completion } from './observation.js';
import { type ServerOptions, settingsOf } from './options.js';
import type { ServerRequest } from './request/request.js';
import type { Settings } from './settings.js';

const GRACE_MS = 10_000;
/** After the grace, a disk that does not answer holds `close` up for this long at most. */
const CLEAN_UP_MS = 5000;
/** Saying 503 takes a descriptor for a moment, so past this many at once a reset has to do. */
const MAX_REFUSALS = 256;

const checkClose = optionChecker<{ graceMs?: number }>('server.close', { graceMs: true });

/** Starts an HTTP/1.x server, which calls `handler` for each request. */
export async function serve(options: ServerOptions, handler: Handler): Promise<HttpServer> {
  if (typeof options !== 'object' || options === null || typeof handler !== 'function') {
    throw invalidArgument('serve takes an object of options and a handler');
  }
  const settings = settingsOf(options);
  const { host, port, path, tls } = options;
  const listener = await listen({
    host,
    port,
    path,
    tls: tls && offeringHttp(tls),
    timeoutMs: settings.timeoutMs,
    handshakeTimeoutMs: settings.headTimeoutMs,
  });
  const authority = path === undefined ? authorityOf(listener) : 'localhost';
  const url = `${tls ? 'https' : 'http'}://${authority}`;
  return new HttpServer(listener, url, new Connections(settings, handler, options));
}

function offeringHttp(tls: TlsOptions): TlsOptions {
  return { ...tls, alpn: tls?.alpn ?? ALPN };
}

/** Where a client on this machine finds the listener. */
function authorityOf({ local: { address, port } }: Listener): string {
  const isEverywhere = address === '0.0.0.0' || address === '::';
  return formatAddress({ address: isEverywhere ? '127.0.0.1' : address, port });
}

/** A server that is listening. Made by `serve`. */
export class HttpServer implements AsyncDisposable {
  /** The port that is bound; 0 for a Unix socket. */
  readonly port: number;
  /** Such as 'http://127.0.0.1:8080', with no trailing slash. */
  readonly url: string;
  readonly #listener: Listener;
  readonly #connections: Connections;
  readonly #accepting: Promise<void>;

  /** @internal */
  constructor(listener: Listener, url: string, connections: Connections) {
    this.port = listener.port;
    this.url = url;
    this.#listener = listener;
    this.#connections = connections;
    this.#accepting = this.#accept();
  }

  /** How many connections are open, upgraded ones included. */
  get connections(): number {
    return this.#connections.count;
  }

  /** Fires when the server begins to close, so that an endless reply can end. */
  get closing(): AbortSignal {
    return this.#connections.closing.signal;
  }

  /** Replaces the `tls` option for new connections, as when a certificate has been renewed. */
  setTls(tls: TlsOptions): void {
    this.#listener.setTls(offeringHttp(tls));
  }

  /**
   * Stops accepting, closes idle connections and lets running requests finish. Whatever is left
   * after `graceMs` (10 s; 0 for at once) is cut. Resolves when no connection is open, and no
   * upload that was cut has left a file.
   */
  async close(options?: { graceMs?: number }): Promise<void> {
    checkClose(options);
    const closed = this.#connections.close(countOption('graceMs', options?.graceMs, GRACE_MS));
    await Promise.all([this.#listener.close(), this.#accepting, closed]);
  }

  /** `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #accept(): Promise<void> {
    for await (const socket of this.#listener) this.#connections.admit(socket);
    // The listener also ends when node:cluster disconnects this worker.
    if (!this.#connections.isClosing) this.#connections.close(GRACE_MS);
  }
}

/** @internal The open connections of one server, and what they share. */
class Connections implements ConnectionOwner {
  readonly #served = new Set<Connection>();
  readonly #refused = new Set<Connection>();
  readonly #grace = new Timer(this);
  #lastId = 0;
  #closed: Promise<void> | undefined;
  #onClosed: (() => void) | undefined;
  /** How many calls have files to finish or remove. */
  #chores = 0;
  #isGraceOver = false;
  isClosing = false;
  readonly closing = new AbortController();
  readonly context = new SharedContext();
  readonly onResponse: ((done: Completion) => void) | undefined;
  readonly #onError: ServerOptions['onError'];

  constructor(
    readonly settings: Settings,
    readonly handler: Handler,
    { onError, onResponse }: ServerOptions,
  ) {
    this.#onError = onError;
    // Every subscriber of an event stream listens.
    setMaxListeners(0, this.closing.signal);
    this.onResponse =
      onResponse &&
      ((done) => {
        // Neither hook may take the server down, whether it throws or rejects.
        (async () => onResponse(done))().catch((thrown) => {
          this.report(callbackError(thrown, 'onResponse'), done.request);
        });
      });
  }

  get count(): number {
    return this.#served.size;
  }

  admit(socket: Socket): void {
    const { maxConnections } = this.settings;
    const isFull = this.#served.size >= maxConnections;
    if (this.isClosing || (isFull && this.#refused.size >= MAX_REFUSALS)) {
      socket.destroy({ reset: true });
      return;
    }
    const connection = new Connection(this, socket, ++this.#lastId);
    (isFull ? this.#refused : this.#served).add(connection);
    if (isFull) {
      const message = `The server already has maxConnections (${maxConnections}) open`;
      connection.refuse(clientFault(503, 'LIMIT_EXCEEDED', message));
    } else {
      connection.open();
    }
  }

  forget(connection: Connection): void {
    if (!this.#served.delete(connection)) this.#refused.delete(connection);
    this.#settle();
  }

  track<T>(work: Promise<T>): Promise<T> {
    const onDone = (): void => {
      this.#chores--;
      this.#settle();
    };
    this.#chores++;
    work.then(onDone, onDone);
    return work;
  }

  report(error: Error, request: ServerRequest | undefined): void {
    const onError = this.#onError;
    if (onError) {
      this.context.runCopy(() => (async () => onError(error, request))().catch(console.error));
    } else if (faultOf(error) === undefined) {
      console.error(error);
    }
  }

  close(graceMs: number): Promise<void> {
    this.isClosing = true;
    this.#closed ??= keepingAlive(
      new Promise((resolve) => {
        this.#onClosed = resolve;
      }),
    );
    // A later call can only bring the end nearer.
    if (!this.#isGraceOver && now() + graceMs < this.#grace.deadline) this.#grace.start(graceMs);
    this.closing.abort(clientFault(503, 'CLOSED', 'The server is closing'));
    for (const connection of this.#served) connection.shutDown();
    this.#settle();
    return this.#closed;
  }

  onTimeout(): void {
    if (this.#isGraceOver) {
      this.#onClosed?.();
      return;
    }
    this.#isGraceOver = true;
    this.#grace.start(CLEAN_UP_MS);
    for (const connection of [...this.#served, ...this.#refused]) {
      connection.destroy(clientFault(503, 'CLOSED', 'The server closed, and graceMs ran out'));
    }
  }

  #settle(): void {
    if (!this.isClosing || this.#served.size + this.#refused.size + this.#chores > 0) return;
    this.#grace.stop();
    this.#onClosed?.();
  }
}
