// Answers each frame with a frame that holds the next number. Usage: node frames-server.js KIND

import net from 'node:net';
import { lengthPrefixed, listen } from 'wirelathe/socket';
import { FRAME_BYTES } from '../inputs/frames.js';
import { splitter } from './frames-splitter.js';

const size = lengthPrefixed();
const ignore = () => {};

/**
 * @param {Buffer} frame
 * @returns {Buffer}
 */
function replyTo(frame) {
  const reply = Buffer.allocUnsafe(FRAME_BYTES);
  reply.set(frame);
  reply.writeUInt32BE(frame.readUInt32BE(4) + 1, 4);
  return reply;
}

/** @param {(socket: import('wirelathe/socket').Socket) => Promise<void>} answer */
async function ours(answer) {
  const listener = await listen();
  console.log(listener.port);
  for await (const socket of listener)
    answer(socket)
      .catch(ignore)
      .then(() => socket.destroy());
}

/** @param {(socket: net.Socket) => unknown} answer */
function theirs(answer) {
  const server = net.createServer({ noDelay: true }, (socket) =>
    answer(socket.on('error', ignore)),
  );
  server.listen(0, '127.0.0.1', () => console.log(server.address().port));
}

const servers = {
  consumeFrames: () =>
    ours((socket) => socket.consumeFrames(size, (frame) => void socket.enqueue(replyTo(frame)))),
  data: () =>
    theirs((socket) =>
      socket.on(
        'data',
        splitter((frame) => socket.write(replyTo(frame))),
      ),
    ),
};
await servers[process.argv[2]]();
