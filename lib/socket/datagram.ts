// UDP: whole datagrams, each with its sender.

import type dgram from 'node:dgram';
import { once } from 'node:events';
import { isIP } from 'node:net';
import { invalidArgument, WireError } from '../../parser/errors.js';
import { countOption } from '../../parser/values.js';
import { type Binary, optionChecker } from '../io/arguments.js';
import { handled, ignore, type Wait } from '../io/loop/wait.js';
import { networkError } from '../io/system-error.js';
import { type Address, bareHost, checkLocalAddress, checkPort, formatAddress } from './address.js';
import { checkBytes } from './data.js';
import { ItemQueue } from './item-queue.js';

const MAX_QUEUED = 1024;

/** How to open a UDP socket. It is IPv6 if `host` or `localAddress` is an IPv6 address. */
export interface DatagramOptions {
  /** With `port`, where `write` sends by default. Datagrams are received from anyone. */
  host?: string;
  port?: number | string;
  /** By default, every interface. */
  localAddress?: string;
  /** By default, any free one. */
  localPort?: number | string;
  /** Allows sending to a broadcast address. */
  broadcast?: boolean;
  /** Lets several sockets bind one address and port. */
  reuseAddress?: boolean;
  /** How many datagrams may wait for `read` (1024). More are dropped, and counted. */
  maxQueued?: number;
}

/** One datagram that has arrived. */
export interface Datagram {
  data: Buffer;
  remote: Address;
}

const checkNames = optionChecker<DatagramOptions>('openDatagram', {
  host: true,
  port: true,
  localAddress: true,
  localPort: true,
  broadcast: true,
  reuseAddress: true,
  maxQueued: true,
});

/** Opens a UDP socket. */
export async function openDatagram(options: DatagramOptions = {}): Promise<DatagramSocket> {
  checkNames(options);
  const { host, port, localAddress } = options;
  const hasPeer = host !== undefined || port !== undefined;
  const peer = hasPeer
    ? { address: bareHost(host ?? 'localhost'), port: checkPort('port', port, 1) }
    : undefined;
  const localPort = checkPort('localPort', options.localPort ?? 0, 0);
  checkLocalAddress(localAddress);
  const maxQueued = countOption('maxQueued', options.maxQueued, MAX_QUEUED);
  const type = isIP(localAddress ?? peer?.address ?? '') === 6 ? 'udp6' : 'udp4';
  const udp = process
    .getBuiltinModule('node:dgram')
    .createSocket({ type, reuseAddr: options.reuseAddress });
  try {
    // Without `exclusive`, cluster workers would share one socket and take each other's replies.
    udp.bind({ address: localAddress, port: localPort, exclusive: localPort === 0 });
    await once(udp, 'listening');
    if (options.broadcast) udp.setBroadcast(true);
  } catch (error) {
    udp.close();
    throw networkError(error, `binding UDP ${localAddress ?? '*'}:${localPort}`);
  }
  return new DatagramSocket(udp, peer, maxQueued);
}

/** Iterating gives each datagram, until `close`. */
export class DatagramSocket implements AsyncIterable<Datagram>, AsyncDisposable {
  /** The address that is bound. */
  readonly local: Address;
  /** How many datagrams arrived while the queue was full. */
  dropped = 0;
  readonly #udp: dgram.Socket;
  readonly #peer: Address | undefined;
  readonly #waiting: ItemQueue<Datagram>;
  readonly #sending = new Set<Promise<void>>();
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(udp: dgram.Socket, peer: Address | undefined, maxQueued: number) {
    const { address, port } = udp.address();
    this.local = { address, port };
    this.#udp = udp;
    this.#peer = peer;
    this.#waiting = new ItemQueue(maxQueued, {
      doing: () => `using UDP ${formatAddress(this.local)}`,
    });
    udp.on('message', (data, from) => {
      const remote = { address: from.address, port: from.port };
      if (!this.#waiting.put({ data, remote })) this.dropped++;
    });
    // A receive error reports an earlier datagram that found nobody, which UDP does not promise.
    udp.on('error', ignore);
    // node:cluster closes the socket itself when a worker is told to disconnect.
    udp.on('close', () => {
      this.#closing ??= Promise.resolve();
      this.#waiting.close();
    });
  }

  /** The next datagram. Waits without limit unless given `timeoutMs`. */
  async read(wait?: Wait): Promise<Datagram> {
    if (this.#waiting.hasTaker) {
      throw new WireError('BUSY', `Another call is already reading ${formatAddress(this.local)}`);
    }
    return this.#waiting.take(wait);
  }

  /** Sends one datagram, to `to` or else to the default peer. */
  write(data: string | Binary, to: Address | undefined = this.#peer): Promise<void> {
    const sent = this.#send(data, to).finally(() => this.#sending.delete(sent));
    this.#sending.add(sent);
    return handled(sent);
  }

  /** Lets the datagrams that are being sent leave, then closes. */
  close(): Promise<void> {
    this.#waiting.close();
    this.#closing ??= Promise.allSettled(this.#sending).then(
      () => new Promise((resolve) => this.#udp.close(resolve)),
    );
    return this.#closing;
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<Datagram> {
    return this.#waiting.iterate(() => this.read());
  }

  /** `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #send(data: string | Binary, to: Address | undefined): Promise<void> {
    if (this.#closing) throw this.#waiting.closedError();
    if (!to) throw invalidArgument('No peer: pass `to`, or open with host and port');
    const address = bareHost(to.address);
    const port = checkPort('port', to.port, 1);
    if (isIP(address) && isIP(address) !== isIP(this.local.address)) {
      throw invalidArgument(`An IPv${isIP(this.local.address)} socket cannot send to ${address}`);
    }
    const bytes = typeof data === 'string' ? data : checkBytes(data);
    try {
      await new Promise<void>((resolve, reject) => {
        this.#udp.send(bytes, port, address, (error) => (error ? reject(error) : resolve()));
      });
    } catch (error) {
      throw networkError(error, `sending to ${formatAddress({ address, port })}`);
    }
  }
}
