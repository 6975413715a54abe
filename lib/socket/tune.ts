// The TCP options that both ends of a connection can set.

import type { Socket as NetSocket } from 'node:net';

const KEEP_ALIVE_MS = 60_000;

/** TCP options. */
export interface TcpOptions {
  /** Sends small packets at once. On by default, since writes are already batched. */
  noDelay?: boolean;
  /** TCP keep-alive probes: after this many milliseconds of silence, or 60 s for `true`. */
  keepAlive?: boolean | number;
}

export function tune(stream: NetSocket, { noDelay = true, keepAlive }: TcpOptions): void {
  if (noDelay) stream.setNoDelay(true);
  if (!keepAlive) return;
  // The system counts whole seconds, and Node would round less than one down to "unchanged".
  stream.setKeepAlive(true, keepAlive === true ? KEEP_ALIVE_MS : Math.max(keepAlive, 1000));
}
