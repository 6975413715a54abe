// Length-prefixed frames of 64 bytes: reading a stream of them, and answering each.

import { eachBuild } from '../harness/builds.js';
import { CLIENT_CORE, node, output, peer } from '../harness/programs.js';
import { readingRow } from '../harness/reading.js';
import { comparing, perCallOf, ROUND_MS, script } from '../harness/servers.js';
import { CPU_ROW } from '../harness/usage.js';
import { FRAME_BYTES } from '../inputs/frames.js';
import { MIB } from '../inputs/socket.js';

const FRAMES_IN_BLOCK = MIB / FRAME_BYTES;
const stream = { kind: 'frames', unit: 'million frames/s' };

/**
 * The count of frames, and the sum of their numbers.
 * @param {number} blocks
 * @returns {{ blocks: number, expected: () => number[] }}
 */
function sized(blocks) {
  const count = blocks * FRAMES_IN_BLOCK;
  return { blocks, expected: () => [count, (count * (FRAMES_IN_BLOCK - 1)) / 2] };
}

const perReply = perCallOf(async (port) => {
  const command = [node.path, peer('frames-client'), `${port}`, '64', `${ROUND_MS}`];
  return Number(await output(CLIENT_CORE, command));
});

export default async function* comparisons() {
  yield* readingRow({ ...stream, ...sized(200), title: 'consumeFrames' }, 'consumeFrames', {
    "node:net's 'data'": 'dataHandler',
  });
  yield* readingRow({ ...stream, ...sized(80), title: 'await readFrame()' }, 'readFrame', {
    'an async generator': 'generator',
  });
  yield* comparing(
    { ...CPU_ROW, title: 'Answering frames' },
    {
      ...eachBuild((build) => script(node, 'frames-server', build)('consumeFrames')),
      'node:net': script(node, 'frames-server')('data'),
    },
    perReply,
    [],
  );
}
