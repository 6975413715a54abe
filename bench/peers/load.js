// `load.js URL OPTIONS_AS_JSON [varied]`: runs the load generator and prints its result.

import { load } from 'wirelathe/load';
import { bodyOf, JSON_TYPE, pathOf } from '../inputs/load.js';

const [url, json, kind] = process.argv.slice(2);
const options = JSON.parse(json);
if (kind === 'varied') {
  Object.assign(options, { method: 'POST', headers: JSON_TYPE });
  options.request = (index) => ({ target: pathOf(index), body: bodyOf(index) });
}
// Its own cold start must not count as the latency of the server.
if (options.rate) await load(url, { ...options, durationMs: 500 });
console.log(JSON.stringify(await load(url, options)));
