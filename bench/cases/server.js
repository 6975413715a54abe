// `serve` under wrk. The figure is the server's own CPU time for each request, so time spent
// waiting for wrk does not count.

import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createCertificate } from 'wirelathe/certs';
import { client, runLoad } from '../harness/clients.js';
import { isWanted } from '../harness/compare.js';
import { CLIENT_CORE, node, output, scratchFolder } from '../harness/programs.js';
import { API_CALL } from '../harness/requests.js';
import {
  bunServe,
  comparing,
  curl,
  nginxServer,
  nodeHttp,
  ours,
  perRequest,
  ROUND_MS,
  warmUp,
} from '../harness/servers.js';
import { CPU_ROW, costOf, countCpu } from '../harness/usage.js';

const GIB = 2 ** 30;

/** @param {string} title */
const row = (title) => ({ ...CPU_ROW, title });
/** @param {string[]} args */
const both = (...args) => ({ ...ours(...args), 'node:http': nodeHttp(...args) });
const helloServers = () => ({ ...both('hello'), Bun: bunServe('hello'), nginx: nginxServer() });

/** Like `perRequest`, and every server's replies must be of one size. */
function withSameBytes(shape) {
  const measure = perRequest(shape);
  let size;
  return async (server, isWarmUp) => {
    const sample = await measure(server, isWarmUp);
    size ??= sample['bytes a reply'];
    assert.equal(sample['bytes a reply'], size);
    return sample;
  };
}

/** One generator loads every server. The tail shows the machine's stalls, so it is left out. */
async function* latencyRow() {
  let generator;
  const measure = async ({ port }, isWarmUp) => {
    generator ??= await client(node, ['load']).start();
    const run = (rate) =>
      runLoad(generator, { url: `http://127.0.0.1:${port}/`, rate, durationMs: ROUND_MS });
    if (isWarmUp) await warmUp(async () => (await run(60_000)).requests);
    return (await run(20_000)).latencyMs.p50 * 1000;
  };
  const shape = { unit: 'µs', better: 'lower', rounds: 9, targets: { Bun: { aim: 1.1 } } };
  yield* comparing(
    { ...shape, title: 'Median latency at 20,000 requests/s' },
    helloServers(),
    measure,
    [],
  );
  await generator?.stop();
}

/** @param {import('../harness/programs.js').Running} server */
async function perMebibyte({ pid, port }) {
  const used = countCpu(pid);
  const flags = ['-sSf', '--noproxy', '*', '-o', '/dev/null', '-w', '%{size_download}'];
  const bytes = await output(CLIENT_CORE, [curl.path, ...flags, `http://127.0.0.1:${port}/`]);
  assert.equal(Number(bytes), GIB);
  return costOf(used(), 1024);
}

export default async function* comparisons() {
  yield* comparing(
    { ...row('JSON API on serve'), isFeatured: true, rounds: 7 },
    { ...both('api'), Bun: bunServe('api') },
    withSameBytes(API_CALL),
  );

  yield* comparing(row('Hello'), helloServers(), perRequest());
  yield* comparing(row('Hello, 16 pipelined'), both('hello'), perRequest({ pipelining: 16 }));
  yield* comparing(row('Hello, new connection'), both('hello'), perRequest({ close: true }));

  const folder = scratchFolder();
  for (const [name, pem] of Object.entries(await createCertificate())) {
    writeFileSync(join(folder, `${name}.pem`), pem);
  }
  yield* comparing(
    row('Hello over TLS'),
    { ...ours('tls', folder), 'node:https': nodeHttp('tls', folder) },
    // Few connections, or their handshakes would be much of a round.
    perRequest({ scheme: 'https', connections: 16 }),
  );
  yield* latencyRow();

  const file = join(folder, 'file.bin');
  const files = {
    ...both('file', file),
    nginx: nginxServer(`root ${folder}; try_files /file.bin =404;`),
  };
  const reply = '0123456789'.repeat(1024);
  writeFileSync(file, reply);
  yield* comparing(row('sendFile, 10 KiB'), files, perRequest({ reply }));
  const large = { ...row('sendFile, each MiB of 1 GiB'), rounds: 3 };
  if (isWanted(large.title)) writeFileSync(file, Buffer.alloc(GIB, reply));
  yield* comparing(large, files, perMebibyte, [curl]);
}
