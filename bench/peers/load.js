// `load.js [varied]`: a load generator that stays warm. Each line of its input is JSON with a `url`
// and options, which it runs. It answers with the result.

import { createInterface } from 'node:readline';
import { load } from 'wirelathe/load';
import { bodyOf, JSON_TYPE, pathOf } from '../inputs/load.js';

const varied = process.argv[2] === 'varied' && {
  method: 'POST',
  headers: JSON_TYPE,
  request: (index) => ({ target: pathOf(index), body: bodyOf(index) }),
};

console.log('ready');
for await (const line of createInterface({ input: process.stdin })) {
  const { url, ...options } = JSON.parse(line);
  console.log(JSON.stringify(await load(url, { ...options, ...varied })));
}
