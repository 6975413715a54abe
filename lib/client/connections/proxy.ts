// Chooses the proxy for an origin.

import net from 'node:net';
import { invalidArgument } from '../../../parser/errors.js';
import type { TlsOptions } from '../../socket/tls/options.js';
import { basicCredentials } from '../call/fields.js';
import { type Origin, originOf, parseUrl, percentDecoded } from '../call/url.js';
import type { ProxyOptions } from '../options.js';

export interface ProxyServer {
  readonly origin: Origin;
  /** The value of Proxy-Authorization. */
  readonly authorization: string | undefined;
  readonly tunnel: boolean;
  readonly tls: TlsOptions | undefined;
}

export type ProxyChooser = (origin: Origin) => ProxyServer | undefined;

export function proxyChooser(proxy: string | ProxyOptions): ProxyChooser {
  if (proxy === 'system') return systemProxy;
  const server = proxyServer('proxy', typeof proxy === 'string' ? { url: proxy } : proxy);
  return () => server;
}

function proxyServer(name: string, options: ProxyOptions): ProxyServer {
  let url: URL;
  try {
    const text = options.url.toString();
    // As in curl, 'host:port' means http.
    url = parseUrl(text.includes('://') ? text : `http://${text}`, undefined, false);
  } catch {
    throw invalidArgument(`${name} must be an http:// or https:// URL`);
  }
  const username = options.username ?? percentDecoded(url.username);
  const password = options.password ?? percentDecoded(url.password);
  return {
    origin: originOf(url),
    authorization:
      username.length + password.length > 0 ? basicCredentials(username, password) : undefined,
    tunnel: options.tunnel ?? false,
    tls: options.tls,
  };
}

function variable(name: string): string {
  return process.env[name] ?? process.env[name.toUpperCase()] ?? '';
}

function systemProxy(origin: Origin): ProxyServer | undefined {
  const name = origin.isSecure ? 'https_proxy' : 'http_proxy';
  const url = variable(name).trim();
  const exceptions =
    variable('no_proxy')
      .toLowerCase()
      .match(/[^\s,]+/g) ?? [];
  if (url === '' || exceptions.some((entry) => covers(entry, origin))) return undefined;
  return proxyServer(name, { url });
}

/** Whether an entry of no_proxy covers `origin`: `*`, a domain, an address or a CIDR block. */
function covers(entry: string, { hostname, port }: Origin): boolean {
  const parts = /^\[(.+)\](\/\d+)?(?::(\d+))?$/.exec(entry) ?? /^([^:]+)():(\d+)$/.exec(entry);
  if (parts?.[3] !== undefined && Number(parts[3]) !== port) return false;
  const pattern = parts ? parts[1] + (parts[2] ?? '') : entry;
  if (pattern === '*') return true;
  if (net.isIP(hostname)) return inBlock(hostname, pattern);
  const domain = pattern.replace(/^\*?\.|\.$/g, '');
  return `.${hostname.replace(/\.$/, '')}`.endsWith(`.${domain}`);
}

function inBlock(address: string, block: string): boolean {
  const family = net.isIP(address);
  const width = family === 4 ? 32 : 128;
  const [start, bits = String(width)] = block.split('/');
  if (net.isIP(start) !== family || !/^\d+$/.test(bits) || Number(bits) > width) return false;
  const type = family === 4 ? 'ipv4' : 'ipv6';
  const list = new net.BlockList();
  list.addSubnet(start, Number(bits), type);
  return list.check(address, type);
}
