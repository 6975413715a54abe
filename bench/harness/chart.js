// Draws the featured rows: a bar for each rival, on a logarithmic axis that starts from a tie.

import { times } from './print.js';

const [WIDTH, TOP, STEP, GAP] = [880, 62, 20, 10];
/** Where the rivals' names end, where a tie is, and how far each doubling goes. */
const [NAMES, TIE, PER_DOUBLING] = [490, 570, 56];

/** @param {string} text */
const escaped = (text) => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
/** @param {number} ratio */
const x = (ratio) =>
  Math.round(TIE + Math.log2(Math.min(Math.max(ratio, 0.42), 22)) * PER_DOUBLING);

/**
 * @param {import('./compare.js').Entry} entry
 * @param {number} y
 * @returns {string}
 */
function bar({ name, ratio }, y) {
  const [from, to] = [Math.min(TIE, x(ratio)), Math.max(TIE, x(ratio))];
  const fill = ratio < 1 ? '#c2410c' : '#2563eb';
  return (
    `<text x="${NAMES}" y="${y + 13}" text-anchor="end" fill="#555">${escaped(name)}</text>` +
    `<rect x="${from}" y="${y + 2}" width="${to - from}" height="14" fill="${fill}"/>` +
    `<text x="${to + 6}" y="${y + 13}">${times(ratio)}</text>`
  );
}

/**
 * @param {import('./compare.js').Row[]} rows
 * @returns {string} SVG
 */
export function chart(rows) {
  const marks = [];
  let y = TOP;
  for (const { title, entries } of rows) {
    const rivals = entries.filter(({ ratio }) => ratio);
    if (rivals.length === 0) continue;
    marks.push(
      `<path d="M16 ${y - GAP / 2}H${WIDTH - 16}" stroke="#eee"/>`,
      `<text x="16" y="${y + 13}" font-weight="bold">${escaped(title)}</text>`,
      ...rivals.map((entry, index) => bar(entry, y + index * STEP)),
    );
    y += rivals.length * STEP + GAP;
  }
  const grid = [0.5, 1, 2, 4, 8, 16].map(
    (ratio) =>
      `<path d="M${x(ratio)} ${TOP - 8}V${y - 4}" stroke="${ratio === 1 ? '#555' : '#e5e5e5'}"/>` +
      `<text x="${x(ratio)}" y="${TOP - 13}" text-anchor="middle">${ratio}×</text>`,
  );
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${y + 6}" font-family="sans-serif" font-size="12" fill="#111">`,
    `<rect width="${WIDTH}" height="${y + 6}" fill="#fff"/>`,
    '<text x="16" y="24" font-size="15">How many times as fast as each rival Wirelathe is. 1× is a tie.</text>',
    ...grid,
    ...marks,
    '</svg>\n',
  ].join('\n');
}
