// The client's side of a TLS handshake: verification and session reuse.

import { isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import type { SecureContext, TLSSocket } from 'node:tls';
import { contextOptions, loading, nodeTls, type TlsOptions } from './options.js';
import { certificateError, type SecurityInfo, securityOf } from './security.js';

const MAX_CONTEXTS = 32;
const MAX_SESSIONS = 256;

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

interface Context {
  context: SecureContext;
  /** By peer. Living inside a context, a session is only offered under the same options. */
  sessions: Map<string, { ticket: Buffer; security: SecurityInfo }>;
}

const contexts = new Map<string, Context>();

function remember<T>(cache: Map<string, T>, key: string, value: T, capacity: number): void {
  cache.delete(key);
  cache.set(key, value);
  if (cache.size > capacity) cache.delete(cache.keys().next().value as string);
}

// Found by content, so that changing an options object cannot revive old trust.
function contextFor(options: TlsOptions): Context {
  const settings = contextOptions(options);
  const key = process
    .getBuiltinModule('node:crypto')
    .hash('sha256', JSON.stringify([settings, options.alpn, Boolean(options.insecure)]));
  const found = contexts.get(key) ?? {
    context: nodeTls().createSecureContext(settings),
    sessions: new Map(),
  };
  remember(contexts, key, found, MAX_CONTEXTS);
  return found;
}

/** Throws at once if `options` are unusable. `peer` is 'host:port', or '' if there is no such thing. */
export function clientHandshake(options: TlsOptions, host: string, peer: string): Handshake {
  const { context, sessions } = loading(() => contextFor(options));
  const name = options.servername || host;
  // RFC 6066 §3: SNI carries neither an address nor a trailing dot.
  const servername = isIP(name) ? undefined : name.replace(/\.$/, '');
  const key = `${peer} ${name}`;
  return (socket, done, fail) => {
    const kept = sessions.get(key);
    // A resumed session is not verified again, so it must not outlive its certificate.
    const offered = Number(kept?.security.certificate?.expires) > Date.now() ? kept : undefined;
    const stream = nodeTls().connect({
      socket,
      host: name,
      servername,
      secureContext: context,
      ALPNProtocols: options.alpn,
      session: offered?.ticket,
      // Judged below, before any data moves, so that a refusal can say why.
      rejectUnauthorized: false,
    });
    const refusal = (): Error => certificateError(stream, peer || name);
    let security: SecurityInfo | undefined;
    let ticket: Buffer | undefined;
    // For the same reason, only a verified one is kept.
    const keep = (): void => {
      if (ticket && peer && security?.certificate?.status === 'valid') {
        remember(sessions, key, { ticket, security: structuredClone(security) }, MAX_SESSIONS);
      }
    };
    stream.on('session', (session) => {
      ticket = session;
      keep();
    });
    stream.on('error', (error) => {
      if (security) return;
      sessions.delete(key);
      fail(error);
    });
    stream.once('secureConnect', () => {
      security = securityOf(stream, servername);
      const resumed = stream.isSessionReused();
      if (offered && resumed) {
        const { certificate, keyExchange } = structuredClone(offered.security);
        security = { ...security, certificate, keyExchange };
      }
      if (security.certificate?.status !== 'valid' && !options.insecure) {
        // In this order: see `Handshake`.
        stream.destroy();
        fail(refusal());
        return;
      }
      keep();
      // TLS 1.2 can renegotiate, with another certificate.
      stream.on('secureConnect', () => {
        if (!stream.authorized && !options.insecure) stream.destroy(refusal());
      });
      done({ stream, security, resumed });
    });
  };
}
