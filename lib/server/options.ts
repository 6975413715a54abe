// What a caller can ask of a server, and how that becomes its settings.

import { constants } from 'node:buffer';
import { parserLimits } from '../../parser/http/rules.js';
import type { ParserOptions } from '../../parser/http/types.js';
import { countOption, wrongValue } from '../../parser/values.js';
import { DRAIN_MS, HEAD_TIMEOUT_MS, MAX_CONNECTIONS } from '../http/server-defaults.js';
import { optionChecker } from '../io/arguments.js';
import { DEFAULT_TIMEOUT_MS, durationOption } from '../io/loop/wait.js';
import type { TlsOptions } from '../socket/tls/options.js';
import type { Completion } from './observation.js';
import type { ServerRequest } from './request/request.js';
import type { Settings } from './settings.js';

/** Where a server listens, and what it puts up with. `Infinity` lifts a limit. */
export interface ServerOptions extends ParserOptions {
  /** '127.0.0.1' by default; '0.0.0.0' or '::' is every interface. */
  host?: string;
  /** A number, or its digits. By default, any free one. */
  port?: number | string;
  /** A Unix socket, in place of `host` and `port`. */
  path?: string;
  /** Serves HTTPS. */
  tls?: TlsOptions;
  /** The size of a request body. By default, 16 MiB into memory and 16 GiB streamed. */
  maxBodyBytes?: number;
  /** How much of an unread body is skipped to keep its connection: 1 MiB. */
  maxSkipBytes?: number;
  /** Open connections: 100,000. Another is answered with 503. */
  maxConnections?: number;
  /** The time that a head has in all, and a TLS handshake too: 30 s. */
  headTimeoutMs?: number;
  /** The longest silence while a body is read or a reply is sent: 20 s. */
  timeoutMs?: number;
  /** How long a connection may be idle between requests: 75 s. */
  keepAliveMs?: number;
  /** How long bytes that nobody wants are read, so that the client gets its answer: 5 s. */
  drainMs?: number;
  /**
   * Hears what handlers throw, and why requests were refused; there is no `request` if its head
   * was at fault. By default, errors that are not the client's fault are printed to stderr.
   */
  onError?(error: Error, request: ServerRequest | undefined): void;
  /** Called once for each request that has a head, however it ended: for an access log. */
  onResponse?(done: Completion): void;
}

const checkNames = optionChecker<ServerOptions>('serve', {
  host: true,
  port: true,
  path: true,
  tls: true,
  maxHeadBytes: true,
  maxFields: true,
  maxChunkLineBytes: true,
  maxBodyBytes: true,
  maxSkipBytes: true,
  maxConnections: true,
  headTimeoutMs: true,
  timeoutMs: true,
  keepAliveMs: true,
  drainMs: true,
  onError: true,
  onResponse: true,
});

export function settingsOf(options: ServerOptions): Settings {
  checkNames(options);
  const { maxBodyBytes, onError, onResponse } = options;
  for (const [name, hook] of Object.entries({ onError, onResponse })) {
    if (hook !== undefined && typeof hook !== 'function')
      throw wrongValue(name, 'a function', hook);
  }
  const memoryBytes = countOption('maxBodyBytes', maxBodyBytes, 16 * 2 ** 20);
  return {
    parser: parserLimits(options),
    maxMemoryBytes: Math.min(memoryBytes, constants.MAX_LENGTH / 2),
    maxStreamBytes: countOption('maxBodyBytes', maxBodyBytes, 16 * 2 ** 30),
    freeGrowthBytes: maxBodyBytes === undefined ? memoryBytes : Infinity,
    maxSkipBytes: countOption('maxSkipBytes', options.maxSkipBytes, 2 ** 20),
    maxConnections: countOption('maxConnections', options.maxConnections, MAX_CONNECTIONS),
    headTimeoutMs: durationOption('headTimeoutMs', options.headTimeoutMs, HEAD_TIMEOUT_MS),
    timeoutMs: durationOption('timeoutMs', options.timeoutMs, DEFAULT_TIMEOUT_MS),
    keepAliveMs: durationOption('keepAliveMs', options.keepAliveMs, 75_000),
    drainMs: durationOption('drainMs', options.drainMs, DRAIN_MS),
  };
}
