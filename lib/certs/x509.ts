// The structure of a certificate (RFC 5280 §4), in node-forge's ASN.1. The rest of forge cannot
// read an EC issuer, so signing is Node's.

import type { KeyObject } from 'node:crypto';
import type { asn1 as Asn1 } from 'node-forge';
import { invalidArgument } from '../../parser/errors.js';
import { dependency } from '../io/dependency.js';

type Value = Asn1.Asn1;

/** A name that a certificate is for: an ASCII host name, or the bytes of an address. */
export type AltName = string | Buffer;

/** What a certificate says, and the key that vouches for it. */
export interface Contents {
  commonName: string;
  altNames: AltName[];
  isCa: boolean;
  notBefore: Date;
  notAfter: Date;
  publicKey: KeyObject;
  signingKey: KeyObject;
  /** The issuer's certificate in DER; none if it signs itself. */
  issuer: Buffer | undefined;
}

const crypto = () => process.getBuiltinModule('node:crypto');
const asn1 = dependency<typeof Asn1>('node-forge');

const OID = {
  commonName: '2.5.4.3',
  subjectKeyId: '2.5.29.14',
  keyUsage: '2.5.29.15',
  subjectAltName: '2.5.29.17',
  basicConstraints: '2.5.29.19',
  authorityKeyId: '2.5.29.35',
  extendedKeyUsage: '2.5.29.37',
  serverAuth: '1.3.6.1.5.5.7.3.1',
  clientAuth: '1.3.6.1.5.5.7.3.2',
  sha256WithRsa: '1.2.840.113549.1.1.11',
  ecdsaWithSha256: '1.2.840.10045.4.3.2',
};
// Bit strings, each led by its count of unused bits (RFC 5280 §4.2.1.3).
const SIGN_AND_ENCIPHER = '\x05\xa0';
const SIGN_CERTIFICATES_AND_CRLS = '\x01\x86';
const VERSION_3 = '\x02';
const TAG = { version: 0, extensions: 3, keyId: 0, dnsName: 2, ipAddress: 7 };

// Forge holds bytes as latin1 strings.
const universal = (type: keyof typeof Asn1.Type, value: string | Value[]) =>
  asn1().create(asn1().Class.UNIVERSAL, asn1().Type[type], Array.isArray(value), value);
const sequence = (...items: Value[]) => universal('SEQUENCE', items);
const tagged = (tag: number, value: string | Value[]) =>
  asn1().create(asn1().Class.CONTEXT_SPECIFIC, tag, Array.isArray(value), value);
const oid = (id: string) => universal('OID', asn1().oidToDer(id).getBytes());
const yes = () => universal('BOOLEAN', '\xff');
const encode = (value: Value) => asn1().toDer(value).getBytes();
const decode = (der: Buffer) => asn1().fromDer(der.toString('latin1'));
const itemsOf = (value: Value) => value.value as Value[];

/** Signs `contents`, and returns the certificate in DER. */
export function signCertificate(contents: Contents): Buffer {
  const publicKey = decode(contents.publicKey.export({ type: 'spki', format: 'der' }));
  const subject = { name: nameOf(contents.commonName), keyId: keyIdOf(publicKey) };
  const issuer = contents.issuer === undefined ? subject : identityOf(contents.issuer);
  const algorithm = algorithmOf(contents.signingKey);
  const body = sequence(
    tagged(TAG.version, [universal('INTEGER', VERSION_3)]),
    // The first byte keeps the serial number positive and its encoding minimal (RFC 5280 §4.1.2.2).
    universal('INTEGER', `\x40${crypto().randomBytes(16).toString('latin1')}`),
    algorithm,
    issuer.name,
    sequence(timeOf(contents.notBefore), timeOf(contents.notAfter)),
    subject.name,
    publicKey,
    tagged(TAG.extensions, [sequence(...extensionsOf(contents, subject.keyId, issuer.keyId))]),
  );
  const signature = crypto().sign(
    'sha256',
    Buffer.from(encode(body), 'latin1'),
    contents.signingKey,
  );
  const signatureBits = universal('BITSTRING', `\0${signature.toString('latin1')}`);
  return Buffer.from(encode(sequence(body, algorithm, signatureBits)), 'latin1');
}

function algorithmOf(key: KeyObject): Value {
  if (key.asymmetricKeyType === 'rsa')
    return sequence(oid(OID.sha256WithRsa), universal('NULL', ''));
  if (key.asymmetricKeyType === 'ec') return sequence(oid(OID.ecdsaWithSha256));
  throw invalidArgument(`issuer.key must be an RSA or EC key, not ${key.asymmetricKeyType}`);
}

function nameOf(commonName: string): Value {
  const attribute = sequence(oid(OID.commonName), universal('UTF8', commonName));
  return sequence(universal('SET', [attribute]));
}

/** RFC 5280 §4.1.2.5: years have two digits until 2049. */
function timeOf(date: Date): Value {
  const digits = date.toISOString().replace(/[-:T]|\.\d+/g, '');
  if (date.getUTCFullYear() < 2050) return universal('UTCTIME', digits.slice(2));
  return universal('GENERALIZEDTIME', digits);
}

function keyIdOf(publicKey: Value): string {
  const hash = crypto().createHash('sha256').update(encode(publicKey), 'latin1').digest();
  return hash.toString('latin1', 0, 20);
}

/** The name and key identifier by which verifiers look this certificate up as an issuer. */
function identityOf(certificate: Buffer): { name: Value; keyId: string } {
  const body = itemsOf(itemsOf(decode(certificate))[0]);
  // A CA has extensions, so it is version 3 and these positions are fixed (RFC 5280 §4.1).
  const [name, publicKey] = body.slice(5);
  const extensions = itemsOf(itemsOf(body[body.length - 1])[0]).map(itemsOf);
  const stated = extensions.find(([id]) => id.value === oid(OID.subjectKeyId).value)?.at(-1);
  const keyId = stated ? asn1().fromDer(stated.value as string).value : keyIdOf(publicKey);
  return { name, keyId: keyId as string };
}

function extension(id: string, value: Value, critical = false): Value {
  return sequence(oid(id), ...(critical ? [yes()] : []), universal('OCTETSTRING', encode(value)));
}

function extensionsOf({ isCa, altNames }: Contents, keyId: string, issuerKeyId: string): Value[] {
  const usage = isCa ? SIGN_CERTIFICATES_AND_CRLS : SIGN_AND_ENCIPHER;
  const extensions = [
    extension(OID.basicConstraints, isCa ? sequence(yes()) : sequence(), true),
    extension(OID.keyUsage, universal('BITSTRING', usage), true),
    extension(OID.subjectKeyId, universal('OCTETSTRING', keyId)),
    extension(OID.authorityKeyId, sequence(tagged(TAG.keyId, issuerKeyId))),
  ];
  if (!isCa) {
    const purposes = sequence(oid(OID.serverAuth), oid(OID.clientAuth));
    extensions.push(extension(OID.extendedKeyUsage, purposes));
  }
  const names = altNames.map((name) =>
    typeof name === 'string'
      ? tagged(TAG.dnsName, name)
      : tagged(TAG.ipAddress, name.toString('latin1')),
  );
  if (names.length > 0) extensions.push(extension(OID.subjectAltName, sequence(...names)));
  return extensions;
}
