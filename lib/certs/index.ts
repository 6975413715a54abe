/// <reference types="node" preserve="true" />
// wirelathe/certs

export { type CertificateOptions, type CertificatePair, createCertificate } from './create.js';
