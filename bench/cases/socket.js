// Lines and files from a socket.

import assert from 'node:assert/strict';
import { closeSync, openSync, readSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { eachBuild } from '../harness/builds.js';
import { scratchFolder, warmMemory } from '../harness/programs.js';
import { read, readingRow, startSender } from '../harness/reading.js';
import { BLOCKS, MIB } from '../inputs/socket.js';

/**
 * @param {'ascii' | 'utf8'} kind
 * @param {string} title
 * @param {number} blocks
 */
function lineRow(kind, title, blocks) {
  const expected = () => {
    const lines = `${BLOCKS[kind]()}`.split('\r\n').slice(0, -1);
    return [lines.length * blocks, lines.join('').length * blocks];
  };
  const row = { title, unit: 'million lines/s', kind, blocks, expected };
  return readingRow(row, 'readLine', { "readline's 'line'": 'lineEvent' });
}

/**
 * Compares the size, and every 16th block, with what was sent; then removes the file.
 * @param {string} file
 * @param {number} blocks
 */
function checkFile(file, blocks) {
  const [expected, found] = [BLOCKS.bytes(), Buffer.alloc(MIB)];
  assert.equal(statSync(file).size, blocks * MIB);
  const fd = openSync(file);
  for (let block = blocks - 1; block >= 0; block -= 16) {
    readSync(fd, found, 0, MIB, block * MIB);
    assert.ok(found.equals(expected));
  }
  closeSync(fd);
  rmSync(file);
}

/** @param {number} blocks */
async function* storeRow(blocks) {
  const sender = await startSender('bytes', blocks);
  const folder = scratchFolder();
  const file = join(folder, 'stored');
  const storing = (reader, build) => async () => {
    warmMemory(folder, blocks);
    const { seconds, peakMiB } = await read(build, reader, sender.port, file);
    checkFile(file, blocks);
    return { value: (blocks * MIB) / 1e6 / seconds, peakMiB };
  };
  yield {
    title: 'storeStream',
    unit: 'MB/s',
    better: 'higher',
    warmUp: false,
    contenders: {
      ...eachBuild((build) => storing('storeStream', build)),
      'tuned pipeline': storing('pipeline'),
    },
  };
  await sender.stop();
}

export default async function* comparisons() {
  yield* lineRow('ascii', 'await readLine()', 60);
  yield* lineRow('utf8', 'await readLine(), not ASCII', 30);
  yield* storeRow(256);
}
