// What a server costs besides throughput: latency, memory, and ten times the usual size.

import assert from 'node:assert/strict';
import { rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'wirelathe/socket';
import {
  CLIENT_CORE,
  needing,
  output,
  peer,
  resident,
  scratchFolder,
} from '../harness/programs.js';
import { bun, comparing, nginxServer, nodeHttp, ours, perCpuSecond } from '../harness/servers.js';
import { HELLO } from '../peers/server-routes.js';

const RATE = 20_000;
const IDLE_CONNECTIONS = 10_000;
const MIB = 2 ** 20;

/** @param {import('../harness/programs.js').Running} server */
async function latency({ port }) {
  const options = JSON.stringify({ connections: 64, rate: RATE, durationMs: 1000 });
  const command = [process.execPath, peer('load'), `http://127.0.0.1:${port}/`, options];
  const { latencyMs, errors, statuses, requests } = JSON.parse(await output(CLIENT_CORE, command));
  assert.deepEqual([errors, statuses], [0, { 200: requests }]);
  // The tail shows the stalls of a shared machine, and not the server.
  return latencyMs.p50 * 1000;
}

/**
 * A new process each round, since resident memory seldom shrinks.
 * @param {import('../harness/servers.js').Server} server
 */
function idleMemory(server) {
  return needing(server.needs, async () => {
    const { pid, port, stop } = await server.start();
    const open = async () => {
      const socket = await connect({ host: '127.0.0.1', port });
      await socket.write('GET / HTTP/1.1\r\nHost: bench\r\n\r\n');
      assert.match(String(await socket.readUntil(HELLO)), /^HTTP\/1.1 200/);
      return socket;
    };
    const sockets = [await open()];
    const before = resident(pid).bytes;
    while (sockets.length <= IDLE_CONNECTIONS) {
      sockets.push(...(await Promise.all(Array.from({ length: 100 }, open))));
    }
    await sleep(300);
    const { bytes } = resident(pid);
    assert.ok(
      sockets.every((socket) => !socket.isReadable),
      'every connection is still open',
    );
    for (const socket of sockets) socket.destroy({ reset: true });
    await stop();
    return { value: (bytes - before) / IDLE_CONNECTIONS, 'MiB in all': bytes / MIB };
  });
}

/** Both sides of a 2 GiB multipart upload, from disk to disk. */
async function uploadMemory() {
  const folder = scratchFolder();
  const file = join(folder, 'sparse.bin');
  writeFileSync(file, '');
  truncateSync(file, 2048 * MIB);
  const { pid, port, stop } = await ours('form', folder).start();
  const command = [process.execPath, peer('upload'), `http://127.0.0.1:${port}/`, file];
  const { files, peakBytes } = JSON.parse(await output(CLIENT_CORE, command));
  const server = resident(pid).peakBytes / MIB;
  await stop();
  assert.equal(statSync(files[0].path).size, 2048 * MIB);
  rmSync(files[0].path);
  const client = peakBytes / MIB;
  assert.ok(Math.max(server, client) < 150, `MISSED: server ${server} MiB, client ${client} MiB`);
  return { value: Math.max(server, client), server, client };
}

export default async function* serverScale() {
  const both = (route) => ({ Wirelathe: ours(route), 'node:http': nodeHttp(route) });
  yield* comparing(
    { title: 'Median latency at 20,000 requests/s', unit: 'µs', better: 'lower', rounds: 3 },
    { ...both('hello'), 'Bun.serve': bun('hello'), nginx: nginxServer() },
    latency,
    [],
  );
  const memory = { section: 'Memory and start-up', better: 'lower', rounds: 3, warmUp: false };
  yield {
    ...memory,
    title: '10,000 idle connections',
    unit: 'resident bytes each',
    contenders: {
      Wirelathe: idleMemory(ours('hello')),
      'node:http': idleMemory(nodeHttp('hello')),
    },
    targets: { 'node:http': { must: 1 } },
  };
  yield {
    ...memory,
    title: 'Form upload of 2 GiB, the larger side',
    unit: 'peak MiB resident',
    rounds: 1,
    contenders: { Wirelathe: uploadMemory },
  };
  const rate = { unit: 'requests per CPU-second', better: 'higher', rounds: 3 };
  yield* comparing(
    { ...rate, title: 'Hello, 640 connections' },
    both('hello'),
    perCpuSecond({ connections: 640 }),
  );
  const body = JSON.stringify(
    Array.from({ length: 300 }, (_, id) => ({ id, name: `item no. ${id}` })),
  );
  yield* comparing(
    { ...rate, title: 'Echo of 10 KiB of JSON' },
    both('echo'),
    perCpuSecond({ body }),
  );
}
