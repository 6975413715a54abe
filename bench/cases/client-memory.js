// The client's peak memory over transfers of 2 GiB.

import assert from 'node:assert/strict';
import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createCertificate } from 'wirelathe/certs';
import {
  CLIENT_CORE,
  needing,
  nginx,
  output,
  peer,
  SERVER_CORE,
  scratchFolder,
  startNginx,
  startServer,
} from '../harness/programs.js';

const SIZE = 2 ** 31;
const MIB = 2 ** 20;
const LIMIT_MIB = 150;

/**
 * @param {string} way
 * @param {() => Promise<import('../harness/programs.js').Running>} start
 * @param {string} scheme
 * @param {string} [file]
 */
function transfer(way, start, scheme, file = '') {
  return async () => {
    const server = await start();
    const args = [peer('client-transfer'), way, `${scheme}://127.0.0.1:${server.port}/large`, file];
    const result = JSON.parse(await output(CLIENT_CORE, [process.execPath, ...args]));
    await server.stop();
    assert.equal(result.bytes, SIZE);
    const value = result.peakBytes / MIB;
    assert.ok(value < LIMIT_MIB, `${way} over ${scheme} took ${value} MiB`);
    return { value, 'MiB/s': SIZE / MIB / result.seconds };
  };
}

export default async function* clientMemory() {
  const folder = scratchFolder();
  const [large, copy, pem] = ['large', 'copy', 'pem'].map((name) => join(folder, name));
  writeFileSync(large, '');
  truncateSync(large, SIZE);
  const { cert, key } = await createCertificate();
  writeFileSync(pem, cert + key);
  const site = `root ${folder}; ssl_certificate ${pem}; ssl_certificate_key ${pem};`;
  const counter = () => startServer(SERVER_CORE, [process.execPath, peer('client-counter')]);
  const plain = () => startNginx(site);
  const http2 = () => startNginx(site, 'ssl http2');
  const cases = {
    putFile: transfer('putFile', counter, 'http', large),
    downloadFile: needing([nginx], transfer('downloadFile', plain, 'http', copy)),
    stream: needing([nginx], transfer('stream', plain, 'http')),
    'downloadFile over HTTP/2': needing(
      [nginx],
      transfer('downloadFile', http2, 'https', '/dev/null'),
    ),
  };
  for (const [name, contender] of Object.entries(cases)) {
    yield {
      title: `Memory for 2 GiB by ${name}`,
      unit: 'MiB resident',
      better: 'lower',
      rounds: 1,
      warmUp: false,
      contenders: { Wirelathe: contender },
    };
  }
}
