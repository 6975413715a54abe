// Measures contenders in interleaved rounds, so that drift in the machine hits all of them alike.

/**
 * @typedef {number | { value: number, [detail: string]: number }} Sample
 * @typedef {((isWarmUp: boolean) => Sample | Promise<Sample>) | { missing: string }} Contender
 *   Runs one round, checks its result, and returns the figure; or says why it cannot run.
 * @typedef {object} Comparison
 * @property {string} title
 * @property {boolean} [isFeatured] Whether it is in the README and the chart too.
 * @property {string} unit
 * @property {'higher' | 'lower'} better
 * @property {Record<string, Contender>} contenders The first one is ours.
 * @property {Record<string, { must?: number, aim?: number }>} [targets] Ratios to reach, by rival.
 * @property {number} [rounds]
 * @property {boolean} [warmUp] Whether one round is run first and thrown away; on by default.
 * @typedef {object} Entry
 * @property {string} name
 * @property {string} [missing]
 * @property {string} [failure] Why it could not run the row.
 * @property {number} [median]
 * @property {number} [spread] Half the range of the rounds, as a share of the median.
 * @property {number} [ratio] How many times better ours is: the median of the rounds' ratios.
 *   There is none if the rounds disagree too much.
 * @property {[number, number]} [range] The least and the greatest of the middle half of them.
 * @property {number} [must]
 * @property {number} [aim]
 * @property {Record<string, number>} [details] The mean of each.
 * @typedef {Pick<Comparison, 'title' | 'isFeatured' | 'unit' | 'better' | 'rounds'>
 *   & { entries: Entry[], failure?: string }} Row
 */

/** A ratio says nothing if the middle half of its rounds are further apart than this factor. */
const WIDEST_RANGE = 2;
/** A row with such a ratio gets this many more rounds. */
const EXTRA_ROUNDS = 2;
/** A round that hangs must not cost the rest of the run. */
const LONGEST_ROUND_MS = 90_000;
/** `--quick` shows that the rows work, and its figures mean nothing. */
export const isQuick = process.env.BENCH_QUICK === '1';
/** @param {string} title A row's. */
export const isWanted = (title) => new RegExp(process.env.ONLY ?? '').test(title);

/**
 * @param {number[]} values
 * @returns {number}
 */
function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** @param {number[]} values */
const mean = (values) => values.reduce((a, b) => a + b) / values.length;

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
    if (!samples[name]) return { name, ...contenders[name] };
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
      details: Object.fromEntries(details.map((key) => [key, mean(column(name, key))])),
      ...targets[name],
    };
  });
}

/**
 * @param {Sample | Promise<Sample>} round
 * @returns {Promise<Sample>}
 */
function inTime(round) {
  let timer;
  const late = new Promise((_resolve, reject) => {
    timer = setTimeout(() => reject(new Error('A round did not end')), LONGEST_ROUND_MS);
  });
  return Promise.race([round, late]).finally(() => clearTimeout(timer));
}

/**
 * @param {Comparison} comparison
 * @returns {Promise<Row>}
 */
export async function compare(comparison) {
  const { title, isFeatured, unit, better, warmUp = true } = comparison;
  const contenders = { ...comparison.contenders };
  const ready = () =>
    Object.keys(contenders).filter((name) => contenders[name] instanceof Function);
  const samples = Object.fromEntries(ready().map((name) => [name, []]));
  let round = warmUp ? -1 : 0;
  /** @param {string} name */
  const runOne = async (name) => {
    try {
      const sample = await inTime(contenders[name](round < 0));
      if (round >= 0) samples[name].push(typeof sample === 'number' ? { value: sample } : sample);
    } catch (error) {
      // The other rivals still make a row.
      if (name === Object.keys(contenders)[0]) throw error;
      contenders[name] = { failure: reasonOf(error) };
      delete samples[name];
    }
  };
  /** @param {number} last */
  const runUntil = async (last) => {
    for (; round < last; round++) {
      for (const name of round % 2 === 0 ? ready() : ready().reverse()) await runOne(name);
    }
    return entriesOf({ ...comparison, contenders }, samples);
  };
  let entries = await runUntil(isQuick ? 1 : Number(process.env.ROUNDS ?? comparison.rounds ?? 5));
  if (entries.some(({ range, ratio }) => range && !ratio)) {
    entries = await runUntil(round + EXTRA_ROUNDS);
  }
  return { title, isFeatured, unit, better, rounds: round, entries };
}

/**
 * One line about an error. Where it quotes a program's output, that program's own error is best.
 * @param {unknown} error
 * @returns {string}
 */
export function reasonOf(error) {
  const lines = String(error).split('\n');
  return lines.findLast((line) => /^\w*Error\b/.test(line)) ?? lines[0];
}
