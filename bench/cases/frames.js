// Length-prefixed frames of 64 bytes: reading a stream of them, and answering each.

import assert from 'node:assert/strict';
import { CLIENT_CORE, cpuSeconds, node, output, peer } from '../harness/programs.js';
import { readingRow } from '../harness/reading.js';
import { comparing, script } from '../harness/servers.js';
import { FRAME_BYTES } from '../inputs/frames.js';
import { MIB } from '../inputs/socket.js';

const FRAMES_IN_BLOCK = MIB / FRAME_BYTES;
const stream = { kind: 'frames', unit: 'frames/s' };

/**
 * The count of frames, and the sum of their numbers.
 * @param {number} blocks
 * @returns {{ blocks: number, expected: () => number[] }}
 */
function sized(blocks) {
  const count = blocks * FRAMES_IN_BLOCK;
  return { blocks, expected: () => [count, (count * (FRAMES_IN_BLOCK - 1)) / 2] };
}

/** @param {import('../harness/programs.js').Running} server */
async function repliesPerCpuSecond({ pid, port }) {
  const before = cpuSeconds(pid);
  const command = [process.execPath, peer('frames-client'), `${port}`, '64', '700'];
  const replies = Number(await output(CLIENT_CORE, command));
  assert.ok(replies > 0);
  return replies / (cpuSeconds(pid) - before);
}

/** @param {string} [where] Ends the title. */
export function awaitedRow(where = '') {
  return readingRow(
    { ...stream, ...sized(300), title: `await readFrame(), 64-byte frames${where}` },
    { Wirelathe: 'readFrame', 'node:net, async generator': 'generator' },
    { 'node:net, async generator': { must: 2 } },
  );
}

export default async function* comparisons() {
  yield* readingRow(
    { ...stream, ...sized(400), title: 'consumeFrames, 64-byte frames' },
    { Wirelathe: 'consumeFrames', "node:net, 'data'": 'dataHandler' },
    { "node:net, 'data'": { must: 1.2, aim: 2 } },
  );
  yield* awaitedRow();
  const server = script(node, 'frames-server');
  const answering = { unit: 'replies/CPU-s', better: 'higher', rounds: 5 };
  yield* comparing(
    { ...answering, title: 'Request and reply, 64 connections' },
    { Wirelathe: server('consumeFrames'), "node:net, 'data'": server('data') },
    repliesPerCpuSecond,
    [],
  );
  yield* comparing(
    { ...answering, title: 'Request and reply, with for await' },
    { Wirelathe: server('frames'), 'node:net, async generator': server('generator') },
    repliesPerCpuSecond,
    [],
  );
}
