// What the two sides of a TLS handshake have in common.

import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import type { SecurityInfo } from './security.js';

/** A finished handshake. */
export interface Secured {
  stream: TLSSocket;
  security: SecurityInfo;
  resumed: boolean;
}

/**
 * Starts a handshake on `carrier`, and later calls one of the two, perhaps from inside OpenSSL.
 * There, ending the TLS socket fails and destroying it after its carrier crashes Node, so a
 * caller's code must not run until the next turn of the loop.
 */
export type Handshake = (
  carrier: Duplex,
  done: (secured: Secured) => void,
  fail: (error: unknown) => void,
) => void;
