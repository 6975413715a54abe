// Turns TlsOptions into what node:tls takes.

import type { SecureContextOptions, SecureVersion } from 'node:tls';
import { invalidArgument, WireError } from '../../../parser/errors.js';
import { optionChecker } from '../../io/arguments.js';
import type { Wait } from '../../io/loop/wait.js';
import { tlsReason } from '../../io/system-error.js';

/** PEM text or its bytes, not the name of a file. */
export type Pem = string | Uint8Array;

/** Who we are. */
export interface TlsIdentity {
  /** Our certificate, followed by its intermediates. */
  cert?: Pem;
  key?: Pem;
  /** PKCS #12, in place of `cert` and `key`. */
  pfx?: Uint8Array;
  /** For `key` or `pfx`. */
  passphrase?: string;
}

/** TLS settings, for either side. */
export interface TlsOptions extends TlsIdentity {
  /** The authorities to trust, in place of Node's own list. A client trusts intermediates here too. */
  ca?: Pem | Pem[];
  /** Revocation lists. With any, each authority in the peer's chain needs one. */
  crl?: Pem | Pem[];
  /** Client: the name to ask for and verify, in place of the host. */
  servername?: string;
  /** Server: other identities, by the name that a client asks for; '*.example.com' works too. */
  sni?: Record<string, TlsIdentity>;
  /** Application protocols, most wanted first. */
  alpn?: string[];
  minVersion?: SecureVersion;
  maxVersion?: SecureVersion;
  /** Server: refuses clients without a trusted certificate, unless `insecure`. */
  requestCert?: boolean;
  /** Accepts any certificate. `security` still gives its true status. */
  insecure?: boolean;
  /** Allows TLS 1.0 and old ciphers. */
  legacy?: boolean;
}

// `startTls` takes its own three in the same object.
const checkTlsOptions = optionChecker<TlsOptions & Wait & { isServer?: boolean }>('tls', {
  cert: true,
  key: true,
  pfx: true,
  passphrase: true,
  ca: true,
  crl: true,
  servername: true,
  sni: true,
  alpn: true,
  minVersion: true,
  maxVersion: true,
  requestCert: true,
  insecure: true,
  legacy: true,
  timeoutMs: true,
  signal: true,
  isServer: true,
});

/** Loaded on first use: plain sockets should not pay for it. */
export function nodeTls(): typeof import('node:tls') {
  return process.getBuiltinModule('node:tls');
}

function pemTexts(name: string, pem: Pem | Pem[] | undefined): string[] | undefined {
  if (pem === undefined) return undefined;
  // Inside a bundle, OpenSSL would skip a certificate that follows a byte-order mark.
  const text = [pem].flat().map((one) => `${Buffer.from(one)}`.replaceAll('\ufeff', ''));
  // Node takes an empty list for its own, the opposite of trusting nobody.
  if (text.length === 0 && name === 'ca') throw invalidArgument('tls.ca must not be empty');
  // Node takes a `ca` that is no certificate, such as a path, for an empty list.
  if (text.every((one) => one.includes('-----BEGIN '))) return text;
  throw invalidArgument(`tls.${name} must be PEM text or its bytes, not a path or DER`);
}

export function contextOptions(options: TlsOptions): SecureContextOptions {
  checkTlsOptions(options);
  const { legacy, pfx } = options;
  if ((options.cert === undefined) !== (options.key === undefined)) {
    throw invalidArgument('tls.cert and tls.key go together');
  }
  const key = pemTexts('key', options.key);
  const certs = pemTexts('cert', options.cert);
  // For one key, a list of certificates is its chain.
  const cert = key?.length === 1 && certs ? [certs.join('\n')] : certs;
  if (cert?.length !== key?.length || key?.length === 0) {
    throw invalidArgument('tls.cert must have one certificate or chain for each of tls.key');
  }
  const crl = pemTexts('crl', options.crl)?.join('\n');
  const { constants } = process.getBuiltinModule('node:crypto');
  return {
    ca: pemTexts('ca', options.ca)?.join('\n'),
    cert,
    key,
    pfx: pfx && [pfx].flat().map((one) => Buffer.from(one)),
    passphrase: options.passphrase,
    // Node loads only the first list of a bundle.
    crl: crl?.split(/(?=-----BEGIN )/).filter((one) => one.startsWith('-----BEGIN ')),
    minVersion: options.minVersion ?? (legacy ? 'TLSv1' : undefined),
    maxVersion: options.maxVersion,
    ciphers: legacy ? `${nodeTls().DEFAULT_CIPHERS}:@SECLEVEL=0` : undefined,
    // Servers from before RFC 5746 cannot signal safe renegotiation.
    secureOptions: legacy ? constants.SSL_OP_LEGACY_SERVER_CONNECT : undefined,
  };
}

/** Runs `load`, which hands settings to OpenSSL, and words its complaints. */
export function loading<T>(load: () => T): T {
  try {
    return load();
  } catch (cause) {
    if (cause instanceof WireError) throw cause;
    const message = `The TLS options cannot be used: ${tlsReason(cause)}`;
    throw new WireError('INVALID_ARGUMENT', message, { cause });
  }
}
