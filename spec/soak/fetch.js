// `node spec/soak/fetch.js [--seconds 60] [--users 200] [--seed N]`: wirelathe/fetch against the
// soak's site, with and without TLS, where calls are read in every way, aborted and dropped.
// Fails on a wrong reply, on a call that Node made, or if memory, descriptors or listeners grow.

import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { getEventListeners, once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { fetch } from 'wirelathe/fetch';
import { Random } from '../fuzz/random.js';
import { certificates } from '../support/certificates.js';
import { NODE_FLAGS, tagged, usage } from './tags.js';
import { startSite } from './traffic.js';

const SAMPLES = 12;
const flag = (fallback) => ({ type: 'string', default: String(fallback) });
const options = { seconds: flag(60), users: flag(200), seed: flag(Date.now()), ports: flag('') };
const { values } = parseArgs({ options });
const [seconds, users, seed] = Object.keys(options).map((name) => Number(values[name]));

const BODIES = [
  (bytes) => bytes,
  String,
  (bytes) => ReadableStream.from([bytes]),
  // Node 24 leaks each stream of a Blob, in its own fetch too.
  ...(process.version.startsWith('v24.') ? [] : [(bytes) => new Blob([bytes])]),
];
const READS = [
  (response) => response.text(),
  (response) => response.arrayBuffer(),
  (response) => buffer(response.body),
  async (response) => (await Promise.all([response.clone().text(), response.text()]))[0],
];
const DROPS = [
  () => {},
  (response) => response.body.cancel(),
  (response) => response.body.getReader().read(),
];
/** It never fires, and outlives every call. */
const lasting = new AbortController().signal;
const counts = { replies: 0, dropped: 0, aborted: 0 };

async function call(random, origins, tag) {
  const kind = random.pick(['sync', 'late', 'pieces', 'echo']);
  const size = random.below(random.oneIn(100) ? 1_500_000 : random.oneIn(8) ? 80_000 : 2000);
  const want = tagged(tag, size);
  const signal = random.oneIn(12)
    ? AbortSignal.timeout(random.below(9))
    : random.pick([lasting, null]);
  const init = { headers: { 'X-Tag': tag }, signal, duplex: 'half' };
  if (kind === 'echo') Object.assign(init, { method: 'POST', body: random.pick(BODIES)(want) });
  try {
    const response = await fetch(`${random.pick(origins)}/${kind}/${tag}/${size}`, init);
    assert.notEqual(Object.getPrototypeOf(response), Response.prototype, 'Node made the call');
    if (random.oneIn(10)) {
      await random.pick(DROPS)(response);
      counts.dropped++;
      return;
    }
    assert.ok(
      want.equals(Buffer.from(await random.pick(READS)(response))),
      `Wrong reply to ${tag}`,
    );
    counts.replies++;
  } catch (error) {
    if (!signal?.aborted || !/^(Timeout|Abort)Error$/.test(error.name)) throw error;
    counts.aborted++;
  }
}

async function soak([plain, secure]) {
  const origins = [`http://127.0.0.1:${plain}`, `https://127.0.0.1:${secure}`];
  console.log(`${users} users of fetch for ${seconds} s, seed ${seed}`);
  let isOn = true;
  const user = async (_, id) => {
    const random = new Random(seed + id);
    for (let n = 0; isOn; n++, await sleep(random.below(users)))
      await call(random, origins, `u${id}n${n}`);
  };
  const running = Promise.all(Array.from({ length: users }, user));
  const samples = [];
  for (let n = 0; n < SAMPLES; n++) {
    await Promise.race([running, sleep((seconds * 1000) / SAMPLES)]);
    samples.push(usage());
  }
  isOn = false;
  await running;
  // The first third is the ramp. A leak would raise the floor from the second third to the last.
  for (const [key, slack] of [
    ['heldMiB', 2],
    ['descriptors', users / 4],
  ]) {
    const floor = (from) =>
      Math.min(...samples.slice(from, from + SAMPLES / 3).map((one) => one[key]));
    const [middle, last] = [floor(SAMPLES / 3), floor((2 * SAMPLES) / 3)];
    const change = `${key} went from ${middle.toFixed(1)} to ${last.toFixed(1)}`;
    console.log(change);
    assert.ok(last <= middle * 1.1 + slack, change);
  }
  for (let n = 0; n < 3; n++) await sleep(100, usage());
  assert.equal(getEventListeners(lasting, 'abort').length, 0);
  console.log('Passed:', counts);
}

/** Only a new process can be told to trust the site's authority. */
async function launch() {
  const folder = mkdtempSync(join(tmpdir(), 'wirelathe-soak-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  const { ca, server } = await certificates();
  const site = await startSite(server, folder);
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: join(folder, 'ca.pem') };
  writeFileSync(env.NODE_EXTRA_CA_CERTS, ca.cert);
  const args = [...process.argv.slice(2), `--ports=${site.ports.serve}`];
  const [code] = await once(
    fork(new URL(import.meta.url), args, { env, execArgv: NODE_FLAGS }),
    'exit',
  );
  const { faults } = await site.ask();
  await site.stop();
  assert.deepEqual([code, faults], [0, []]);
}

await (values.ports ? soak(values.ports.split(',')) : launch());
