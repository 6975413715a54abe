// Readers of one connection. Each round is a new process, which reads from a sender of its own.
// Nothing is pinned to a core, since Node writes files from other threads.

import assert from 'node:assert/strict';
import { output, peer, startServer } from './programs.js';

/** @typedef {keyof typeof import('../inputs/socket.js').BLOCKS} Kind */

/**
 * @param {string} reader
 * @param {number} port
 * @param {...string} args
 * @returns {Promise<{ seconds: number, peakMiB: number, count?: number, sum?: number }>}
 */
export async function read(reader, port, ...args) {
  const command = [process.execPath, peer('socket-reader'), reader, `${port}`, ...args];
  return JSON.parse(await output(undefined, command));
}

/**
 * @param {Kind} kind
 * @param {number} blocks
 * @returns {Promise<import('./programs.js').Running>}
 */
export function startSender(kind, blocks) {
  return startServer(undefined, [process.execPath, peer('socket-source'), kind, `${blocks}`]);
}

/**
 * Yields one comparison in lines or frames a second. `expected` gives their count and their sum.
 * @param {{ title: string, unit: string, kind: Kind, blocks: number, expected(): number[] }} row
 * @param {Record<string, string>} readers Each contender's name in socket-reader.js.
 * @param {import('./compare.js').Comparison['targets']} [targets]
 */
export async function* readingRow({ title, unit, kind, blocks, expected }, readers, targets) {
  let sender;
  const contenders = Object.entries(readers).map(([name, reader]) => [
    name,
    async () => {
      sender ??= await startSender(kind, blocks);
      const { count, sum, seconds } = await read(reader, sender.port);
      assert.deepEqual([count, sum], expected());
      return count / seconds;
    },
  ]);
  const shape = { title, unit, better: 'higher', rounds: 7, warmUp: false, targets };
  yield { ...shape, contenders: Object.fromEntries(contenders) };
  await sender?.stop();
}
