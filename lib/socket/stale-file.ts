// Clears away the Unix socket file that a killed server has left behind.

import { once } from 'node:events';
import { lstatSync, unlinkSync } from 'node:fs';
import net from 'node:net';
import { systemCode } from '../io/system-error.js';

/** Removes `path` only if it is a socket that refuses connections. Says whether it did. */
export async function removeIfStale(path: string): Promise<boolean> {
  try {
    // As bigints, for the reason in `isFsReal`.
    const found = lstatSync(path, { bigint: true });
    if (!found.isSocket() || !(await refuses(path))) return false;
    // Another server that is starting may have replaced it meanwhile.
    const { ino, ctimeNs } = lstatSync(path, { bigint: true });
    if (ino !== found.ino || ctimeNs !== found.ctimeNs) return false;
    unlinkSync(path);
    return true;
  } catch {
    return false;
  }
}

async function refuses(path: string): Promise<boolean> {
  const probe = net.connect({ path });
  const failure = await once(probe, 'connect').catch(systemCode);
  probe.destroy();
  return failure === 'ECONNREFUSED';
}
