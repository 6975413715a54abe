// The way to one origin: directly, through a proxy that forwards requests, or through a tunnel.

import type { LookupFunction } from 'node:net';
import { invalidArgument, WireError } from '../../../parser/errors.js';
import { ResponseParser } from '../../../parser/http/response.js';
import { serializeRequestHead } from '../../../parser/http/serialize.js';
import type { ResponseHead } from '../../../parser/http/types.js';
import { detached } from '../../io/loop/context.js';
import type { Wait } from '../../io/loop/wait.js';
import { connect } from '../../socket/connect.js';
import type { Socket } from '../../socket/socket.js';
import type { TlsOptions } from '../../socket/tls/options.js';
import type { Call } from '../call/call.js';
import type { Request } from '../call/chain.js';
import type { FieldSet } from '../call/fields.js';
import { isPath, type Origin } from '../call/url.js';
import type { Network } from './network.js';
import type { ProxyServer } from './proxy.js';

export class Route {
  /** The other end, for messages. */
  readonly peer: string;
  /** Turned off once the server has asked for HTTP/1.1 (RFC 9113 §7). */
  offersHttp2: boolean;
  readonly #proxy: ProxyServer | undefined;
  readonly #isTunnel: boolean;
  /** What follows the target: the end of its line, and Host. One flat string is quicker to write. */
  readonly #afterTarget: string;
  readonly #version: string;

  /** With `upgrades`, the connection must be HTTP/1.1 all the way to the origin. */
  constructor(
    readonly origin: Origin,
    readonly network: Network,
    upgrades: boolean,
  ) {
    const proxy = network.proxyFor?.(origin);
    this.#proxy = proxy;
    this.#isTunnel = proxy !== undefined && (origin.isSecure || proxy.tunnel || upgrades);
    const via = proxy ? ` through the proxy ${proxy.origin.peer}` : '';
    this.peer = network.socketPath ?? origin.peer + via;
    this.#version = network.version === '1.0' ? ' HTTP/1.0\r\n' : ' HTTP/1.1\r\n';
    this.#afterTarget = [this.#version, 'Host: ', origin.authority, '\r\n'].join('');
    // RFC 9113 §9.2: HTTP/2 needs TLS 1.2.
    const isOldTls = /^TLSv1(\.1)?$/.test(network.tls?.maxVersion ?? '');
    this.offersHttp2 = network.version === '2' && origin.isSecure && !upgrades && !isOldTls;
  }

  /** Whether a proxy reads the requests, and takes their origin from their target. */
  get isForwarded(): boolean {
    return this.#proxy !== undefined && !this.#isTunnel;
  }

  /** Throws if `request` cannot go this way. */
  check({ place: { target } }: Request): void {
    if (!this.isForwarded || isPath(target) || target === '*') return;
    throw invalidArgument(
      "Through a proxy, target must start with / or be *; or set the proxy's tunnel",
    );
  }

  /** The head of an HTTP/1.x request. */
  headOf({ method, place, fields }: Request): string {
    const after = fields.hasHost ? this.#version : this.#afterTarget;
    return `${method} ${this.#targetOf(method, place.target)}${after}${this.#linesOf(fields)}\r\n`;
  }

  /** RFC 9112 §3.2. */
  #targetOf(method: string, target: string): string {
    if (method === 'CONNECT' && isPath(target)) return this.origin.peer;
    if (!this.isForwarded) return target;
    return target === '*' ? this.origin.href : this.origin.href + target;
  }

  /** Proxy credentials reach only the proxy. */
  #linesOf(fields: FieldSet): string {
    const proxy = this.#proxy;
    if (proxy === undefined) return fields.text;
    if (this.#isTunnel) return fields.without(['proxy-authorization']).text;
    if (!proxy.authorization || fields.get('proxy-authorization')) return fields.text;
    return `Proxy-Authorization: ${proxy.authorization}\r\n${fields.text}`;
  }

  /** A new connection, for `request`. */
  async open({ call, fields }: Request, wait: Wait): Promise<Socket> {
    const { origin, network } = this;
    const proxy = this.#proxy;
    const tls: TlsOptions | undefined = origin.isSecure
      ? { ...network.tls, alpn: this.offersHttp2 ? ['h2', 'http/1.1'] : ['http/1.1'] }
      : undefined;
    if (proxy === undefined) return this.#connect(origin, tls, call, wait);
    // The origin's name and our certificate are not for the proxy.
    const proxyTls = proxy.tls ?? { ca: network.tls?.ca, insecure: network.tls?.insecure };
    const socket = await this.#connect(
      proxy.origin,
      proxy.origin.isSecure && proxyTls,
      call,
      wait,
    ).catch((error) => {
      throw this.#atProxy(error);
    });
    try {
      if (this.#isTunnel) await this.#tunnel(socket, proxy, fields, wait);
      if (tls)
        await socket.startTls({ ...tls, ...wait, servername: tls.servername ?? origin.hostname });
      return socket;
    } catch (error) {
      socket.destroy();
      throw error;
    }
  }

  #connect(
    to: Origin,
    tls: TlsOptions | false | undefined,
    call: Call,
    wait: Wait,
  ): Promise<Socket> {
    const { socketPath: path, localAddress, preferIPv6 } = this.network;
    const lookup = this.network.lookup && lookupFor(call, this.network.lookup);
    const { hostname: host, port } = to;
    // Without probes, a NAT would forget a call whose answer is long in coming.
    const how = { tls, localAddress, preferIPv6, lookup, keepAlive: true };
    return connect({ host, port, path, ...how, ...wait });
  }

  /** RFC 9110 §9.3.6. */
  async #tunnel(socket: Socket, proxy: ProxyServer, fields: FieldSet, wait: Wait): Promise<void> {
    const target = this.origin.peer;
    const headers: Record<string, string> = { Host: target };
    const authorization = fields.get('proxy-authorization') ?? proxy.authorization;
    const userAgent = fields.get('user-agent');
    if (authorization) headers['Proxy-Authorization'] = authorization;
    if (userAgent) headers['User-Agent'] = userAgent;
    socket.enqueue(serializeRequestHead({ method: 'CONNECT', target, headers }), 'latin1');
    const head = await this.#readHead(socket, wait).catch((error) => {
      throw this.#atProxy(error);
    });
    if (head && head.status >= 200 && head.status < 300) return;
    const why = head ? `${head.status} ${head.reason}`.trim() : 'it closed the connection';
    const message = `The proxy ${proxy.origin.peer} refused a tunnel to ${target}: ${why}`;
    throw Object.assign(new WireError('PROXY', message), { status: head?.status });
  }

  /** The final head, or the interim one past the limit. What follows it stays in the socket. */
  async #readHead(socket: Socket, wait: Wait): Promise<ResponseHead | undefined> {
    let final: ResponseHead | undefined;
    let interimLeft = this.network.maxInterimResponses;
    const onHead = (head: ResponseHead): void => {
      if (head.status < 200 && !head.upgrade && interimLeft-- > 0) return;
      final = head;
      parser.pause();
      socket.stopConsuming();
    };
    const parser = new ResponseParser({ onHead }, this.network.parser);
    parser.expect('CONNECT');
    await socket.consume((view) => parser.feed(view), wait);
    return final;
  }

  #atProxy(error: WireError): WireError {
    const message = `${error.message} (the proxy for ${this.origin.peer})`;
    return new WireError(error.code, message, { cause: error });
  }
}

/** `lookup` runs in the call's context. The connection that its answer starts does not. */
function lookupFor(call: Call, lookup: LookupFunction): LookupFunction {
  return (host, options, done) =>
    call.run(() =>
      lookup(host, options, (...answer) => detached.runInAsyncScope(done, undefined, ...answer)),
    );
}
