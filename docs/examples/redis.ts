// A Redis client (RESP2) with pipelining and binary values.
// Usage: tsx redis.ts PORT

import { connect, type Socket } from 'wirelathe/socket';

type Reply = string | number | Buffer | null | Error | Reply[];

async function readReply(socket: Socket): Promise<Reply> {
  const line = await socket.readLine();
  if (line === null) throw new Error('Redis closed the connection');
  const [type, rest] = [line[0], line.slice(1)];
  if (type === '+') return rest;
  if (type === '-') return new Error(rest);
  const count = Number(rest);
  if (type === ':') return count;
  if (count < 0) return null;
  if (type === '$') return (await socket.readExactly(count + 2)).subarray(0, count);
  if (type !== '*') throw new Error(`Not a Redis reply: ${line}`);
  const items: Reply[] = [];
  while (items.length < count) items.push(await readReply(socket));
  return items;
}

/** Returns a function that runs a command. Commands that overlap share packets. */
function redis(socket: Socket): (...args: (string | Uint8Array)[]) => Promise<Reply> {
  let previous: Promise<unknown> = Promise.resolve();
  return async (...args) => {
    // Writes keep their order, and a broken connection also fails the read below.
    socket.writeLine(`*${args.length}`);
    for (const arg of args) {
      socket.writeLine(`$${Buffer.byteLength(arg)}`);
      socket.write(arg);
      socket.writeLine();
    }
    const reading = previous.then(() => readReply(socket));
    previous = reading;
    const reply = await reading;
    if (reply instanceof Error) throw reply;
    return reply;
  };
}

const socket = await connect({ host: '127.0.0.1', port: Number(process.argv[2] ?? 6379) });
const command = redis(socket);

const counts = await Promise.all(Array.from({ length: 10_000 }, () => command('INCR', 'demo:n')));
console.log(`${counts.length} pipelined commands counted to ${counts.at(-1)}`);

const value = Buffer.alloc(1_000_000, '\r\n\0\xff', 'latin1');
await command('SET', 'demo:bytes', value);
const [stored, absent] = (await command('MGET', 'demo:bytes', 'demo:absent')) as [Buffer, null];
console.log(`${stored.length} bytes came back ${stored.equals(value) ? 'intact' : 'changed'}`);
console.log(`A missing key is ${absent}`);

await command('INCR', 'demo:bytes').catch((error) => console.log(`Refused: ${error.message}`));
console.log(`Removed ${await command('DEL', 'demo:n', 'demo:bytes')} keys`);
await socket.close();
