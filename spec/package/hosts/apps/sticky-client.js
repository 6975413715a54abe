// `node sticky-client.js URL`: asks over each transport, and prints the answers.

import { once } from 'node:events';
import { io } from 'socket.io-client';

setTimeout(() => process.exit(1), 30_000).unref();
for (const transports of [['polling'], ['websocket'], ['polling', 'websocket']]) {
  const socket = io(process.argv[2], { transports, reconnection: false, forceNew: true });
  const upgraded = transports.length > 1 && once(socket.io.engine, 'upgrade');
  await Promise.all([once(socket, 'connect'), upgraded]);
  for (const size of [1, 300_000]) {
    const answer = await socket.timeout(20_000).emitWithAck('size', 'x'.repeat(size));
    console.log(socket.io.engine.transport.name, answer);
  }
  socket.close();
}
