// A pause that fake timers cannot stop.

import { Timer } from './clock.js';
import { keepingAlive } from './loop.js';

/** Resolves in about `delayMs`, and keeps the process alive until then. */
export function delay(delayMs: number): Promise<void> {
  return keepingAlive(new Promise((onTimeout) => new Timer({ onTimeout }).start(delayMs)));
}
