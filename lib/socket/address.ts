// Addresses and ports: their shape, their checks, and how they read in messages.

import { isIP } from 'node:net';
import { invalidArgument } from '../../parser/errors.js';
import { wrongValue } from '../../parser/values.js';

/** One end of a connection. Where there is no IP address, as on a Unix socket, it is '' and 0. */
export interface Address {
  address: string;
  port: number;
}

export const NO_ADDRESS: Address = Object.freeze({ address: '', port: 0 });

export function formatAddress({ address, port }: Address): string {
  return address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;
}

/** '[::1]', as a URL has it, is '::1'. */
export function bareHost(host: string): string {
  if (typeof host !== 'string' || host === '')
    throw wrongValue('host', 'a name or an address', host);
  return host.startsWith('[') && host.endsWith(']') ? host.slice(1, -1) : host;
}

export function checkLocalAddress(address: string | undefined): void {
  if (address === undefined || isIP(address)) return;
  throw wrongValue('localAddress', 'an IP address', address);
}

/** libuv would cut a longer path short, and use another file. */
export function checkPath(path: string): void {
  if (typeof path !== 'string' || path === '')
    throw wrongValue('path', 'the name of a socket', path);
  const most = process.platform === 'linux' ? 107 : 103;
  if (process.platform !== 'win32' && Buffer.byteLength(path) > most) {
    throw invalidArgument(`path must be at most ${most} bytes long for a Unix socket`);
  }
}

/** Gives the port as a number. Digits are taken too, since `process.env` holds only strings. */
export function checkPort(name: string, given: unknown, lowest: 0 | 1): number {
  const port = typeof given === 'string' && /^\d+$/.test(given) ? Number(given) : given;
  if (typeof port === 'number' && Number.isInteger(port) && port >= lowest && port <= 65535) {
    return port;
  }
  throw wrongValue(name, `a whole number from ${lowest} to 65535`, given);
}
