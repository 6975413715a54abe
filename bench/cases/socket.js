// Lines and files from a socket. Each round is a new process, which reads from a sender of its own.
// Nothing is pinned to a core, since Node writes files from other threads.

import assert from 'node:assert/strict';
import { closeSync, openSync, readSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { needing, output, peer, program, scratchFolder, startServer } from '../harness/programs.js';
import { BLOCKS, MIB } from '../inputs/socket.js';

const curl = program('curl');

/**
 * @param {string} reader
 * @param {number} port
 * @param {...string} args
 * @returns {Promise<{ seconds: number, peakMiB: number, count?: number, characters?: number }>}
 */
async function read(reader, port, ...args) {
  const command = [process.execPath, peer('socket-reader'), reader, `${port}`, ...args];
  return JSON.parse(await output(undefined, command));
}

/**
 * @param {keyof typeof BLOCKS} kind
 * @param {number} blocks
 * @returns {Promise<import('../harness/programs.js').Running>}
 */
function startSender(kind, blocks) {
  return startServer(undefined, [process.execPath, peer('socket-source'), kind, `${blocks}`]);
}

/**
 * @param {'ascii' | 'utf8'} kind
 * @param {string} title
 * @param {string} ours
 */
async function* lineRow(kind, title, ours) {
  const blocks = kind === 'ascii' ? 300 : 100;
  const lines = `${BLOCKS[kind]()}`.split('\r\n').slice(0, -1);
  const expected = [lines.length * blocks, lines.join('').length * blocks];
  const sender = await startSender(kind, blocks);
  /** @param {string} reader */
  const contender = (reader) => async () => {
    const { count, characters, seconds } = await read(reader, sender.port);
    assert.deepEqual([count, characters], expected);
    return count / seconds;
  };
  yield {
    title,
    unit: 'lines/s',
    better: 'higher',
    rounds: 15,
    warmUp: false,
    contenders: { wirelathe: contender(ours), 'node:readline': contender('readline') },
    targets:
      kind === 'ascii' && ours === 'readLine' ? { 'node:readline': { must: 1.5, aim: 2 } } : {},
  };
  await sender.stop();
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
  const file = join(scratchFolder(), 'stored');
  /** @param {() => Promise<{ seconds: number, peakMiB?: number }>} store */
  const contender = (store) => async () => {
    const { seconds, ...memory } = await store();
    checkFile(file, blocks);
    return { value: (blocks * MIB) / 1e6 / seconds, ...memory };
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
    rounds: 15,
    warmUp: false,
    contenders: {
      wirelathe: inNode('storeStream'),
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
  yield* lineRow('ascii', 'await readLine()', 'readLine');
  yield* lineRow('utf8', 'await readLine(), not ASCII', 'readLine');
  yield* lineRow('ascii', 'for await over lines()', 'lines');
  yield* storeRow(1024);
}
