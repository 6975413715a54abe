// `load-autocannon.js OPTIONS_AS_JSON [varied]`: runs autocannon and prints its result.

import { createRequire } from 'node:module';
import { bodyOf, JSON_TYPE, pathOf } from '../inputs/load.js';

const autocannon = createRequire(new URL('../rivals/', import.meta.url))('autocannon');
const [json, kind] = process.argv.slice(2);
const options = JSON.parse(json);
let index = 0;

/** @param {{ path: string, body: string }} request */
function setupRequest(request) {
  request.path = pathOf(index);
  request.body = bodyOf(index++);
  return request;
}

if (kind === 'varied') options.requests = [{ method: 'POST', headers: JSON_TYPE, setupRequest }];
console.log(JSON.stringify(await autocannon(options)));
