// Real connections for the targets that test a server. Unix sockets, since ports would run out.

import { mkdtempSync, rmSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate as turn } from 'node:timers/promises';

const folder = mkdtempSync(join(tmpdir(), 'wirelathe-fuzz-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));

export const socketPath = (name) => join(folder, name);

/** Sends each piece in a turn of its own, ends, and gives all that comes back, as latin1. */
export async function exchange(path, pieces) {
  const socket = net.connect({ path, allowHalfOpen: true }).setEncoding('latin1');
  let text = '';
  socket.on('data', (more) => {
    text += more;
  });
  // A server that has refused a request may close before the rest is sent.
  const closed = new Promise((resolve) => socket.on('error', () => {}).on('close', resolve));
  for (const piece of pieces) {
    socket.write(piece, 'latin1');
    await turn();
  }
  socket.end();
  await closed;
  return text;
}
