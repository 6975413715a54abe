// What a connection can be waiting for: how long it waits, and what it does when the time is up.

import type { Settings } from './settings.js';

export interface ConnectionWait {
  ms(settings: Settings): number;
  readonly onExpiry:
    | 'close'
    | 'refuse head'
    | 'fail body'
    | 'skip body'
    | 'linger'
    | 'cut if silent';
}

function wait(ms: ConnectionWait['ms'], onExpiry: ConnectionWait['onExpiry']): ConnectionWait {
  return { ms, onExpiry };
}

export const WAITS = {
  firstRequest: wait((settings) => settings.headTimeoutMs, 'close'),
  /** The server is closing, and a new connection's first request may be on its way. */
  lastChance: wait(() => 200, 'close'),
  nextRequest: wait((settings) => settings.keepAliveMs, 'close'),
  restOfHead: wait((settings) => settings.headTimeoutMs, 'refuse head'),

  /** The client has ended its side. A handler that never answers must not keep the connection. */
  silentHandler: wait(
    (settings) => Math.max(settings.keepAliveMs, settings.timeoutMs),
    'cut if silent',
  ),
  /** The same for a reply that has begun, if its handler has been told or the server is closing. */
  silentStream: wait(() => 1000, 'cut if silent'),

  /** The reply is complete, and the handler may still read. */
  restOfBody: wait((settings) => settings.timeoutMs, 'fail body'),
  /** The handler has returned too, and left an iteration that may or may not go on. */
  idleReader: wait(() => 1000, 'skip body'),
  /** The same after a status of 400 or above: only a reader that keeps up goes on. */
  refusedReader: wait(() => 50, 'skip body'),
  skippedBody: wait((settings) => settings.drainMs, 'linger'),

  /** Our side is ended, and what arrives is dropped. */
  clientToClose: wait((settings) => settings.drainMs, 'close'),
};
