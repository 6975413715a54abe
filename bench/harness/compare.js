// Measures contenders in interleaved rounds, so that drift in the machine hits all of them alike.

import Benchmark from 'benchmark';

/**
 * @typedef {number | { value: number, [detail: string]: number }} Sample
 * @typedef {(() => Sample | Promise<Sample>) | { missing: string }} Contender
 *   Runs one round, checks its result, and returns the figure; or says why it cannot run.
 * @typedef {object} Comparison
 * @property {string} title
 * @property {string} unit
 * @property {'higher' | 'lower'} better
 * @property {Record<string, Contender>} contenders The first one is ours.
 * @property {Record<string, { must?: number, aim?: number }>} [targets] Ratios to reach, by rival.
 * @property {number} [rounds]
 * @property {boolean} [warmUp] Whether one round is run first and thrown away; on by default.
 * @typedef {object} Entry
 * @property {string} name
 * @property {string} [missing]
 * @property {number} [median]
 * @property {number} [spread] Half the range of the rounds, as a share of the median.
 * @property {number} [ratio] How many times better ours is: the median of the rounds' ratios.
 * @property {number} [must]
 * @property {number} [aim]
 * @property {Record<string, number>} [details]
 * @typedef {{ title: string, unit: string, better: string, entries: Entry[] }} Row
 */

/**
 * @param {number[]} values
 * @returns {number}
 */
export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/**
 * @param {Comparison} comparison
 * @returns {Promise<Row>}
 */
export async function compare(comparison) {
  const { title, unit, better, contenders, targets = {}, warmUp = true } = comparison;
  const rounds = Number(process.env.ROUNDS ?? comparison.rounds ?? 5);
  const names = Object.keys(contenders).filter((name) => typeof contenders[name] === 'function');
  const samples = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = warmUp ? -1 : 0; round < rounds; round++) {
    for (const name of round % 2 === 0 ? names : names.toReversed()) {
      const sample = await contenders[name]();
      if (round >= 0) samples[name].push(typeof sample === 'number' ? { value: sample } : sample);
    }
  }
  const column = (name, key) => samples[name].map((sample) => sample[key]);
  const entries = Object.keys(contenders).map((name, index) => {
    if (!samples[name]) return { name, missing: contenders[name].missing };
    const values = column(name, 'value');
    const ratios = column(names[0], 'value').map((ours, round) =>
      better === 'higher' ? ours / values[round] : values[round] / ours,
    );
    const details = Object.keys(samples[name][0]).filter((key) => key !== 'value');
    return {
      name,
      median: median(values),
      spread: (Math.max(...values) - Math.min(...values)) / 2 / median(values),
      ratio: index === 0 ? undefined : median(ratios),
      details: Object.fromEntries(details.map((key) => [key, median(column(name, key))])),
      ...targets[name],
    };
  });
  return { title, unit, better, entries };
}

/**
 * A contender that times `work` with Benchmark.js, in nanoseconds for each of its `operations`.
 * @param {() => unknown} work
 * @param {number} [operations] How many operations one call of `work` does.
 * @returns {() => number}
 */
export function nanoseconds(work, operations = 1) {
  return () => {
    const timing = new Benchmark(() => work(), {
      minSamples: 3,
      minTime: 0.03,
      maxTime: 0.1,
    }).run();
    if (timing.error) throw timing.error;
    return (median(timing.stats.sample) * 1e9) / operations;
  };
}
