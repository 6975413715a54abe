// Our histogram beside Node's HdrHistogram, and the merging that workers rely on.

import { createHistogram } from 'node:perf_hooks';
import fc from 'fast-check';
import { countErrors, merge, newTally, record, resultOf } from '../../../dist/bundle/internals.js';
import { assert, suite } from '../../support/harness.js';

const test = suite('load histogram');
const microseconds = fc.oneof(
  fc.integer({ min: 1, max: 5000 }),
  fc.integer({ min: 1, max: 2 ** 31 - 1 }),
);

function tallyOf(samples) {
  const tally = newTally();
  for (const sample of samples) {
    record(tally.latencies, sample / 1000);
    tally.statuses[200 + (sample % 3)]++;
    tally.bytesRead += sample;
    countErrors(tally, `CODE_${sample % 2}`, 1);
  }
  return { ...tally, elapsedMs: 1000 };
}

test('percentiles are those of HdrHistogram', () => {
  const property = fc.property(
    fc.array(microseconds, { minLength: 1000, maxLength: 1000 }),
    (samples) => {
      const theirs = createHistogram();
      for (const sample of samples) theirs.record(sample);
      const { latencyMs, histogram } = resultOf(tallyOf(samples));
      assert.deepEqual(
        Object.values(latencyMs),
        [50, 90, 99, 99.9, 100].map((at) => theirs.percentile(at) / 1000),
      );
      for (const { belowMs, count } of histogram) {
        assert.equal(
          count,
          samples.filter((us) => us / 1000 < belowMs && us / 500 >= belowMs).length,
        );
      }
    },
  );
  fc.assert(property, { seed: 1, numRuns: 20 });
});

test('merged tallies give what one tally of all the samples gives', () => {
  const property = fc.property(
    fc.array(fc.array(microseconds, { size: 'medium' }), { minLength: 1 }),
    (shares) => {
      assert.deepEqual(resultOf(merge(shares.map(tallyOf))), resultOf(tallyOf(shares.flat())));
    },
  );
  fc.assert(property, { seed: 1, numRuns: 20 });
});

test.run();
