// `load.js URL OPTIONS_AS_JSON`: runs the load generator and prints its result.

import { load } from 'wirelathe/load';

const [url, json] = process.argv.slice(2);
const options = JSON.parse(json);
// Its own cold start must not count as the latency of the server.
if (options.rate) await load(url, { ...options, durationMs: 500 });
console.log(JSON.stringify(await load(url, options)));
