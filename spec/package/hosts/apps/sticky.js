// `node sticky.js PORT`: socket.io in two workers, to which the primary sends its connections.

import cluster from 'node:cluster';
import { once } from 'node:events';
import { createServer } from 'node:http';
import sticky from '@socket.io/sticky';
import { Server } from 'socket.io';

const server = createServer();
if (cluster.isPrimary) {
  sticky.setupPrimary(server, { loadBalancingMethod: 'round-robin' });
  cluster.setupPrimary({ serialization: 'advanced' });
  await Promise.all([cluster.fork(), cluster.fork()].map((worker) => once(worker, 'message')));
  server.listen(process.argv[2], '127.0.0.1');
} else {
  const io = new Server(server);
  sticky.setupWorker(io);
  io.on('connection', (socket) => socket.on('size', (text, reply) => reply(text.length)));
  process.send('ready');
}
