// Reads one connection to its end, and prints what it got and what that cost.
// Usage: node socket-reader.js READER PORT [FILE [MIB]]

import { createWriteStream, openSync, writeSync } from 'node:fs';
import net from 'node:net';
import { createInterface } from 'node:readline';
import { pipeline } from 'node:stream/promises';
import { connect } from 'wirelathe/socket';
import { BLOCKS, MIB } from '../inputs/socket.js';

const [name, port, file, blocks] = process.argv.slice(2);
const block = name === 'writesAlone' ? BLOCKS.bytes() : undefined;
const where = { host: '127.0.0.1', port: Number(port) };

/**
 * @param {AsyncIterable<string>} lines
 * @returns {Promise<{ count: number, characters: number }>}
 */
async function tally(lines) {
  let count = 0;
  let characters = 0;
  for await (const line of lines) {
    count++;
    characters += line.length;
  }
  return { count, characters };
}

const readers = {
  async readLine() {
    const socket = await connect(where);
    let count = 0;
    let characters = 0;
    for (let line = await socket.readLine(); line !== null; line = await socket.readLine()) {
      count++;
      characters += line.length;
    }
    return { count, characters };
  },
  lines: async () => tally((await connect(where)).lines()),
  readline: () => tally(createInterface({ input: net.connect(where), crlfDelay: Infinity })),
  storeStream: async () => void (await (await connect(where)).storeStream(file)),
  pipeline: () => pipeline(net.connect(where), createWriteStream(file)),
  widePipeline: () =>
    pipeline(
      net.connect({ ...where, readableHighWaterMark: MIB }),
      createWriteStream(file, { highWaterMark: MIB }),
    ),
  // The ceiling: the same bytes into the same file, with no socket.
  writesAlone() {
    const fd = openSync(file, 'w');
    for (let left = Number(blocks); left > 0; left--) writeSync(fd, block);
  },
};

const started = performance.now();
const result = await readers[name]();
const seconds = (performance.now() - started) / 1000;
console.log(JSON.stringify({ ...result, seconds, peakMiB: process.resourceUsage().maxRSS / 1024 }));
process.exit();
