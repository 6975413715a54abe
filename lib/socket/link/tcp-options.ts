// The TCP options that both ends of a connection can set.

import type { Socket as NetSocket } from 'node:net';
import { countOption } from '../../../parser/values.js';

const KEEP_ALIVE_MS = 60_000;
/** The most that Linux accepts. */
const LONGEST_KEEP_ALIVE_MS = 32_767_000;

/** TCP options. */
export interface TcpOptions {
  /** Sends small packets at once. On by default, since writes are already batched. */
  noDelay?: boolean;
  /** TCP keep-alive probes: after this many milliseconds of silence, or 60 s for `true`. */
  keepAlive?: boolean | number;
}

export function checkTcpOptions({ keepAlive }: TcpOptions): void {
  if (typeof keepAlive !== 'boolean') countOption('keepAlive', keepAlive, 0);
}

export function tune(stream: NetSocket, { noDelay = true, keepAlive }: TcpOptions): void {
  if (noDelay) stream.setNoDelay(true);
  if (!keepAlive) return;
  // The system counts whole seconds, and Node would round less than one down to "unchanged".
  const delayMs = keepAlive === true ? KEEP_ALIVE_MS : Math.max(keepAlive, 1000);
  stream.setKeepAlive(true, Math.min(delayMs, LONGEST_KEEP_ALIVE_MS));
}
