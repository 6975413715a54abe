// Checks what a certificate was asked to say, makes its key, and has it signed.

import type { KeyObject } from 'node:crypto';
import { isIPv4, isIPv6 } from 'node:net';
import { domainToASCII } from 'node:url';
import { promisify } from 'node:util';
import { invalidArgument, messageOf, WireError } from '../../parser/errors.js';
import { wrongValue } from '../../parser/values.js';
import { optionChecker } from '../io/arguments.js';
import { type AltName, signCertificate } from './x509.js';

/** A certificate and its private key, as the `tls` options take them. */
export interface CertificatePair {
  /** The certificate, in PEM. */
  cert: string;
  /** The private key, in PEM and not encrypted. */
  key: string;
}

/** What `createCertificate` issues. */
export interface CertificateOptions {
  /** Host names (`*.` may lead) and IP addresses. By default the loopback ones; none for a CA. */
  hosts?: string[];
  /** How long from now it is valid; 365 by default. */
  days?: number;
  /** Whether it may issue other certificates. */
  isCa?: boolean;
  /** The CA that signs it, in PEM, with an RSA or EC key. Without one it signs itself. */
  issuer?: { cert: string | Uint8Array; key: string | Uint8Array };
}

const checkOptions = optionChecker<CertificateOptions>('createCertificate', {
  hosts: true,
  days: true,
  isCa: true,
  issuer: true,
});

const LOOPBACK_HOSTS = ['localhost', '127.0.0.1', '::1'];
const DAY_MS = 86_400_000;
const MAX_DAYS = 36_500;
/** A peer whose clock is a little behind must not find a new certificate not yet valid. */
const BACKDATE_MS = 300_000;
const MAX_COMMON_NAME_LENGTH = 64; // RFC 5280 Appendix A.1
const HOST_NAME = /^(?=.{1,253}$)(?:\*\.)?(?:[\w-]{1,63}\.)*(?!\d+$)[\w-]{1,63}$/;

/** Issues a certificate with a new RSA 2048 key: a CA, or a leaf for servers and clients alike. */
export async function createCertificate(
  options: CertificateOptions = {},
): Promise<CertificatePair> {
  checkOptions(options);
  const { isCa = false, days = 365, hosts = isCa ? [] : LOOPBACK_HOSTS } = options;
  if (typeof days !== 'number' || !(days > 0 && days <= MAX_DAYS)) {
    throw wrongValue('days', `above 0 and at most ${MAX_DAYS}`, days);
  }
  if (!Array.isArray(hosts) || (hosts.length === 0 && !isCa)) {
    throw invalidArgument('hosts must be an array of one or more host names or IP addresses');
  }
  const altNames = hosts.map(altNameOf);
  const issuer = options.issuer === undefined ? undefined : readIssuer(options.issuer);

  const crypto = process.getBuiltinModule('node:crypto');
  const generate = promisify(crypto.generateKeyPair);
  const { publicKey, privateKey } = await generate('rsa', { modulusLength: 2048 });
  const firstHost = typeof altNames[0] === 'string' ? altNames[0] : hosts[0];
  const der = signCertificate({
    // Issuers are looked up by name, so no two CAs may share one.
    commonName: isCa
      ? `Wirelathe CA ${crypto.randomBytes(6).toString('hex')}`
      : firstHost.slice(0, MAX_COMMON_NAME_LENGTH),
    altNames,
    isCa,
    notBefore: new Date(Date.now() - BACKDATE_MS),
    notAfter: new Date(Date.now() + days * DAY_MS),
    publicKey,
    signingKey: issuer?.key ?? privateKey,
    issuer: issuer?.der,
  });
  return {
    cert: new crypto.X509Certificate(der).toString(),
    key: privateKey.export({ type: 'pkcs8', format: 'pem' }).toString(),
  };
}

function altNameOf(host: string): AltName {
  if (typeof host === 'string') {
    if (isIPv4(host)) return Buffer.from(host.split('.').map(Number));
    if (isIPv6(host) && !host.includes('%')) return ipv6Bytes(host);
    // domainToASCII reads its input as part of a URL, and would drop a path or a tab in silence.
    const name = /[\s/\\?#%]/.test(host) ? '' : domainToASCII(host).replace(/\.$/, '');
    if (HOST_NAME.test(name)) return name;
  }
  const shown = typeof host === 'string' ? JSON.stringify(host) : typeof host;
  throw invalidArgument(`hosts must hold bare host names or IP addresses, not ${shown}`);
}

function ipv6Bytes(address: string): Buffer {
  // URL rewrites a dotted IPv4 ending as two groups.
  const halves = new URL(`http://[${address}]`).hostname.slice(1, -1).split('::');
  const [start, end = ''] = halves.map((half) =>
    half.replace(/(\w+):?/g, (_match, group: string) => group.padStart(4, '0')),
  );
  return Buffer.from(start + end.padStart(32 - start.length, '0'), 'hex');
}

function readIssuer(issuer: NonNullable<CertificateOptions['issuer']>): {
  der: Buffer;
  key: KeyObject;
} {
  const { X509Certificate, createPrivateKey } = process.getBuiltinModule('node:crypto');
  const cert = readPem('issuer.cert', () => new X509Certificate(issuer.cert));
  // An empty passphrase keeps OpenSSL from asking for one on the terminal.
  const key = readPem('issuer.key', () =>
    createPrivateKey({ key: Buffer.from(issuer.key), passphrase: '' }),
  );
  if (!cert.ca) throw invalidArgument('issuer.cert is not a CA; create one with isCa');
  if (!cert.checkPrivateKey(key)) throw invalidArgument('issuer.key is not the key of issuer.cert');
  if (Date.parse(cert.validTo) < Date.now()) {
    throw invalidArgument(`issuer.cert expired on ${cert.validTo}`);
  }
  return { der: cert.raw, key };
}

function readPem<T>(option: string, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    const message = `${option} must be PEM text that is not encrypted: ${messageOf(cause)}`;
    throw new WireError('INVALID_ARGUMENT', message, { cause });
  }
}
