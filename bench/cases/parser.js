// The HTTP/1.x parser beside llhttp: Node's binding, and undici's WebAssembly build.

import assert from 'node:assert/strict';
import Benchmark from 'benchmark';
import { eachBuild, importEach } from '../harness/builds.js';
import { browserRequests, chunkedResponse, responses } from '../inputs/heads.js';
import { binding, wasm } from '../inputs/parsers.js';

const ours = await importEach('parsers');
const READERS = {
  ...eachBuild(({ name }) => ours[name].wirelathe),
  'llhttp binding': binding,
  'llhttp WebAssembly': wasm,
};

/**
 * @param {() => void} work
 * @returns {number} Nanoseconds for each call.
 */
function timed(work) {
  const timing = new Benchmark(() => work(), { minSamples: 3, minTime: 0.02, maxTime: 0.05 }).run();
  if (timing.error) throw timing.error;
  const samples = timing.stats.sample.toSorted((a, b) => a - b);
  return samples[samples.length >> 1] * 1e9;
}

/**
 * @param {string} title
 * @param {import('../inputs/parsers.js').Job} job
 * @param {Buffer[]} inputs Fed in turn to one parser, as on one connection.
 * @param {{ per?: string, count?: number }} [options] `inputs` hold `count` of the things that the
 *   time is given `per`.
 * @returns {import('../harness/compare.js').Comparison}
 */
function comparison(title, job, inputs, { per = 'head', count = inputs.length } = {}) {
  const contenders = {};
  let expected;
  for (const [name, makeReader] of Object.entries(READERS)) {
    const reader = makeReader(job);
    contenders[name] = () => {
      const time = timed(() => {
        reader.sum = 0;
        for (const input of inputs) reader.feed(input);
      });
      expected ??= reader.sum;
      assert.equal(reader.sum, expected, `${name} read something else`);
      return time / count;
    };
  }
  return { title, unit: `ns/${per}`, better: 'lower', contenders };
}

/** @returns {Generator<import('../harness/compare.js').Comparison>} */
export default function* comparisons() {
  const twoFields = { kind: 'request', names: ['host', 'user-agent'] };
  const response = { kind: 'response', names: ['content-type', 'date'] };
  yield {
    ...comparison('Request head, two fields read', twoFields, browserRequests),
    isFeatured: true,
    rounds: 21,
    targets: { 'llhttp binding': { must: 4, aim: 6 } },
  };
  yield comparison('Request head, all fields read', { kind: 'request' }, browserRequests);
  yield comparison('Response head, two fields read', response, responses);
  const chunks = { per: 'chunk', count: 900 };
  yield comparison('Body in 64-byte chunks', response, [chunkedResponse(900, 64)], chunks);
}
