// The time that importing the root takes, in a new process.

import assert from 'node:assert/strict';
import { output, peer } from '../harness/programs.js';

/**
 * @param {string} name
 * @returns {() => Promise<number>}
 */
function importing(name) {
  return async () => {
    const { ms, names } = JSON.parse(
      await output(undefined, [process.execPath, peer('import'), name]),
    );
    assert.ok(names > 10);
    return ms;
  };
}

/** @returns {Generator<import('../harness/compare.js').Comparison>} */
export default function* comparisons() {
  yield {
    title: 'Importing the package',
    unit: 'ms',
    better: 'lower',
    rounds: 9,
    contenders: { Wirelathe: importing('wirelathe'), undici: importing('undici') },
    targets: { undici: { must: 2 } },
  };
}
