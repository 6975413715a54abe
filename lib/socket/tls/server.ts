// The server's side of a TLS handshake.
// Always through a tls.Server: a bare TLSSocket with `rejectUnauthorized` lets untrusted clients in.

import type { Server, TlsOptions as ServerOptions, TLSSocket } from 'node:tls';
import { invalidArgument, WireError } from '../../../parser/errors.js';
import type { Handshake, Secured } from './handshake.js';
import { contextOptions, loading, nodeTls, type TlsOptions } from './options.js';
import { certificateError, securityOf } from './security.js';

const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

/** A server, made by `create`, that is not yet listening. Throws at once if `options` are unusable. */
export function createTlsServer(
  options: TlsOptions,
  timeoutMs: number,
  done: (secured: Secured) => void,
  fail: (error: unknown) => void,
  create: (options: ServerOptions) => Server = nodeTls().createServer,
): Server {
  if (!options?.cert && !options?.pfx)
    throw invalidArgument('A TLS server needs cert and key, or pfx');
  const server = loading(() => {
    const created = create({
      ...contextOptions(options),
      ALPNProtocols: options.alpn,
      requestCert: options.requestCert,
      rejectUnauthorized: !options.insecure,
      handshakeTimeout: Math.min(timeoutMs, LONGEST_TIMEOUT_MS),
    });
    for (const [name, identity] of Object.entries(options.sni ?? {})) {
      const others = { ...options, cert: undefined, key: undefined, pfx: undefined };
      created.addContext(name, contextOptions({ ...others, ...identity }));
    }
    return created;
  });
  server.on('secureConnection', (stream: TLSSocket & { servername?: string | false }) => {
    const security = securityOf(stream, stream.servername || undefined);
    // Node calls a resumed TLS 1.3 session authorized even if it never had a certificate.
    if (options.requestCert && !options.insecure && security.certificate?.status !== 'valid') {
      refuse(
        new WireError(
          'CERTIFICATE',
          'The client showed no trusted certificate in the TLS handshake',
        ),
        stream,
      );
    } else {
      done({ stream, security, resumed: stream.isSessionReused() });
    }
  });
  const refuse = (error: unknown, stream: TLSSocket): void => {
    stream.destroy();
    fail(stream.authorizationError ? certificateError(stream, 'the client') : error);
  };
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
