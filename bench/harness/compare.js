// Measures contenders in interleaved rounds, so that drift in the machine hits all of them alike.

import Benchmark from 'benchmark';

/**
 * @typedef {number | { value: number, [detail: string]: number }} Sample
 * @typedef {(() => Sample | Promise<Sample>) | { missing: string }} Contender
 *   Runs one round, checks its result, and returns the figure; or says why it cannot run.
 * @typedef {object} Comparison
 * @property {string} title
 * @property {string} [section] Its table in docs/performance.md, in place of its case's.
 * @property {boolean} [headline] Whether it is in the first table and the chart too.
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
 *   There is none if the rounds disagree too much.
 * @property {[number, number]} [range] The least and the greatest of the middle half of them.
 * @property {number} [must]
 * @property {number} [aim]
 * @property {Record<string, number>} [details]
 * @typedef {Pick<Comparison, 'title' | 'section' | 'headline' | 'unit' | 'better' | 'rounds'>
 *   & { entries: Entry[], failure?: string }} Row
 */

/** A ratio says nothing if the middle half of its rounds are further apart than this factor. */
const WIDEST_RANGE = 2;
/** A row with such a ratio gets this many more rounds. */
const EXTRA_ROUNDS = 2;

/**
 * @param {number[]} values
 * @returns {number}
 */
export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/**
 * @param {number[]} ratios
 * @returns {Pick<Entry, 'ratio' | 'range'>}
 */
function judged(ratios) {
  const sorted = ratios.toSorted((a, b) => a - b);
  const quarter = sorted.length >> 2;
  const range = [sorted[quarter], sorted.at(-1 - quarter)];
  return { ratio: range[1] / range[0] <= WIDEST_RANGE ? median(sorted) : undefined, range };
}

/**
 * @param {Comparison} comparison
 * @param {Record<string, { value: number }[]>} samples
 * @returns {Entry[]}
 */
function entriesOf({ contenders, better, targets = {} }, samples) {
  const column = (name, key) => samples[name].map((sample) => sample[key]);
  return Object.keys(contenders).map((name, index, [ours]) => {
    if (!samples[name]) return { name, missing: contenders[name].missing };
    const values = column(name, 'value');
    const ratios = samples[ours]?.map(({ value }, round) =>
      better === 'higher' ? value / values[round] : values[round] / value,
    );
    const details = Object.keys(samples[name][0]).filter((key) => key !== 'value');
    return {
      name,
      median: median(values),
      spread: (Math.max(...values) - Math.min(...values)) / 2 / median(values),
      ...(index > 0 && ratios && judged(ratios)),
      details: Object.fromEntries(details.map((key) => [key, median(column(name, key))])),
      ...targets[name],
    };
  });
}

/**
 * @param {Comparison} comparison
 * @returns {Promise<Row>}
 */
export async function compare(comparison) {
  const { title, section, headline, unit, better, contenders, warmUp = true } = comparison;
  const names = Object.keys(contenders).filter((name) => typeof contenders[name] === 'function');
  const samples = Object.fromEntries(names.map((name) => [name, []]));
  let round = warmUp ? -1 : 0;
  /** @param {number} last */
  const runUntil = async (last) => {
    for (; round < last; round++) {
      for (const name of round % 2 === 0 ? names : names.toReversed()) {
        const sample = await contenders[name]();
        if (round >= 0) samples[name].push(typeof sample === 'number' ? { value: sample } : sample);
      }
    }
    return entriesOf(comparison, samples);
  };
  let entries = await runUntil(Number(process.env.ROUNDS ?? comparison.rounds ?? 5));
  if (entries.some(({ range, ratio }) => range && !ratio)) {
    entries = await runUntil(round + EXTRA_ROUNDS);
  }
  return { title, section, headline, unit, better, rounds: round, entries };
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
