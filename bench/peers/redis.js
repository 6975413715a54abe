// `redis.js WAY PORT`: keeps 64 GETs in flight on one ioredis connection, and checks every answer.

import net from 'node:net';
import { Redis } from 'ioredis';
import { Socket } from 'wirelathe/socket';
import { serveRounds } from './rounds.js';

const KEYS = 1000;
const [way, port] = process.argv.slice(2);
const address = { host: '127.0.0.1', port: Number(port) };

/** The recipe of docs/sockets.md. */
class Connector {
  check = () => true;

  async connect() {
    this.stream = Socket.from(net.connect(address)).toDuplex({ allowHalfOpen: false });
    return this.stream;
  }

  disconnect() {
    this.stream?.end();
  }
}

const WAYS = {
  toDuplex: { Connector },
  net: address,
  autoPipelining: { ...address, enableAutoPipelining: true },
};
const redis = new Redis({ ...WAYS[way], retryStrategy: null });
const keys = Array.from({ length: KEYS }, (_, id) => `user:${id}`);
const values = keys.map((key) => key.padEnd(100, '.'));
await redis.mset(keys.flatMap((key, id) => [key, values[id]]));
await serveRounds(64, async (id) => {
  if ((await redis.get(keys[id % KEYS])) !== values[id % KEYS]) throw new Error('Wrong value');
});
