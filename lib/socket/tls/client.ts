// The client's side of a TLS handshake: verification and session reuse.

import { isIP } from 'node:net';
import type { SecureContext } from 'node:tls';
import type { Handshake } from './handshake.js';
import { contextOptions, loading, nodeTls, type TlsOptions } from './options.js';
import { certificateError, type SecurityInfo, securityOf } from './security.js';

const MAX_CONTEXTS = 32;
const MAX_SESSIONS = 256;

interface Context {
  context: SecureContext;
  /** By peer. Living inside a context, a session is only offered under the same options. */
  sessions: Map<string, { ticket: Buffer; security: SecurityInfo }>;
}

const contexts = new Map<string, Context>();
/** The default authorities that `contexts` were made with. Node gives one list until they change. */
let authorities: unknown;

function remember<T>(cache: Map<string, T>, key: string, value: T, capacity: number): void {
  cache.delete(key);
  cache.set(key, value);
  if (cache.size > capacity) cache.delete(cache.keys().next().value as string);
}

/** After `tls.setDefaultCACertificates`, neither an old context nor its sessions may be used. */
function followDefaultAuthorities(): void {
  const tls: { setDefaultCACertificates?: unknown; getCACertificates?(): unknown } = Object(
    nodeTls(),
  );
  const current = tls.setDefaultCACertificates && tls.getCACertificates?.();
  if (current !== authorities) contexts.clear();
  authorities = current;
}

// Found by content, so that changing an options object cannot revive old trust.
function contextFor(options: TlsOptions): Context {
  // As in curl, whatever is in `ca` is trusted, be it a root or not.
  const settings = { ...contextOptions(options), allowPartialTrustChain: options.ca !== undefined };
  if (options.ca === undefined) followDefaultAuthorities();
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
