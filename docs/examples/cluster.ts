// One server on each core, all on one port. SIGTERM lets running requests finish.
// Run it with: npx tsx docs/examples/cluster.ts [PORT] [WORKERS]

import cluster from 'node:cluster';
import { availableParallelism } from 'node:os';
import { serve } from 'wirelathe/server';

const port = Number(process.argv[2] ?? 8080);
const workers = Number(process.argv[3] ?? availableParallelism());

if (cluster.isPrimary) {
  for (let count = 0; count < workers; count++) cluster.fork();
  // A worker that is disconnected closes its server as `close` does, and then exits.
  process.once('SIGTERM', () => cluster.disconnect());
} else {
  const server = await serve({ port }, (_request, response) => {
    response.send(`Hello from worker ${cluster.worker?.id}\n`);
  });
  console.log(`Worker ${cluster.worker?.id} is listening on ${server.url}`);
}
