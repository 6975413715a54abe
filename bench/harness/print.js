// Prints one comparison as a small table.

/**
 * @param {number} value
 * @returns {string}
 */
export function figure(value) {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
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
 * Lists what has failed, and each "must" that is not met.
 * @param {import('./compare.js').Row[]} rows
 */
export function printShortfalls(rows) {
  const lines = rows.flatMap(({ title, failure, entries }) => {
    if (failure) return [`  ${title}: FAILED: ${failure}`];
    const short = entries.filter(({ ratio = 0, must = 0 }) => ratio < must);
    return short.map((entry) => `  ${title}, against ${entry.name}: ${verdict(entry)}`);
  });
  if (lines.length > 0) console.log(`\nShort of a must, or failed:\n${lines.join('\n')}`);
}

/** @param {import('./compare.js').Row} row */
export function printRow({ title, unit, better, rounds, entries }) {
  console.log(`\n${title} (${unit}, ${better} is better, ${rounds} rounds)`);
  const width = Math.max(...entries.map(({ name }) => name.length));
  for (const entry of entries) {
    const name = `  ${entry.name.padEnd(width)}`;
    if (entry.missing) {
      console.log(`${name}  not installed: ${entry.missing}`);
      continue;
    }
    const details = Object.entries(entry.details).map(([key, value]) => `${figure(value)} ${key}`);
    const spread = `±${Math.round(entry.spread * 100)}%`.padEnd(5);
    const notes = details.length > 0 ? `  (${details.join(', ')})` : '';
    console.log(`${name} ${figure(entry.median).padStart(11)} ${spread} ${verdict(entry)}${notes}`);
  }
}
