// Reads one connection to its end, and prints what it got and what that cost.
// Usage: node socket-reader.js READER PORT [FILE]

import { once } from 'node:events';
import { createWriteStream } from 'node:fs';
import net from 'node:net';
import { createInterface } from 'node:readline';
import { pipeline } from 'node:stream/promises';
import { connect, lengthPrefixed } from 'wirelathe/socket';
import { MIB } from '../inputs/socket.js';
import { framesOf, splitter } from './frames-splitter.js';

const [name, port, file] = process.argv.slice(2);
const where = { host: '127.0.0.1', port: Number(port) };

const lineReader = () => createInterface({ input: net.connect(where), crlfDelay: Infinity });
const size = lengthPrefixed();
/** The lines or frames, and the sum of their lengths or numbers. */
const seen = { count: 0, sum: 0 };

/** @param {string} line */
function onLine(line) {
  seen.count++;
  seen.sum += line.length;
}

/** @param {Buffer} frame */
function onFrame(frame) {
  seen.count++;
  seen.sum += frame.readUInt32BE(4);
}

const readers = {
  async readLine() {
    const socket = await connect(where);
    for (let line = await socket.readLine(); line !== null; line = await socket.readLine()) {
      onLine(line);
    }
  },
  lineEvent: () => once(lineReader().on('line', onLine), 'close'),
  consumeFrames: async () => (await connect(where)).consumeFrames(size, onFrame),
  dataHandler: () => once(net.connect(where).on('data', splitter(onFrame)), 'end'),
  async readFrame() {
    const socket = await connect(where);
    for (let frame = await socket.readFrame(size); frame; frame = await socket.readFrame(size)) {
      onFrame(frame);
    }
  },
  async generator() {
    for await (const frame of framesOf(net.connect(where))) onFrame(frame);
  },
  storeStream: async () => void (await (await connect(where)).storeStream(file)),
  pipeline: () =>
    pipeline(
      net.connect({ ...where, readableHighWaterMark: MIB }),
      createWriteStream(file, { highWaterMark: MIB }),
    ),
};

if (!file) {
  await readers[name](); // for the compilers
  Object.assign(seen, { count: 0, sum: 0 });
}
const started = performance.now();
await readers[name]();
const seconds = (performance.now() - started) / 1000;
console.log(JSON.stringify({ ...seen, seconds, peakMiB: process.resourceUsage().maxRSS / 1024 }));
process.exit();
