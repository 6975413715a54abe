// `npm run soak -- [--seconds 300] [--connections 10000] [--seed N]`: mixed traffic on loopback,
// watched for that long once it is warm. Fails on a wrong or lost reply, if memory or descriptors
// grow, or if too much memory is resident.

import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { certificates } from '../support/certificates.js';
import { until } from '../support/harness.js';
import { FILE_TAGS, NODE_FLAGS, usage } from './tags.js';
import { BATCHES_A_CONNECTION, startSite, Traffic } from './traffic.js';

if (!NODE_FLAGS.every((name) => process.execArgv.includes(name))) {
  const args = [...NODE_FLAGS, ...process.argv.slice(1)];
  process.exit(spawnSync(process.execPath, args, { stdio: 'inherit' }).status ?? 1);
}

const SAMPLES = 16;
/** What may stay held when every user has gone: compiled code, pools and grown tables. */
const [LEFT_MIB, LEFT_KIB_A_CONNECTION] = [8, 1];
/** What may be resident beyond an idle process. One connection in five has TLS, and takes most. */
const [BASE_MIB, KIB_A_CONNECTION] = [200, 64];
const flag = (fallback) => ({ type: 'string', default: String(fallback) });
const options = { seconds: flag(300), connections: flag(10_000), seed: flag(Date.now()) };
const { values } = parseArgs({ options });
const [seconds, connections, seed] = Object.keys(options).map((name) => Number(values[name]));

const folder = mkdtempSync(join(tmpdir(), 'wirelathe-soak-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
const { ca, server } = await certificates();
const site = await startSite(server, folder);
const sample = async () => ({ server: await site.ask(), client: usage() });
const idle = await sample();
// About 500 batches a second, however many users there are. A saturated client would read so late
// that the server rightly closed its connections as idle.
const traffic = new Traffic({ ports: site.ports, ca: ca.cert, seed, thinkMs: connections * 4 });
console.log(`${connections} connections for ${seconds} s, seed ${seed}`);

const running = traffic.run(connections);
// A TLS connection's buffers grow with the largest message that it has carried, so memory rises
// until the first connections have lived their lives. That takes a count of batches, not a time.
while (traffic.counts.batches < connections * BATCHES_A_CONNECTION) {
  await Promise.race([running, sleep(1000)]);
}
console.log(`Warm after ${process.uptime().toFixed(0)} s`);

const samples = [];
for (let n = 1; n <= SAMPLES; n++) {
  await Promise.race([running, sleep((seconds * 1000) / SAMPLES)]);
  const now = await sample();
  assert.deepEqual(now.server.faults, []);
  samples.push(now);
  const sides = Object.entries(now).map(
    ([side, { heldMiB, nativeMiB, residentMiB, descriptors }]) =>
      `${side} ${residentMiB.toFixed(0)} MiB resident (${heldMiB.toFixed(0)} held, ${nativeMiB.toFixed(0)} native), ${descriptors} open`,
  );
  console.log(`${traffic.counts.replies} replies; ${sides.join('; ')}`);
}
traffic.stop();
await running;

for (const side of ['server', 'client']) {
  // A leak would raise the floor from the first half to the second.
  const floor = (key, from) =>
    Math.min(...samples.slice(from, from + SAMPLES / 2).map((one) => one[side][key]));
  for (const [key, slack] of [
    ['heldMiB', 1.1],
    ['nativeMiB', 1.15],
    ['residentMiB', 1.15],
    ['descriptors', 1.05],
  ]) {
    const [first, last] = [floor(key, 0), floor(key, SAMPLES / 2)];
    const change = `The ${side}'s ${key} went from ${first.toFixed(0)} to ${last.toFixed(0)}`;
    console.log(change);
    assert.ok(last <= first * slack + 2, change);
  }
  const peak = Math.max(...samples.map((one) => one[side].residentMiB));
  const limit = idle[side].residentMiB + BASE_MIB + (connections * KIB_A_CONNECTION) / 1024;
  console.log(
    `The ${side}'s resident size peaked at ${peak.toFixed(0)} MiB, of ${limit.toFixed(0)} allowed`,
  );
  assert.ok(peak <= limit, `The ${side} takes too much memory`);
  await until(async () => (await sample())[side].descriptors <= idle[side].descriptors);
  const left = (await sample())[side].heldMiB - idle[side].heldMiB;
  console.log(`The ${side} holds ${left.toFixed(1)} MiB more than at the start`);
  const mayBeLeft = LEFT_MIB + (connections * LEFT_KIB_A_CONNECTION) / 1024;
  assert.ok(left <= mayBeLeft, `The ${side} holds memory for users who have gone`);
}
assert.equal(readdirSync(folder).length, FILE_TAGS.length, 'no upload is left behind');
await site.stop();
const { replies, bytes, disconnects } = traffic.counts;
console.log(
  `Passed: ${replies} replies (${(bytes / 1e9).toFixed(1)} GB) checked, ${disconnects} disconnects`,
);
