// Lines and files from a socket.

import assert from 'node:assert/strict';
import { closeSync, openSync, readSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { needing, output, program, scratchFolder, warmMemory } from '../harness/programs.js';
import { read, readingRow, startSender } from '../harness/reading.js';
import { BLOCKS, MIB } from '../inputs/socket.js';

const curl = program('curl');

/**
 * @param {'ascii' | 'utf8' | 'cjk'} kind
 * @param {string} title
 * @param {string} ours
 * @param {{ must: number, aim: number }} [target]
 */
function lineRow(kind, title, ours, target) {
  const blocks = kind === 'ascii' ? 150 : 60;
  const expected = () => {
    const lines = `${BLOCKS[kind]()}`.split('\r\n').slice(0, -1);
    return [lines.length * blocks, lines.join('').length * blocks];
  };
  const [loop, event] = ['node:readline, for await', "node:readline, 'line'"];
  return readingRow(
    { title, unit: 'lines/s', kind, blocks, expected },
    { Wirelathe: ours, [loop]: 'readline', [event]: 'lineEvent' },
    { [loop]: target, [event]: target },
  );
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
  /** @param {() => Promise<{ seconds: number, peakMiB?: number }>} store */
  const contender = (store) => async () => {
    warmMemory(folder, blocks);
    const { seconds, peakMiB } = await store();
    checkFile(file, blocks);
    return { value: (blocks * MIB) / 1e6 / seconds, ...(peakMiB && { peakMiB }) };
  };
  /** @param {string} reader */
  const inNode = (reader) => contender(() => read(reader, sender.port, file, `${blocks}`));
  // The sender speaks no HTTP, which is how an HTTP/0.9 response looks.
  const flags = ['-s', '--noproxy', '*', '--http0.9', '-o', file, '-w', '%{time_total}'];
  const command = [curl.path, ...flags, `http://127.0.0.1:${sender.port}/`];
  const withCurl = async () => ({ seconds: Number(await output(undefined, command)) });
  yield {
    title: `storeStream, ${blocks} MiB`,
    unit: 'MB/s',
    better: 'higher',
    rounds: 5,
    warmUp: false,
    contenders: {
      Wirelathe: inNode('storeStream'),
      pipeline: inNode('pipeline'),
      'pipeline, 1 MiB high-water mark': inNode('widePipeline'),
      curl: needing([curl], contender(withCurl)),
      'the writes alone, with no socket': inNode('writesAlone'),
    },
    targets: { pipeline: { must: 2, aim: 4 }, curl: { must: 1, aim: 2 } },
  };
  await sender.stop();
}

export default async function* comparisons() {
  yield* lineRow('ascii', 'await readLine()', 'readLine', { must: 1.5, aim: 2 });
  yield* lineRow('utf8', 'await readLine(), not ASCII', 'readLine', { must: 1.2, aim: 2 });
  yield* lineRow('cjk', 'await readLine(), Japanese', 'readLine');
  yield* lineRow('ascii', 'for await over lines()', 'lines');
  yield* storeRow(1024);
}
