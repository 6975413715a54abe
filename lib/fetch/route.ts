// The connections of `fetch`. Node's own `connect` calls make them, so that the look-up, the choice
// of address, the trusted authorities and every error are Node's, whatever the program has set.

import { isIP } from 'node:net';
import { WireError } from '../../parser/errors.js';
import type { Request } from '../client/call/chain.js';
import { Locator, type Origin } from '../client/call/url.js';
import type { Connection, IdleConnection } from '../client/connections/connection.js';
import type { Exchange } from '../client/connections/exchange.js';
import { type Network, networkOf } from '../client/connections/network.js';
import { Pool } from '../client/connections/pool.js';
import { Route } from '../client/connections/route.js';
import type { Undici } from '../http/web/undici.js';
import { detached } from '../io/loop/context.js';
import { afterPoll, atTurnEnd } from '../io/loop/loop.js';
import { ignore, type Wait, Watch } from '../io/loop/wait.js';
import { outgoingSocket } from '../socket/link/internals.js';
import { Link } from '../socket/link/link.js';
import { tune } from '../socket/link/tcp-options.js';
import { Socket } from '../socket/socket.js';
import type { Handshake } from '../socket/tls/handshake.js';
import { nodeTls } from '../socket/tls/options.js';
import { securityOf } from '../socket/tls/security.js';

const CONNECT_TIMEOUT_MS = 10_000;
const KEEP_ALIVE_MS = 4000;
/** Node counts only names and values towards its limit on a head, and our parser every byte. */
const HEAD_SLACK_BYTES = 512;
const MAX_HTTP2_ORIGINS = 1024;

const pools = new Map<string, Pool>();
const http2Origins = new Set<string>();
let network: Network | undefined;
let badPorts: Set<number> | undefined;

export const locator = new Locator(undefined, false, (href) => pools.get(href)?.route.origin);

/** Fetch Standard §2.9. */
export function isBadPort(undici: Undici, { port }: Origin): boolean {
  badPorts ??= new Set(undici.badPorts.map(Number));
  return port === 0 || badPorts.has(port);
}

/** From Node 26 on, fetch offers HTTP/2, and the servers that choose it are left to Node. */
export function isLeftToNode({ href }: Origin): boolean {
  return http2Origins.has(href);
}

export function poolFor(undici: Undici, origin: Origin): Pool {
  const { href } = origin;
  const known = pools.get(href);
  if (known) return known;
  network ??= networkFor(undici);
  const pool = new RestingPool(new NodeRoute(undici, origin, network), () => {
    if (pools.get(href) === pool) pools.delete(href);
  });
  pools.set(href, pool);
  return pool;
}

function networkFor({ major }: Undici): Network {
  const usual = networkOf({
    // Up to Node 22, its parser takes folded lines and blanks in names.
    strict: major > 6,
    keepAliveMs: KEEP_ALIVE_MS,
    maxConnections: Infinity,
    maxInterimResponses: Infinity,
    maxFields: Infinity,
    maxHeadBytes: process.getBuiltinModule('node:http').maxHeaderSize + HEAD_SLACK_BYTES,
  });
  return { ...usual, parser: { ...usual.parser, likeFetch: true } };
}

/**
 * As in Node's, a connection is free only at the end of the turn. Some servers close right after a
 * response without saying so, and a call that follows at once would be lost there.
 */
class RestingPool extends Pool {
  /** Those of this turn. */
  readonly #recent: IdleConnection[] = [];
  readonly #closed = new WeakSet<Connection>();
  #isCallWaiting = false;

  override offer(connection: IdleConnection): void {
    if (this.#recent.push(connection) === 1) detached.runInAsyncScope(atTurnEnd, null, this.#wake);
  }

  override remove(connection: Connection): void {
    this.#closed.add(connection);
    super.remove(connection);
  }

  override place(exchange: Exchange): boolean {
    this.#isCallWaiting = !super.place(exchange);
    return !this.#isCallWaiting;
  }

  readonly #wake = (): void => {
    const rested = this.#recent.splice(0);
    const free = (): void => {
      for (const connection of rested) if (!this.#closed.has(connection)) super.offer(connection);
    };
    // A call that waits for the next poll was made too early for these as well.
    if (this.#isCallWaiting) afterPoll(free);
    else free();
  };
}

class NodeRoute extends Route {
  readonly #undici: Undici;
  readonly #afterTarget: string;
  #session: Buffer | undefined;

  constructor(undici: Undici, origin: Origin, network: Network) {
    super(origin, network, false);
    this.#undici = undici;
    this.#afterTarget = [' HTTP/1.1\r\nhost: ', origin.authority, '\r\n'].join('');
  }

  override headOf({ method, place, fields }: Request): string {
    let { target } = place;
    // Up to Node 22, an empty query is not sent.
    if (this.#undici.major === 6 && target.indexOf('?') === target.length - 1) {
      target = target.slice(0, -1);
    }
    return `${method} ${target}${this.#afterTarget}${fields.text}\r\n`;
  }

  /** Whatever it fails with has Node's error as its cause. */
  override open({ call }: Request, { signal }: Wait): Promise<Socket> {
    const { hostname: host, port, peer, isSecure } = this.origin;
    const [stream, makeTransport] = outgoingSocket();
    let socket: Socket | undefined;
    return new Promise((resolve, reject) => {
      const fail = (cause: unknown): void => {
        watch.stop();
        reject(new WireError('NETWORK', `Cannot connect to ${peer}`, { cause }));
        (socket ?? stream).destroy();
      };
      const watch = new Watch(CONNECT_TIMEOUT_MS, signal, { doing: () => 'connecting' }, () =>
        fail(this.#timedOut(stream.autoSelectFamilyAttemptedAddresses)),
      );
      const onConnect = async (): Promise<void> => {
        tune(stream, { keepAlive: true });
        socket = new Socket(new Link(makeTransport(), peer, host), {});
        stream.off('error', onError);
        // An error names both ends, which can be asked only while the connection is open.
        void [socket.local, socket.remote];
        if (isSecure) await socket.secure(this.#handshake, { timeoutMs: Infinity });
        watch.stop();
        resolve(socket);
      };
      const onError = (error: Error): void => fail(this.#connectError(error, stream));
      stream.on('error', onError).once('connect', () => {
        onConnect().catch((error) => fail(error.cause ?? error));
      });
      try {
        // A patched look-up finds the caller's context, as under Node's fetch.
        call.run(() => stream.connect({ host, port }));
      } catch (error) {
        fail(error);
      }
    });
  }

  /** From Node 26 on, a race of addresses in which one was silent counts as a timeout. */
  #connectError(error: Error, stream: { autoSelectFamilyAttemptedAddresses?: string[] }): Error {
    const { errors } = error as AggregateError;
    if (this.#undici.major < 8 || !errors?.some((each) => each?.code === 'ETIMEDOUT')) return error;
    return Object.assign(this.#timedOut(stream.autoSelectFamilyAttemptedAddresses), {
      cause: error,
    });
  }

  #timedOut(tried: string[] | undefined): Error {
    const { hostname, port } = this.origin;
    const where = tried ? `addresses: ${tried.join(', ')}` : `address: ${hostname}:${port}`;
    return new this.#undici.errors.ConnectTimeoutError(
      `Connect Timeout Error (attempted ${where}, timeout: ${CONNECT_TIMEOUT_MS}ms)`,
    );
  }

  readonly #handshake: Handshake = (socket, done, fail) => {
    const { hostname: host, port, href } = this.origin;
    const stream = nodeTls().connect({
      socket,
      host,
      port,
      servername: isIP(host) ? undefined : host,
      session: this.#session,
      ALPNProtocols: this.#undici.major < 8 ? ['http/1.1'] : ['http/1.1', 'h2'],
    });
    const onError = (cause: unknown): void => fail(new WireError('TLS', 'TLS failed', { cause }));
    stream.on('session', (session) => {
      this.#session = session;
    });
    stream.on('error', ignore).once('error', onError);
    stream.once('secureConnect', () => {
      if (stream.alpnProtocol !== 'h2') {
        done({ stream, security: securityOf(stream, undefined), resumed: false });
        return;
      }
      if (http2Origins.size >= MAX_HTTP2_ORIGINS) http2Origins.clear();
      http2Origins.add(href);
      // In this order: see `Handshake`.
      stream.destroy();
      onError(undefined);
    });
  };
}
