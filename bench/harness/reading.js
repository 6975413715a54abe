// Readers of one connection. Each round is a new process, which reads from a sender of its own.
// Nothing is pinned to a core, since Node writes files from other threads.

import assert from 'node:assert/strict';
import { eachBuild } from './builds.js';
import { output, peer, start } from './programs.js';

/** @typedef {keyof typeof import('../inputs/socket.js').BLOCKS} Kind */

/**
 * @param {import('./builds.js').Build | undefined} build
 * @param {string} reader
 * @param {number} port
 * @param {...string} args
 * @returns {Promise<{ seconds: number, peakMiB: number, count?: number, sum?: number }>}
 */
export async function read(build, reader, port, ...args) {
  const command = [process.execPath, peer('socket-reader', build), reader, `${port}`, ...args];
  return JSON.parse(await output(undefined, command));
}

/**
 * @param {Kind} kind
 * @param {number} blocks
 * @returns {Promise<import('./programs.js').Running>}
 */
export function startSender(kind, blocks) {
  return start(undefined, [process.execPath, peer('socket-source'), kind, `${blocks}`]);
}

/**
 * Yields one comparison in lines or frames a second. `expected` gives their count and their sum.
 * @param {{ kind: Kind, blocks: number, expected(): number[] }
 *   & Pick<import('./compare.js').Comparison, 'title' | 'unit' | 'targets' | 'isFeatured'>} row
 * @param {string} ours Our reader's name in socket-reader.js.
 * @param {Record<string, string>} rivals The same for each rival.
 */
export async function* readingRow({ kind, blocks, expected, ...row }, ours, rivals) {
  let sender;
  const reading = (reader, build) => async () => {
    sender ??= await startSender(kind, blocks);
    const { count, sum, seconds } = await read(build, reader, sender.port);
    assert.deepEqual([count, sum], expected());
    return count / seconds / 1e6;
  };
  const contenders = eachBuild((build) => reading(ours, build));
  for (const [name, reader] of Object.entries(rivals)) contenders[name] = reading(reader);
  yield { ...row, better: 'higher', warmUp: false, contenders };
  await sender?.stop();
}
