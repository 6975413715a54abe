// Addresses and ports: their shape, their checks, and how they read in messages.

import { isIP } from 'node:net';
import { inspect } from 'node:util';
import { invalidArgument } from '../../parser/errors.js';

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
    throw invalidArgument('host must be a name or an address');
  return host.startsWith('[') && host.endsWith(']') ? host.slice(1, -1) : host;
}

export function checkLocalAddress(address: string | undefined): void {
  if (address === undefined || isIP(address)) return;
  throw invalidArgument(`localAddress must be an IP address, not ${address}`);
}

/** libuv would cut a longer path short, and use another file. */
export function checkPath(path: string): void {
  if (typeof path !== 'string' || path === '') throw invalidArgument('path must name a socket');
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
  const shown = typeof given === 'string' ? `the string '${given}'` : inspect(given, { depth: 0 });
  throw invalidArgument(`${name} must be a whole number from ${lowest} to 65535, not ${shown}`);
}
