// All that applications use of a net.Socket or a TLSSocket besides its bytes: addresses, TCP
// options, the certificate and the idle timeout. `toDuplex` and `req.socket` both have this face.

import net from 'node:net';
import { Duplex, type DuplexOptions } from 'node:stream';
import { Timer } from '../io/loop/clock.js';
import type { Link } from './link/link.js';
import { nodeTls } from './tls/options.js';

const ADDRESSES = ['remote', 'local'].flatMap((end) => [
  `${end}Address`,
  `${end}Port`,
  `${end}Family`,
]);
const SETTERS = ['setNoDelay', 'setKeepAlive', 'setTypeOfService', 'ref', 'unref'];
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;
const TLS_FACTS = [
  'encrypted',
  'secureConnecting',
  'authorized',
  'authorizationError',
  'alpnProtocol',
  'servername',
  '_secureEstablished',
];

/** Symbols, since the face may have no public name that a net.Socket lacks. */
export const touch: unique symbol = Symbol('touch');
export const stopTimeout: unique symbol = Symbol('stopTimeout');

type Members = Record<string, (...args: unknown[]) => unknown>;

/** What the event 'drop' says of a connection. */
export function addressesOf(wire: net.Socket): object {
  return Object.fromEntries(ADDRESSES.map((name) => [name, wire[name as keyof net.Socket]]));
}

export class NetFace extends Duplex {
  /** What `setTimeout` was last given. */
  timeout: number | undefined;
  readonly #link: Link;
  #idle: Timer | undefined;
  #timeoutMs = 0;
  #sentAtLastLook = 0;

  static {
    const define = (name: string, descriptor: PropertyDescriptor & ThisType<NetFace>): void => {
      Object.defineProperty(NetFace.prototype, name, { configurable: true, ...descriptor });
    };
    for (const name of ADDRESSES) {
      define(name, {
        get() {
          return this.#wire[name];
        },
      });
    }
    for (const name of SETTERS.filter((name) => name in net.Socket.prototype)) {
      function value(this: NetFace, ...args: unknown[]): NetFace {
        this.#wire[name]?.(...args);
        return this;
      }
      define(name, { value, writable: true });
    }
    if ('getTypeOfService' in net.Socket.prototype) {
      function value(this: NetFace): unknown {
        return this.#wire.getTypeOfService?.() ?? 0;
      }
      define('getTypeOfService', { value, writable: true });
    }
    define('destroySoon', { value: net.Socket.prototype.destroySoon, writable: true });
  }

  constructor(link: Link, options: DuplexOptions) {
    super(options);
    this.#link = link;
    if (!('encrypted' in this.#carrier)) return;
    this.#showTls();
    if (this.#carrier.secureConnecting) this.#carrier.once('secureConnect', () => this.#showTls());
  }

  get #carrier(): Members {
    return this.#link.transport.stream as object as Members;
  }

  /** TCP options are set here, since a TLSSocket does not know what its carrier was given. */
  get #wire(): Members {
    return (this.#link.transport.wire as object as Members) ?? this.#carrier;
  }

  get bytesRead(): number {
    return this.#link.bytesRead;
  }

  get bytesWritten(): number {
    return this.#link.outbox.accepted;
  }

  get bufferSize(): number {
    return this.writableLength;
  }

  /** `Socket.from` may be given a socket that has yet to connect. */
  get connecting(): boolean {
    return Boolean(this.#wire.connecting);
  }

  get pending(): boolean {
    return this.destroyed || this.connecting;
  }

  get readyState(): string {
    if (this.connecting) return 'opening';
    if (this.readable) return this.writable ? 'open' : 'readOnly';
    return this.writable ? 'writeOnly' : 'closed';
  }

  address(): unknown {
    return this.#wire.address?.() ?? {};
  }

  setTimeout(timeoutMs: number, listener?: () => void): this {
    if (this.destroyed) return this;
    this.timeout = timeoutMs;
    const isUsual =
      typeof timeoutMs === 'number' && timeoutMs >= 0 && timeoutMs <= LONGEST_TIMEOUT_MS;
    if (!isUsual || (listener !== undefined && typeof listener !== 'function')) {
      // Node throws its own error, or warns that it will wait less.
      const judge = new net.Socket();
      try {
        judge.setTimeout(timeoutMs, listener);
      } finally {
        judge.destroy();
      }
    }
    this.#timeoutMs = Math.min(timeoutMs, LONGEST_TIMEOUT_MS);
    if (timeoutMs > 0) this[touch]();
    else this.#idle?.suspend();
    if (listener && timeoutMs > 0) this.once('timeout', listener);
    else if (listener) this.off('timeout', listener);
    return this;
  }

  #onTimeout(): void {
    const { sent, isEmpty } = this.#link.outbox;
    // A long write that is still moving is not idleness.
    if (!isEmpty && sent !== this.#sentAtLastLook) this[touch]();
    else this.emit('timeout');
  }

  /** Starts the idle time afresh. */
  protected [touch](): void {
    if (this.#timeoutMs === 0 || this.destroyed) return;
    this.#sentAtLastLook = this.#link.outbox.sent;
    this.#idle ??= new Timer({ onTimeout: this.#onTimeout.bind(this) });
    this.#idle.startSilence(this.#timeoutMs);
  }

  protected [stopTimeout](): void {
    this.#idle?.stop();
  }

  #showTls(): void {
    const secure = this.#carrier;
    const members = this as object as Record<string, unknown>;
    for (const name of TLS_FACTS) members[name] = secure[name];
    for (const name of Object.getOwnPropertyNames(nodeTls().TLSSocket.prototype)) {
      if (/^(_|constructor$)/.test(name)) continue;
      members[name] = (...args: unknown[]) => secure[name](...args);
    }
  }
}

/**
 * A subclass of `face` whose objects pass `instanceof` for `model`. Giving each object the
 * prototype afterwards would give each a hidden class of its own (bench case `frameworks`).
 */
export function disguised<T extends new (...args: never[]) => NetFace>(
  face: T,
  model: { prototype: object },
): T {
  class Disguised extends (face as new () => NetFace) {}
  const members = {
    ...Object.getOwnPropertyDescriptors(NetFace.prototype),
    ...Object.getOwnPropertyDescriptors(face.prototype),
  };
  Object.setPrototypeOf(Disguised.prototype, Object.create(model.prototype, members));
  return Disguised as T;
}
