// A short pause that keeps the process alive, which the clock's timers alone do not.

import { MessageChannel } from 'node:worker_threads';
import { Timer } from './clock.js';

/** Never used for messages: unlike a timer, a port holds the loop open and is never faked. */
let anchor: MessageChannel | undefined;
let waiting = 0;

/** Runs `work` in about `delayMs`, also under fake timers. */
export function after(delayMs: number, work: () => void): void {
  anchor ??= new MessageChannel();
  const { port1 } = anchor;
  if (waiting++ === 0) port1.ref();
  const onTimeout = (): void => {
    if (--waiting === 0) port1.unref();
    work();
  };
  new Timer({ onTimeout }).start(delayMs);
}
