// One large file from nginx to a folder in memory. Each round is a new process. No client is pinned
// to a core, since Node writes files from other threads.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { appendFileSync, closeSync, openSync, readSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { eachBuild } from '../harness/builds.js';
import {
  needing,
  nginx,
  output,
  peer,
  program,
  scratchFolder,
  startNginx,
  warmMemory,
} from '../harness/programs.js';

const MIB = 2 ** 20;
const BLOCKS = 256;
const curl = program('curl');
const block = randomBytes(MIB);

/**
 * @param {number} index
 * @returns {Buffer} Valid until the next call.
 */
function blockAt(index) {
  block.writeUInt32BE(index);
  return block;
}

/**
 * Compares the size, and every 16th block, with what was served; then removes the file.
 * @param {string} file
 */
function check(file) {
  assert.equal(statSync(file).size, BLOCKS * MIB);
  const found = Buffer.alloc(MIB);
  const fd = openSync(file);
  for (let index = BLOCKS - 1; index >= 0; index -= 16) {
    readSync(fd, found, 0, MIB, index * MIB);
    assert.ok(found.equals(blockAt(index)));
  }
  closeSync(fd);
  rmSync(file);
}

export default async function* comparisons() {
  const folder = scratchFolder();
  const copy = join(folder, 'copy');
  let server;
  /** @param {(url: string) => Promise<number>} download Gives the seconds that it took. */
  const contender = (download) =>
    needing([nginx], async () => {
      if (server === undefined) {
        for (let index = 0; index < BLOCKS; index++)
          appendFileSync(join(folder, 'large'), blockAt(index));
        server = await startNginx(`root ${folder};`);
      }
      warmMemory(folder, BLOCKS);
      const seconds = await download(`http://127.0.0.1:${server.port}/large`);
      check(copy);
      return (BLOCKS * MIB) / 1e6 / seconds;
    });
  /** @param {import('../harness/builds.js').Build} build */
  const ours = (build) =>
    contender(async (url) => {
      const command = [process.execPath, peer('client-transfer', build), url, copy];
      return JSON.parse(await output(undefined, command)).seconds;
    });
  const flags = ['-sf', '--noproxy', '*', '-o', copy, '-w', '%{time_total}'];
  const withCurl = contender(async (url) =>
    Number(await output(undefined, [curl.path, ...flags, url])),
  );
  yield {
    title: 'downloadFile',
    unit: 'MB/s',
    better: 'higher',
    warmUp: false,
    contenders: {
      ...eachBuild(ours),
      curl: needing([curl], withCurl),
    },
  };
  await server?.stop();
}
