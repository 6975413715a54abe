// Servers under wrk, with 64 connections and a core each. The figure is requests for each second of
// the server's CPU, kernel time included, so time spent waiting for wrk does not count.

import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createCertificate } from 'wirelathe/certs';
import { CLIENT_CORE, cpuSeconds, output, scratchFolder } from '../harness/programs.js';
import { API_CALL, JSON_BODY } from '../harness/requests.js';
import {
  bun,
  comparing,
  curl,
  nginxServer,
  nodeHttp,
  nodeHttpNewest,
  ours,
  perCpuSecond,
} from '../harness/servers.js';

const GIB = 2 ** 30;

/**
 * @param {string} title
 * @param {Record<string, { must?: number, aim?: number }>} [targets]
 */
function row(title, targets) {
  return { title, unit: 'requests per CPU-second', better: 'higher', targets };
}

/** @param {string[]} args */
function both(...args) {
  return { Wirelathe: ours(...args), 'node:http': nodeHttp(...args) };
}

/** @param {import('../harness/programs.js').Running} server */
async function downloadOnce({ pid, port }) {
  const before = cpuSeconds(pid);
  const format = '%{size_download} %{time_total}';
  const command = [curl.path, '-sSf', '-o', '/dev/null', '-w', format, `http://127.0.0.1:${port}/`];
  const [bytes, seconds] = (await output(CLIENT_CORE, command)).split(' ').map(Number);
  assert.equal(bytes, GIB);
  return { value: GIB / 1e9 / (cpuSeconds(pid) - before), 'GB/s': GIB / 1e9 / seconds };
}

/** Like `perCpuSecond`, and every server's replies must be of one size. */
function withSameBytes(shape) {
  const measure = perCpuSecond(shape);
  let size;
  return async (server) => {
    const sample = await measure(server);
    size ??= sample['bytes a reply'];
    assert.equal(sample['bytes a reply'], size);
    return sample;
  };
}

export default async function* server() {
  yield* comparing(
    { ...row('JSON API', { 'Bun.serve': { must: 1.1, aim: 1.5 } }), headline: true, rounds: 9 },
    { ...both('api'), 'node:http, newest Node': nodeHttpNewest('api'), 'Bun.serve': bun('api') },
    withSameBytes(API_CALL),
  );
  const all = {
    ...both('hello'),
    'Bun.serve': bun('hello'),
    nginx: nginxServer(),
  };
  const helloTargets = {
    'node:http': { must: 2, aim: 2.5 },
    'Bun.serve': { must: 0.95, aim: 1.05 },
    nginx: { aim: 0.95 },
  };
  yield* comparing({ ...row('Hello', helloTargets), rounds: 13 }, all, perCpuSecond());
  yield* comparing(
    { ...row('Hello, 16 pipelined', { 'node:http': { must: 8, aim: 20 } }), rounds: 3 },
    all,
    perCpuSecond({ pipelining: 16 }),
  );
  yield* comparing(
    row('Echo of 1 KiB of JSON', { 'node:http': { must: 1.7, aim: 2.3 } }),
    both('echo'),
    perCpuSecond({ body: JSON_BODY }),
  );

  const folder = scratchFolder();
  for (const [name, pem] of Object.entries(await createCertificate())) {
    writeFileSync(join(folder, `${name}.pem`), pem);
  }
  yield* comparing(
    row('Hello over TLS', { 'node:https': { must: 1.4, aim: 2 } }),
    { Wirelathe: ours('tls', folder), 'node:https': nodeHttp('tls', folder) },
    perCpuSecond({ scheme: 'https' }),
  );
  yield* comparing(
    {
      ...row('A new connection for each request', { 'node:http': { must: 1.5, aim: 2 } }),
      rounds: 7,
    },
    both('hello'),
    perCpuSecond({ close: true }),
  );

  const file = join(folder, 'file.bin');
  const files = {
    Wirelathe: ours('file', file),
    'node:http, tuned': nodeHttp('tuned-file', file),
    'node:http with pipe': nodeHttp('file', file),
    nginx: nginxServer(`root ${folder}; try_files /file.bin =404;`),
  };
  const fileTargets = { 'node:http with pipe': { must: 1.5, aim: 3 } };
  const reply = '0123456789'.repeat(1024);
  writeFileSync(file, reply);
  yield* comparing(
    { ...row('sendFile, 10 KiB', fileTargets), rounds: 3 },
    files,
    perCpuSecond({ reply }),
  );
  const large = { ...row('sendFile, 1 GiB', fileTargets), unit: 'GB per CPU-second' };
  if (large.title.includes(process.env.ONLY ?? '')) writeFileSync(file, Buffer.alloc(GIB, reply));
  yield* comparing(large, files, downloadOnce, [curl]);
}
