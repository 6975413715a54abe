import { readdirSync } from 'node:fs';
import { certificates } from '../support/certificates.js';
import { linux, withoutLeaks } from '../support/faults.js';
import { assert, defer, suite, tempDir, until } from '../support/harness.js';
import { FILE_TAGS } from './tags.js';
import { startSite, Traffic } from './traffic.js';

const test = suite('crossed bytes', { needs: [linux], timeoutMs: 150_000 });

for (const [path, publicApi] of [
  ['the fast path', '0'],
  ['the public-API fallback', '1'],
]) {
  test(`300 connections each get their own bytes on ${path}, and leave nothing behind`, async () => {
    process.env.WIRELATHE_PUBLIC_API = publicApi;
    const { ca, server } = await certificates();
    const folder = tempDir();
    const site = await startSite(server, folder);
    defer(site.stop);
    const idle = await site.ask();
    const traffic = new Traffic({ ports: site.ports, ca: ca.cert, seed: 1, thinkMs: 10 });
    defer(() => traffic.stop());
    await withoutLeaks(async () => {
      const running = traffic.run(300);
      await Promise.race([running, until(() => traffic.counts.replies > 4000, 120_000)]);
      traffic.stop();
      await running;
    });
    assert.ok(traffic.counts.disconnects > 20);
    await until(async () => {
      const { faults, connections, descriptors } = await site.ask();
      assert.deepEqual(faults, []);
      return connections === 0 && descriptors === idle.descriptors;
    });
    await until(() => readdirSync(folder).length === FILE_TAGS.length);
  });
}

test.run();
