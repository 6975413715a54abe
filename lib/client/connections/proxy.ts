// Chooses the proxy for an origin.

import net from 'node:net';
import { invalidArgument } from '../../../parser/errors.js';
import { optionChecker } from '../../io/arguments.js';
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

const checkProxyOptions = optionChecker<ProxyOptions>('proxy', {
  url: true,
  username: true,
  password: true,
  tunnel: true,
  tls: true,
});

export function proxyChooser(proxy: string | URL | ProxyOptions): ProxyChooser {
  if (proxy === 'system') return systemProxy;
  const options = typeof proxy === 'string' || proxy instanceof URL ? { url: `${proxy}` } : proxy;
  checkProxyOptions(options);
  const server = proxyServer('proxy', options);
  return () => server;
}

function proxyServer(name: string, options: ProxyOptions): ProxyServer {
  const text = String(options.url ?? '');
  if (/^socks\w*:\/\//i.test(text)) {
    throw invalidArgument(`${name} names a SOCKS proxy, which is not supported; use an HTTP one`);
  }
  let url: URL;
  try {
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
  return (process.env[name] ?? process.env[name.toUpperCase()] ?? '').trim();
}

function systemProxy(origin: Origin): ProxyServer | undefined {
  const own = origin.isSecure ? 'https_proxy' : 'http_proxy';
  const name = variable(own) === '' ? 'all_proxy' : own;
  const url = variable(name);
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
