// An unchanged driver on our socket: ioredis on one core, and Redis on the other.

import { eachBuild } from '../harness/builds.js';
import { client, perCall } from '../harness/clients.js';
import {
  BOTH_NODES,
  freePort,
  program,
  SERVER_CORE,
  scratchFolder,
  start,
} from '../harness/programs.js';
import { comparing } from '../harness/servers.js';
import { CPU_ROW } from '../harness/usage.js';

const redis = program('redis-server');

export default async function* comparisons() {
  const port = await freePort();
  const command = [redis.path, '--bind', '127.0.0.1', '--port', `${port}`, '--save', ''];
  const server = redis.path && (await start(SERVER_CORE, command, { port, cwd: scratchFolder() }));
  for (const [runtime, where] of BOTH_NODES) {
    const on = (way, build) => client(runtime, ['redis', way, `${port}`], build);
    yield* comparing(
      {
        ...CPU_ROW,
        title: `ioredis on toDuplex, 64 in flight${where}`,
        isFeatured: !where,
        rounds: 7,
        targets: { 'node:net': { must: 1.5, aim: 2 } },
      },
      {
        ...eachBuild((build) => on('toDuplex', build)),
        'node:net': on('net'),
        ...(!where && { 'with auto-pipelining': on('autoPipelining') }),
      },
      perCall,
      [redis],
    );
  }
  await server?.stop();
}
