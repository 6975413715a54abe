export { type CertificateOptions, type CertificatePair, createCertificate } from './create.js';
