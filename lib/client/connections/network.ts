// The options of a client's connections, checked and with their defaults filled in.

import { invalidArgument } from '../../../parser/errors.js';
import { parserLimits } from '../../../parser/http/rules.js';
import type { ResponseParserOptions } from '../../../parser/http/types.js';
import { countOption, wrongValue } from '../../../parser/values.js';
import { durationOption } from '../../io/loop/wait.js';
import type { ClientOptions, HttpVersion } from '../options.js';
import { type ProxyChooser, proxyChooser } from './proxy.js';

export interface Network
  extends Pick<ClientOptions, 'tls' | 'preferIPv6' | 'localAddress' | 'lookup' | 'socketPath'> {
  readonly version: HttpVersion;
  readonly proxyFor: ProxyChooser | undefined;
  readonly maxConnections: number | undefined;
  readonly pipelining: number;
  readonly keepAliveMs: number;
  readonly maxInterimResponses: number;
  readonly parser: ResponseParserOptions;
}

export function networkOf(options: ClientOptions): Network {
  const { version = '1.1', tls, preferIPv6, localAddress, lookup, socketPath, proxy } = options;
  if (version !== '1.0' && version !== '1.1' && version !== '2') {
    throw wrongValue('version', "'1.0', '1.1' or '2'", version);
  }
  if (socketPath !== undefined && proxy && proxy !== 'system') {
    throw invalidArgument('Give socketPath or proxy, not both');
  }
  // Now, since it keeps the timers that it finds, and later a test may have faked them.
  if (version === '2') process.getBuiltinModule('node:http2');
  return {
    version,
    tls,
    preferIPv6,
    localAddress,
    lookup,
    socketPath,
    proxyFor: proxy && socketPath === undefined ? proxyChooser(proxy) : undefined,
    maxConnections: atLeastOne('maxConnections', options.maxConnections),
    pipelining: atLeastOne('pipelining', options.pipelining) ?? 1,
    keepAliveMs: durationOption('keepAliveMs', options.keepAliveMs, 30_000),
    maxInterimResponses: countOption('maxInterimResponses', options.maxInterimResponses, 32),
    parser: { ...parserLimits(options), lenient: !options.strict },
  };
}

function atLeastOne(name: string, value: number | undefined): number | undefined {
  if (value === 0) throw invalidArgument(`${name} must be at least 1`);
  return value === undefined ? undefined : countOption(name, value, 1);
}
