// Who may ask: passwords, host names, and the pages that a browser may upload from.

import { isIP } from 'node:net';
import { invalidArgument } from '../../../parser/errors.js';
import type { ServerRequest } from '../request/request.js';
import { authorityOf } from '../target.js';
import { Refusal } from './refusal.js';

/** A user name and its password, for Basic authentication (RFC 7617). */
export interface Credentials {
  username: string;
  password: string;
}

/** Returns a check that throws a Refusal unless a request has these credentials. */
export function passwordGuard(auth: Credentials): (request: ServerRequest) => void {
  const { username, password } = auth ?? {};
  if (typeof username !== 'string' || typeof password !== 'string' || username.includes(':')) {
    throw invalidArgument('auth must be { username, password }, with no colon in username');
  }
  const { createHash, timingSafeEqual } = process.getBuiltinModule('node:crypto');
  // Digests all have one length, so the time shows neither a right prefix nor the right size.
  const digest = (text: string | Buffer): Buffer => createHash('sha256').update(text).digest();
  const wanted = digest(`${username}:${password}`);
  return (request) => {
    const given = /^basic +(\S+)$/i.exec(request.headers.get('authorization') ?? '')?.[1] ?? '';
    if (timingSafeEqual(digest(Buffer.from(given, 'base64')), wanted)) return;
    const challenge = 'Basic realm="Files", charset="UTF-8"';
    throw new Refusal(401, undefined, { 'WWW-Authenticate': challenge });
  };
}

function authority(request: ServerRequest): string | undefined {
  return authorityOf(request.target, request.headers.get('host'))?.toLowerCase();
}

/**
 * Another site can point its own name at this server's address, and so become its origin (DNS
 * rebinding). It cannot do that with an address, with localhost, or with a name in `hosts`.
 * Without `hosts`, names that only a local network can give are taken to be ours.
 */
export function checkHost(request: ServerRequest, hosts: string[] | undefined): void {
  const name = authority(request)?.replace(/\.?(:\d*)?$/, '');
  // Health checks by HTTP/1.0 name no host, and a browser always does.
  if (name === undefined) return;
  if (isIP(name.replace(/^\[(.*)\]$/, '$1')) || /(^|\.)localhost$/.test(name)) return;
  if (hosts ? hosts.includes(name) : /^[\w-]+(\.local)?$/.test(name)) return;
  throw new Refusal(403, 'This server was reached by a name that is not among its hosts');
}

/** Whether a browser sent this. They add one of these fields to every upload; programs do not. */
export function isFromBrowser({ headers }: ServerRequest): boolean {
  return headers.has('origin') || headers.has('sec-fetch-site');
}

/** Throws unless a browser's request comes from one of this server's own pages. */
export function checkSameOrigin(request: ServerRequest): void {
  const site = request.headers.get('sec-fetch-site');
  // Browsers send Sec-Fetch-Site only over TLS and to loopback. The scheme of Origin is not
  // compared, since a proxy in front may have ended TLS.
  const origin = /^https?:\/\/(.+)$/.exec(request.headers.get('origin') ?? '')?.[1];
  const isOwn =
    site === undefined
      ? origin !== undefined && origin.toLowerCase() === authority(request)
      : site === 'same-origin' || site === 'none';
  if (!isOwn) throw new Refusal(403, "Uploads from another site's page are refused");
}
