// Opens a connection: look-up, a staggered race between addresses (RFC 8305), then TLS.

import type { LookupAddress } from 'node:dns';
import net from 'node:net';
import { invalidArgument, messageOf, WireError } from '../../parser/errors.js';
import { optionChecker } from '../io/arguments.js';
import { Timer } from '../io/loop/clock.js';
import { checkWait, DEFAULT_TIMEOUT_MS, type Wait, Watch } from '../io/loop/wait.js';
import { networkError, systemCode } from '../io/system-error.js';
import { bareHost, checkLocalAddress, checkPath, checkPort, formatAddress } from './address.js';
import { outgoingSocket } from './link/internals.js';
import { Link } from './link/link.js';
import { checkTcpOptions, type TcpOptions, tune } from './link/tcp-options.js';
import { checkSocketOptions, Socket, type SocketOptions } from './socket.js';
import { clientHandshake } from './tls/client.js';
import type { TlsOptions } from './tls/options.js';

/** RFC 8305 §5. */
const STAGGER_MS = 250;
const RESERVED_PORTS = { highest: 1023, lowest: 512 };

/** Where and how to connect. `timeoutMs` also becomes the socket's own. */
export interface ConnectOptions extends Wait, SocketOptions, TcpOptions {
  /** A name or an address; 'localhost' by default. */
  host?: string;
  /** A number, or its digits. */
  port?: number | string;
  /** A Unix socket, in place of `host` and `port`. */
  path?: string;
  tls?: boolean | TlsOptions;
  localAddress?: string;
  localPort?: number | string;
  /** Binds a free port below 1024, which needs privileges. */
  reservedPort?: boolean;
  /** Tries IPv6 addresses first. */
  preferIPv6?: boolean;
  /** In place of `dns.lookup`, and called like it. */
  lookup?: net.LookupFunction;
}

const checkNames = optionChecker<ConnectOptions>('connect', {
  host: true,
  port: true,
  path: true,
  tls: true,
  localAddress: true,
  localPort: true,
  reservedPort: true,
  preferIPv6: true,
  lookup: true,
  timeoutMs: true,
  signal: true,
  encoding: true,
  noDelay: true,
  keepAlive: true,
});

/** Connects over TCP or a Unix socket, with TLS if asked. */
export async function connect(options: ConnectOptions): Promise<Socket> {
  if (typeof options !== 'object' || !options) throw invalidArgument('connect needs options');
  checkNames(options);
  const { path, tls, localAddress } = options;
  const host = bareHost(options.host ?? 'localhost');
  const port = path === undefined ? checkPort('port', options.port, 1) : 0;
  if (path !== undefined) checkPath(path);
  const localPort = checkPort('localPort', options.localPort ?? 0, 0) || undefined;
  if (localPort && options.reservedPort) throw invalidArgument('Give localPort or reservedPort');
  checkLocalAddress(localAddress);
  checkSocketOptions(options);
  checkTcpOptions(options);
  const name = path ?? formatAddress({ address: host, port });
  const handshake = tls && clientHandshake(tls === true ? {} : tls, host, name);
  const link = await new Promise<Link>((resolve, reject) => {
    new Race({ ...options, host, port, localPort }, name, resolve, reject).start();
  });
  const socket = new Socket(link, options);
  try {
    if (handshake) await socket.secure(handshake, options);
  } catch (error) {
    socket.destroy();
    throw error;
  }
  return socket;
}

/** Unlike Node's own race, a slow attempt stays alive when the next one starts. */
class Race {
  readonly #attempts = new Set<net.Socket>();
  readonly #stagger = new Timer(this);
  readonly #watch: Watch;
  /** Not yet tried; undefined during the look-up. */
  #addresses: string[] | undefined;
  #firstError: unknown;
  #isOver = false;

  constructor(
    private readonly options: ConnectOptions & { host: string; port: number; localPort?: number },
    private readonly name: string,
    private readonly resolve: (link: Link) => void,
    private readonly reject: (error: WireError) => void,
  ) {
    const timeoutMs = checkWait(options, DEFAULT_TIMEOUT_MS, this);
    this.#watch = new Watch(timeoutMs, options.signal, this, (error) => this.#fail(error));
  }

  doing(): string {
    return this.#addresses ? `connecting to ${this.name}` : `looking up ${this.options.host}`;
  }

  start(): void {
    const { host, path } = this.options;
    if (path !== undefined || net.isIP(host)) {
      this.#addresses = [host];
      this.#next();
      return;
    }
    const lookup = this.options.lookup ?? process.getBuiltinModule('node:dns').lookup;
    try {
      lookup(host, { all: true }, (error, found) => this.#onLookup(error, found));
    } catch (error) {
      this.#onLookup(error, []);
    }
  }

  onTimeout(): void {
    this.#next();
  }

  #onLookup(cause: unknown, found: string | LookupAddress[]): void {
    if (this.#isOver || this.#addresses) return;
    const all = Array.isArray(found) ? found.map((entry) => entry?.address) : [found];
    const addresses = cause ? [] : inOrder(all, this.options);
    if (addresses.length === 0) {
      const why = cause ? systemCode(cause) || messageOf(cause) : 'no usable address';
      const message = `Host not found (${why}) while ${this.doing()}`;
      this.#fail(new WireError('HOST_NOT_FOUND', message, { cause }));
      return;
    }
    this.#addresses = addresses;
    this.#next();
  }

  #next(): void {
    const address = this.#addresses?.shift();
    if (address === undefined) {
      if (this.#attempts.size === 0) this.#fail(networkError(this.#firstError, this.doing()));
      return;
    }
    if (this.#addresses?.length) this.#stagger.start(STAGGER_MS);
    const { reservedPort, localPort } = this.options;
    this.#attempt(address, reservedPort ? RESERVED_PORTS.highest : localPort);
  }

  #attempt(address: string, localPort: number | undefined): void {
    const { host, port, path, localAddress, reservedPort } = this.options;
    const [stream, makeTransport] = outgoingSocket();
    const onError = (error: unknown): void => {
      stream.destroy();
      if (!this.#attempts.delete(stream) || this.#isOver) return;
      const isTaken = /^EADDR(INUSE|NOTAVAIL)$/.test(systemCode(error));
      if (reservedPort && isTaken && localPort && localPort > RESERVED_PORTS.lowest) {
        this.#attempt(address, localPort - 1);
        return;
      }
      this.#firstError ??= error;
      this.#next();
    };
    const onConnect = (): void => {
      this.#attempts.delete(stream);
      this.#finish();
      tune(stream, this.options);
      this.resolve(new Link(makeTransport(), this.name, host));
      stream.off('error', onError);
    };
    this.#attempts.add(stream);
    stream.on('error', onError).once('connect', onConnect);
    try {
      stream.connect(
        path === undefined ? { host: address, port, localAddress, localPort } : { path },
      );
    } catch (error) {
      onError(error);
    }
  }

  #fail(error: WireError): void {
    this.#finish();
    this.reject(error);
  }

  #finish(): void {
    this.#isOver = true;
    this.#watch.stop();
    this.#stagger.stop();
    for (const loser of this.#attempts) loser.destroy();
  }
}

/** The two families in turn (RFC 8305 §4), less those that `localAddress` cannot reach. */
function inOrder(addresses: string[], { preferIPv6, localAddress }: ConnectOptions): string[] {
  const [first, second] = (preferIPv6 ? [6, 4] : [4, 6]).map((family) =>
    localAddress && net.isIP(localAddress) !== family
      ? []
      : [...new Set(addresses)].filter((address) => net.isIP(address) === family),
  );
  return [
    ...first.flatMap((address, index) => [address, ...second.slice(index, index + 1)]),
    ...second.slice(first.length),
  ];
}
