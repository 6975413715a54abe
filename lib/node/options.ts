// Which options `createServer` takes. Node's own constructor checks their values.

import type http from 'node:http';
import { invalidArgument } from '../../parser/errors.js';
import { optionChecker } from '../io/arguments.js';
import type { TlsOptions } from '../socket/tls/options.js';
import type { Request } from './internals.js';

/** With those that only a newer Node has. */
export interface Options extends http.ServerOptions {
  tls?: TlsOptions;
  httpValidation?: string;
  keepAliveTimeoutBuffer?: number;
  optimizeEmptyRequests?: boolean;
  shouldUpgradeCallback?(request: Request): boolean;
}

const warnOfUnknown = optionChecker<Options>('createServer', {
  IncomingMessage: true,
  ServerResponse: true,
  connectionsCheckingInterval: true,
  headersTimeout: true,
  highWaterMark: true,
  httpValidation: true,
  insecureHTTPParser: true,
  joinDuplicateHeaders: true,
  keepAlive: true,
  keepAliveInitialDelay: true,
  keepAliveTimeout: true,
  keepAliveTimeoutBuffer: true,
  maxHeaderSize: true,
  noDelay: true,
  optimizeEmptyRequests: true,
  rejectNonStandardBodyWrites: true,
  requestTimeout: true,
  requireHostHeader: true,
  shouldUpgradeCallback: true,
  tls: true,
  uniqueHeaders: true,
});

/** Options of `https.createServer`. Ignoring one could leave a server less safe than was asked. */
const SAME_IN_TLS = /^(ca|cert|crl|key|pfx|passphrase|m(in|ax)Version|requestCert)$/;
const NOT_IN_TLS =
  /^(ALPN|SNI|psk|secure|session|privateKey)|^(ciphers|dhparam|ecdhCurve|handshakeTimeout|honorCipherOrder|rejectUnauthorized|sigalgs|ticketKeys)$/;

export function checkOptions(options: Options): void {
  if (options.insecureHTTPParser || (options.httpValidation ?? 'strict') !== 'strict') {
    const name = options.insecureHTTPParser ? 'insecureHTTPParser' : 'httpValidation';
    throw invalidArgument(`createServer cannot honour ${name}: requests are always read strictly`);
  }
  const misplaced = namesIn(options).find((name) => SAME_IN_TLS.test(name));
  if (misplaced) throw invalidArgument(`${misplaced} belongs in tls, as in { tls: { cert, key } }`);
  const foreign = [...namesIn(options), ...namesIn(options.tls)].find((name) =>
    NOT_IN_TLS.test(name),
  );
  if (foreign) {
    const others = 'createSecureServer takes all the options of https.createServer';
    throw invalidArgument(`createServer cannot honour ${foreign}: ${others}`);
  }
  warnOfUnknown(options);
}

function namesIn(options: object | undefined): string[] {
  return Object.entries(options ?? {}).flatMap(([name, value]) =>
    value === undefined ? [] : name,
  );
}
