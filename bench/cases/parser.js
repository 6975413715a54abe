// The HTTP/1.x parser beside llhttp (Node's binding, and undici's WebAssembly build), Milo
// and http-parser-js.

import assert from 'node:assert/strict';
import { nanoseconds } from '../harness/compare.js';
import {
  apiRequests,
  browserRequests,
  chunkedResponse,
  requestWithFields,
  responses,
  tinyRequests,
} from '../inputs/heads.js';
import { readers } from '../inputs/parsers.js';

const BINDING = 'llhttp binding';
const WASM = 'llhttp WebAssembly';

/**
 * @param {string} title
 * @param {import('../inputs/parsers.js').Job} job
 * @param {Buffer[]} inputs Fed in turn to one parser, as on one connection.
 * @param {{ per?: string, count?: number, rivals?: string[], targets?: object }} [options]
 *   `inputs` hold `count` of the things that the time is given `per`.
 * @returns {import('../harness/compare.js').Comparison}
 */
function comparison(title, job, inputs, options = {}) {
  const { per = 'head', count = inputs.length, rivals, targets } = options;
  const contenders = {};
  let expected;
  for (const name of rivals ? ['wirelathe', ...rivals] : Object.keys(readers)) {
    if (readers[name].missing) {
      contenders[name] = readers[name];
      continue;
    }
    const reader = readers[name](job);
    const work = () => {
      reader.sum = 0;
      for (const input of inputs) reader.feed(input);
    };
    const time = nanoseconds(work, count);
    contenders[name] = () => {
      const result = time();
      expected ??= reader.sum;
      assert.equal(reader.sum, expected, `${name} read something else`);
      return result;
    };
  }
  return { title, unit: `ns per ${per}`, better: 'lower', rounds: 15, contenders, targets };
}

/** @returns {Generator<import('../harness/compare.js').Comparison>} */
export default function* comparisons() {
  const twoFields = { kind: 'request', names: ['host', 'user-agent'] };
  const allFields = { kind: 'request' };
  const response = { kind: 'response', names: ['content-type', 'date'] };
  const againstBoth = (target) => ({ [BINDING]: target, [WASM]: target });

  yield comparison('Request head, two fields read', twoFields, browserRequests, {
    targets: { [BINDING]: { must: 4, aim: 6 } },
  });
  yield comparison('Request head, all fields read', allFields, browserRequests, {
    targets: { [BINDING]: { must: 2, aim: 3 } },
  });
  yield comparison('API request head, two fields read', twoFields, apiRequests);
  yield comparison('Tiny request head, two fields read', twoFields, tinyRequests);
  yield comparison('Response head, two fields read', response, responses, {
    targets: againstBoth({ must: 2, aim: 4 }),
  });
  yield comparison('Body in 64-byte chunks', response, [chunkedResponse(900, 64)], {
    per: 'chunk',
    count: 900,
    targets: againstBoth({ must: 1.5, aim: 3 }),
  });

  // Costs per field and per byte must not grow with the head.
  for (const count of [20, 200]) {
    const wire = requestWithFields(count);
    yield comparison(`Scaling: ${count} fields, all read`, allFields, [wire], {
      per: 'field',
      count,
      rivals: [BINDING],
    });
    const single = Array.from(wire, (byte) => Buffer.of(byte));
    yield comparison(`Scaling: ${count} fields, byte by byte`, allFields, single, {
      per: 'byte',
      rivals: [BINDING],
    });
  }
}
