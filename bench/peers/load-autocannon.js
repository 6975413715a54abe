// `load-autocannon.js [varied]`: as load.js, with autocannon's options and result.

import { createRequire } from 'node:module';
import { createInterface } from 'node:readline';
import { bodyOf, JSON_TYPE, pathOf } from '../inputs/load.js';

const autocannon = createRequire(new URL('../rivals/', import.meta.url))('autocannon');
let index = 0;

/** @param {{ path: string, body: string }} request */
function setupRequest(request) {
  request.path = pathOf(index);
  request.body = bodyOf(index++);
  return request;
}

const varied = process.argv[2] === 'varied' && {
  requests: [{ method: 'POST', headers: JSON_TYPE, setupRequest }],
};

console.log('ready');
for await (const line of createInterface({ input: process.stdin })) {
  console.log(JSON.stringify(await autocannon({ ...JSON.parse(line), ...varied })));
}
