// Prints comparisons as small tables, and sums up a run.

import { isEarlier } from './builds.js';

/** Two processes of one build differ by about this much. */
const NOISE = 0.05;

/**
 * @param {number} value
 * @returns {string}
 */
export function figure(value) {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}

/**
 * A contender's figure. CPU time is given as user time + kernel time.
 * @param {import('./compare.js').Entry} entry
 * @returns {string}
 */
export function figureOf({ median, details: { kernelShare } }) {
  if (kernelShare === undefined) return figure(median);
  const decimals = median < 10 ? 2 : median < 100 ? 1 : 0;
  return [1 - kernelShare, kernelShare].map((part) => (median * part).toFixed(decimals)).join('+');
}

/**
 * Rounds down, so that a ratio just short of its target does not read as reaching it.
 * @param {number} ratio
 * @returns {string}
 */
export function times(ratio) {
  return `${(Math.floor(ratio * 100) / 100).toFixed(2)}×`;
}

/**
 * @param {import('./compare.js').Entry} entry
 * @returns {string}
 */
function verdict({ ratio, range, must, aim }) {
  if (range === undefined) return '';
  const span = `[${range.map(times).join(' to ')}]`;
  if (ratio === undefined) return `too unsteady for a ratio ${span}`;
  /** @type {(label: string, target?: number) => string} */
  const against = (label, target) =>
    target === undefined ? '' : `  ${label} ${target}× ${ratio >= target ? 'met' : 'MISSED'}`;
  return `${times(ratio)} ${span}${against('must', must)}${against('aim', aim)}`;
}

/**
 * @param {string} heading
 * @param {string[]} lines
 */
function printList(heading, lines) {
  if (lines.length > 0) console.log(`\n${heading}:\n  ${lines.join('\n  ')}`);
}

/**
 * An earlier commit may lack what a row uses, so its failures do not count.
 * @param {import('./compare.js').Row[]} rows
 * @returns {string[]}
 */
export function failuresIn(rows) {
  return rows.flatMap(({ title, failure, entries }) => {
    if (failure) return `${title}: ${failure}`;
    const failed = entries.filter((entry) => entry.failure && !isEarlier(entry.name));
    return failed.map((entry) => `${title}, ${entry.name}: ${entry.failure}`);
  });
}

/**
 * Lists every row beside the earlier commit, every target, and what has failed.
 * @param {import('./compare.js').Row[]} rows
 */
export function printSummary(rows) {
  const pairs = rows.flatMap(({ title, entries }) => entries.map((entry) => ({ title, ...entry })));
  const besideEarlier = pairs
    .filter(({ name }) => isEarlier(name))
    .map(({ title, failure, ratio, range }) => {
      if (failure) return `${title}: cannot run it: ${failure.slice(0, 60)}`;
      const isSlower = ratio < 1 - NOISE && range[1] < 1;
      return `${title}: ${verdict({ ratio, range })}${isSlower ? '  WORSE' : ''}`;
    });
  printList('Beside the earlier commit', besideEarlier);
  const targets = pairs.filter(({ must, aim }) => must || aim);
  printList(
    'Targets',
    targets.map((entry) => `${entry.title}, beside ${entry.name}: ${verdict(entry)}`),
  );
  printList('FAILED', failuresIn(rows));
}

/**
 * @param {import('./compare.js').Row} row
 * @param {number} seconds
 */
export function printRow({ title, unit, better, rounds, entries }, seconds) {
  const took = `${rounds} rounds in ${Math.round(seconds)} s`;
  console.log(`\n${title} (${unit}, ${better} is better, ${took})`);
  const width = Math.max(...entries.map(({ name }) => name.length));
  for (const entry of entries) {
    const name = `  ${entry.name.padEnd(width)}`;
    if (entry.missing || entry.failure) {
      console.log(`${name}  ${entry.failure ?? entry.missing}`);
      continue;
    }
    const details = Object.entries(entry.details)
      .filter(([key]) => key !== 'kernelShare')
      .map(([key, value]) => `${figure(value)} ${key}`);
    const spread = `±${Math.round(entry.spread * 100)}%`.padEnd(5);
    const notes = details.length > 0 ? `  (${details.join(', ')})` : '';
    console.log(`${name} ${figureOf(entry).padStart(12)} ${spread} ${verdict(entry)}${notes}`);
  }
}
