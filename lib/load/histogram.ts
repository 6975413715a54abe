// Latencies as counts in fixed buckets, so that two histograms add up exactly.
// Up to 2,048 µs a bucket is 1 µs wide. After that, each doubling has 1,024 buckets.

const STEPS = 1024;
const LONGEST_MICROSECONDS = 2 ** 32 - 1;

export type Histogram = Float64Array;

export function newHistogram(): Histogram {
  return new Float64Array(bucketOf(LONGEST_MICROSECONDS) + 1);
}

function bucketOf(microseconds: number): number {
  const shift = Math.max(Math.clz32(STEPS) - Math.clz32(microseconds), 0);
  return shift * STEPS + (microseconds >>> shift);
}

/** The most microseconds that `bucket` holds. */
function topOf(bucket: number): number {
  const shift = Math.max(Math.floor(bucket / STEPS) - 1, 0);
  return (bucket - shift * STEPS + 1) * 2 ** shift - 1;
}

export function record(histogram: Histogram, milliseconds: number): void {
  const microseconds = Math.round(milliseconds * 1000);
  histogram[bucketOf(Math.min(Math.max(microseconds, 1), LONGEST_MICROSECONDS))]++;
}

/** For each count in a thousand, the milliseconds that so many did not exceed; 0 if there are none. */
export function quantiles(histogram: Histogram, thousandths: number[]): number[] {
  const total = histogram.reduce((sum, count) => sum + count, 0);
  let bucket = 0;
  let seen = 0;
  return thousandths.map((share) => {
    while (seen * 1000 < total * share) seen += histogram[++bucket];
    return topOf(bucket) / 1000;
  });
}

/** The counts by doubling, from the first band that has any to the last. */
export function bands(histogram: Histogram): { belowMs: number; count: number }[] {
  const all = Array.from({ length: 33 }, (_, bits) => ({ belowMs: 2 ** bits / 1000, count: 0 }));
  for (let bucket = 0; bucket < histogram.length; bucket++) {
    if (histogram[bucket] > 0) all[32 - Math.clz32(topOf(bucket))].count += histogram[bucket];
  }
  const isUsed = ({ count }: { count: number }): boolean => count > 0;
  return all.slice(all.findIndex(isUsed), all.findLastIndex(isUsed) + 1);
}
