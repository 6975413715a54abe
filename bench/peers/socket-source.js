// Sends each connection a run of bytes and closes. Usage: node socket-source.js KIND MIB
// A peer of its own, on Node's sockets, so that every contender reads from the same sender.

import net from 'node:net';
import { BLOCKS } from '../inputs/socket.js';

const block = BLOCKS[process.argv[2]]();
const server = net.createServer((socket) => {
  let left = Number(process.argv[3]);
  const send = (error) => {
    if (error) return;
    if (left-- > 0) socket.write(block, send);
    else socket.end();
  };
  // Closing with a request unread would reset the connection.
  socket.on('error', () => {}).resume();
  send();
});
server.listen(0, '127.0.0.1', () => console.log(server.address().port));
