// Memory for idle connections and for large transfers, and the time that an import takes.

import assert from 'node:assert/strict';
import { rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createCertificate } from 'wirelathe/certs';
import { connect } from 'wirelathe/socket';
import { eachBuild } from '../harness/builds.js';
import {
  CLIENT_CORE,
  needing,
  nginx,
  node,
  output,
  peer,
  SERVER_CORE,
  scratchFolder,
  start,
  startNginx,
} from '../harness/programs.js';
import { script } from '../harness/servers.js';
import { resident } from '../harness/usage.js';
import { HELLO } from '../peers/server-routes.js';

/** @typedef {import('../harness/builds.js').Build} Build */

const IDLE_CONNECTIONS = 10_000;
const MIB = 2 ** 20;
const LARGE_BYTES = 1024 * MIB;
/** A transfer that takes more than this does not stream. */
const MOST_MIB = 200;

/**
 * A new process each round, since resident memory seldom shrinks. Its young generation is kept
 * small, or the steps in which that grows would be a third of the figure.
 * @param {string[]} command
 */
function idleMemory(...command) {
  return async () => {
    const flags = ['--max-semi-space-size=1'];
    const { pid, port, stop } = await start(SERVER_CORE, [node.path, ...flags, ...command]);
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
  };
}

/** @param {number} bytes */
function flat(bytes) {
  assert.ok(bytes < MOST_MIB * MIB, `It took ${bytes / MIB} MiB`);
  return bytes / MIB;
}

/**
 * Both sides of a multipart upload, from disk to disk.
 * @param {Build} build
 * @param {string} file
 */
async function uploadMemory(build, file) {
  const { pid, port, stop } = await script(
    node,
    'server-wirelathe',
    build,
  )('form', scratchFolder()).start();
  const command = [node.path, peer('upload', build), `http://127.0.0.1:${port}/`, file];
  const { files, peakBytes } = JSON.parse(await output(CLIENT_CORE, command));
  const [server, client] = [resident(pid).peakBytes, peakBytes].map(flat);
  await stop();
  assert.equal(statSync(files[0].path).size, LARGE_BYTES);
  rmSync(files[0].path);
  return { value: Math.max(server, client), server, client };
}

/**
 * @param {Build} build
 * @param {string} folder
 */
async function http2Memory(build, folder) {
  const pem = join(folder, 'pem');
  const { cert, key } = await createCertificate();
  writeFileSync(pem, cert + key);
  const site = `root ${folder}; ssl_certificate ${pem}; ssl_certificate_key ${pem};`;
  const { port, stop } = await startNginx(site, { listen: 'ssl http2' });
  const args = [peer('client-transfer', build), `https://127.0.0.1:${port}/large`, '/dev/null'];
  const { bytes, peakBytes } = JSON.parse(await output(CLIENT_CORE, [node.path, ...args]));
  await stop();
  assert.equal(bytes, LARGE_BYTES);
  return flat(peakBytes);
}

/**
 * @param {string} name
 * @param {Build} [build]
 */
function importing(name, build) {
  return async () => {
    const { ms, names } = JSON.parse(
      await output(undefined, [node.path, peer('import', build), name]),
    );
    assert.ok(names > 10);
    return ms;
  };
}

export default async function* comparisons() {
  const idle = { unit: 'bytes', better: 'lower', rounds: 1, warmUp: false };
  yield {
    ...idle,
    title: 'An idle connection on createServer',
    contenders: {
      ...eachBuild((build) => idleMemory(peer('frameworks', build), 'hello', 'wirelathe')),
      'node:http': idleMemory(peer('frameworks'), 'hello', 'node'),
    },
  };
  yield {
    ...idle,
    title: 'An idle connection on serve',
    contenders: eachBuild((build) => idleMemory(peer('server-wirelathe', build), 'hello')),
  };

  const folder = scratchFolder();
  const large = join(folder, 'large');
  writeFileSync(large, '');
  truncateSync(large, LARGE_BYTES);
  const peak = { ...idle, unit: 'MiB at most' };
  yield {
    ...peak,
    title: 'Either side of a 1 GiB form upload',
    contenders: eachBuild((build) => () => uploadMemory(build, large)),
  };
  yield {
    ...peak,
    title: 'A 1 GiB download over HTTP/2',
    contenders: eachBuild((build) => needing([nginx], () => http2Memory(build, folder))),
  };
  yield {
    title: 'Importing the package',
    unit: 'ms',
    better: 'lower',
    contenders: {
      ...eachBuild((build) => importing('wirelathe', build)),
      undici: importing('undici'),
    },
  };
}
