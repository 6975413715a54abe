// The server's side of a TLS handshake.
// Always through a tls.Server: a bare TLSSocket with `rejectUnauthorized` lets untrusted clients in.

import type { Server, TlsOptions as ServerOptions, TLSSocket } from 'node:tls';
import { invalidArgument, WireError } from '../../../parser/errors.js';
import type { Handshake, Secured } from './handshake.js';
import { contextOptions, loading, nodeTls, type TlsOptions } from './options.js';
import { certificateError, securityOf } from './security.js';

const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

/** Has `create` make a server from `options`. Throws at once if they are unusable. */
export function bareTlsServer(
  options: TlsOptions,
  timeoutMs: number,
  create: (options: ServerOptions) => Server,
): Server {
  if (!options?.cert && !options?.pfx)
    throw invalidArgument('A TLS server needs cert and key, or pfx');
  return loading(() => {
    const server = create({
      ...contextOptions(options),
      ALPNProtocols: options.alpn,
      requestCert: options.requestCert,
      rejectUnauthorized: !options.insecure,
      handshakeTimeout: Math.min(timeoutMs, LONGEST_TIMEOUT_MS),
    });
    for (const [name, identity] of Object.entries(options.sni ?? {})) {
      const others = { ...options, cert: undefined, key: undefined, pfx: undefined };
      const context = contextOptions({ ...others, ...identity });
      // For a name, Node serves only the pair that it loaded last. That should be the first.
      for (const list of [context.cert, context.key, context.pfx]) (list as unknown[])?.reverse();
      server.addContext(name, context);
    }
    return server;
  });
}

/** Why a client that Node has let in must be refused all the same. */
export function refusalOf(options: TlsOptions, stream: TLSSocket): WireError | undefined {
  if (!options.requestCert || options.insecure) return undefined;
  // Node calls a resumed TLS 1.3 session authorized even if it never had a certificate.
  if (stream.authorized && stream.getPeerCertificate()?.raw) return undefined;
  const message = 'The client showed no trusted certificate in the TLS handshake';
  return new WireError('CERTIFICATE', message);
}

/** A server that is not yet listening. Throws at once if `options` are unusable. */
export function createTlsServer(
  options: TlsOptions,
  timeoutMs: number,
  done: (secured: Secured) => void,
  fail: (error: unknown) => void,
): Server {
  const refuse = (error: unknown, stream: TLSSocket): void => {
    stream.destroy();
    fail(stream.authorizationError ? certificateError(stream, 'the client') : error);
  };
  const server = bareTlsServer(options, timeoutMs, nodeTls().createServer);
  server.on('secureConnection', (stream: TLSSocket & { servername?: string | false }) => {
    const refusal = refusalOf(options, stream);
    if (refusal) return refuse(refusal, stream);
    const security = securityOf(stream, stream.servername || undefined);
    done({ stream, security, resumed: stream.isSessionReused() });
  });
  return server.on('tlsClientError', refuse);
}

/** For one connection that is already open. The caller keeps the time. */
export function serverHandshake(options: TlsOptions): Handshake {
  let outcome: { done(secured: Secured): void; fail(error: unknown): void };
  const server = createTlsServer(
    options,
    Infinity,
    (secured) => outcome.done(secured),
    (error) => outcome.fail(error),
  );
  return (carrier, done, fail) => {
    outcome = { done, fail };
    // The TLS socket copies this setting, and if half-open would wait on for a client that left.
    carrier.allowHalfOpen = false;
    server.emit('connection', carrier);
    carrier.allowHalfOpen = true;
  };
}
