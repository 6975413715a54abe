// Describes a finished TLS handshake, and says why a certificate is refused.

import type { EphemeralKeyInfo, TLSSocket } from 'node:tls';
import { WireError } from '../../../parser/errors.js';

/** What verification found. OpenSSL reports one fault only: 'expired' does not imply trusted. */
export type CertificateStatus =
  'valid' | 'nomatch' | 'expired' | 'revoked' | 'untrusted' | 'invalid';

/** The peer's certificate. */
export interface CertificateInfo {
  status: CertificateStatus;
  issued: Date;
  expires: Date;
  /** Comma-separated `K=V`. */
  issuer: string;
  /** Comma-separated `K=V`. */
  subject: string;
  /** SHA-256, as colon-separated hexadecimal. */
  fingerprint: string;
}

/** What protects a connection. */
export interface SecurityInfo {
  /** Such as 'TLSv1.3'. */
  protocol: string;
  /** The suite's IANA name. */
  cipher: string;
  cipherBits: number;
  /** Such as 'SHA256'. */
  hash: string;
  hashBits: number;
  /** Such as 'ECDH X25519'. A server is told only what the suite's name says, which in TLS 1.3 is nothing. */
  keyExchange?: string;
  /** The protocol agreed by ALPN. */
  alpn?: string;
  /** The name that the client asked for by SNI. */
  servername?: string;
  /** Absent when the peer showed none. */
  certificate?: CertificateInfo;
}

const UNTRUSTED =
  /SELF_SIGNED|UNABLE_TO_GET_ISSUER|UNABLE_TO_VERIFY_LEAF|CERT_UNTRUSTED|CERT_REJECTED/;
const STATUSES: Record<string, CertificateStatus> = {
  CERT_HAS_EXPIRED: 'expired',
  CERT_REVOKED: 'revoked',
  ERR_TLS_CERT_ALTNAME_INVALID: 'nomatch',
};
const REFUSALS: Record<CertificateStatus, string> = {
  valid: 'is valid',
  nomatch: 'has the wrong name',
  expired: 'has expired',
  revoked: 'is revoked',
  untrusted: 'is untrusted: no certificate in `ca` or the system store issued it',
  invalid: 'is invalid',
};

function statusOf(socket: TLSSocket): CertificateStatus {
  if (socket.authorized) return 'valid';
  const fault = String(socket.authorizationError);
  return STATUSES[fault] ?? (UNTRUSTED.test(fault) ? 'untrusted' : 'invalid');
}

/** The error for a peer whose certificate did not verify. */
export function certificateError(socket: TLSSocket, peer: string): WireError {
  const cause = socket.authorizationError;
  const message = `The certificate of ${peer} ${REFUSALS[statusOf(socket)]} (${cause})`;
  return new WireError('CERTIFICATE', `${message}, in the TLS handshake`, { cause });
}

function certificateOf(socket: TLSSocket): CertificateInfo | undefined {
  // getPeerX509Certificate() works only once on a client.
  const raw = socket.getPeerCertificate()?.raw;
  if (!raw) return undefined;
  const certificate = new (process.getBuiltinModule('node:crypto').X509Certificate)(raw);
  // A name may be empty (RFC 5280 §4.1.2.6), and Node then gives undefined.
  const joined = (name = ''): string => name.replaceAll('\n', ', ');
  return {
    status: statusOf(socket),
    issued: new Date(certificate.validFrom),
    expires: new Date(certificate.validTo),
    issuer: joined(certificate.issuer),
    subject: joined(certificate.subject),
    fingerprint: certificate.fingerprint256,
  };
}

function keyExchangeOf(socket: TLSSocket, suite: string): string | undefined {
  const key = socket.getEphemeralKeyInfo() as Partial<EphemeralKeyInfo> | null;
  if (key?.type) return `${key.type} ${key.name ?? key.size}`;
  return /^TLS_(ECDH|DH|RSA)/.exec(suite)?.[1];
}

export function securityOf(socket: TLSSocket, servername: string | undefined): SecurityInfo {
  const cipher = socket.getCipher().standardName;
  // A CCM suite names no hash, and uses SHA-256 (RFC 6655 §3). Plain 'SHA' is SHA-1.
  const digits = /_SHA(\d*)$/.exec(cipher)?.[1] ?? '256';
  return {
    protocol: socket.getProtocol() ?? '',
    cipher,
    // ChaCha20 is the one cipher whose name has no size.
    cipherBits: Number(/_(128|256)_/.exec(cipher)?.[1] ?? 256),
    hash: `SHA${digits || 1}`,
    hashBits: Number(digits || 160),
    keyExchange: keyExchangeOf(socket, cipher),
    alpn: socket.alpnProtocol || undefined,
    servername,
    certificate: certificateOf(socket),
  };
}
