// Keeps one frame in flight on each connection, checks the replies, and prints their count.
// Usage: node frames-client.js PORT CONNECTIONS MILLISECONDS

import assert from 'node:assert/strict';
import { connect, lengthPrefixed } from 'wirelathe/socket';
import { FRAME_BYTES, numberedFrames } from '../inputs/frames.js';

const [port, connections, milliseconds] = process.argv.slice(2).map(Number);
const size = lengthPrefixed();
const endsAt = performance.now() + milliseconds;

/** @returns {Promise<number>} */
async function converse() {
  const socket = await connect({ host: '127.0.0.1', port });
  let replies = 0;
  socket.enqueue(numberedFrames(1));
  const onReply = (frame) => {
    assert.ok(frame.length === FRAME_BYTES && frame.readUInt32BE(4) === ++replies);
    return performance.now() < endsAt && socket.enqueue(frame);
  };
  await socket.consumeFrames(size, onReply, { timeoutMs: 10_000 });
  await socket.close();
  return replies;
}

const counts = await Promise.all(Array.from({ length: connections }, converse));
console.log(counts.reduce((a, b) => a + b));
