// `request.form()` beside node:http with busboy: curl uploads 512 MiB of random bytes from memory,
// and the server stores it in memory too (tmpfs). Nothing is pinned to a core, since each server
// writes on Node's thread pool while its loop reads.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { appendFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { eachBuild } from '../harness/builds.js';
import {
  needing,
  node,
  output,
  peer,
  program,
  scratchFolder,
  start,
  warmMemory,
} from '../harness/programs.js';
import { countCpu } from '../harness/usage.js';

const MIB = 2 ** 20;
const SIZE = 512 * MIB;
const curl = program('curl');
const cmp = program('cmp', 'diffutils');

/** @type {{ folder: string, file: string } | undefined} */
let input;

/** @returns {{ folder: string, file: string }} */
function makeInput() {
  const folder = scratchFolder();
  const file = join(folder, 'upload.bin');
  const block = randomBytes(16 * MIB);
  for (let size = 0; size < SIZE; size += block.length) appendFileSync(file, block);
  return { folder, file };
}

/**
 * @param {string} kind Of peers/form-server.js.
 * @param {import('../harness/builds.js').Build} [build]
 * @returns {import('../harness/compare.js').Contender}
 */
function uploadTo(kind, build) {
  let server;
  return needing([curl, cmp], async () => {
    input ??= makeInput();
    const isFirst = server === undefined;
    server ??= await start(undefined, [node.path, peer('form-server', build), kind, input.folder]);
    const url = `http://127.0.0.1:${server.port}/`;
    const flags = ['-sSf', '--noproxy', '*', '-w', ' %{time_total}', '-F', `a=@${input.file}`];
    warmMemory(input.folder, SIZE / MIB);
    const used = countCpu(server.pid);
    const [path, seconds] = (await output(undefined, [curl.path, ...flags, url])).split(' ');
    const cpu = used().seconds;
    // Comparing takes as long as the upload, so later rounds only check the size.
    if (isFirst) await output(undefined, [cmp.path, input.file, path]);
    assert.equal(statSync(path).size, SIZE);
    rmSync(path);
    return { value: SIZE / MIB / Number(seconds), 'server CPU seconds': cpu };
  });
}

/** @returns {Generator<import('../harness/compare.js').Comparison>} */
export default function* comparisons() {
  yield {
    title: 'Form upload to a file',
    unit: 'MiB/s',
    better: 'higher',
    contenders: {
      ...eachBuild((build) => uploadTo('wirelathe', build)),
      busboy: uploadTo('busboy'),
      'tuned busboy': uploadTo('tuned'),
    },
    targets: { 'tuned busboy': { aim: 1.3 } },
  };
}
