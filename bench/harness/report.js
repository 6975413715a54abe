// Turns the rows of a whole run into the table and the chart of docs/performance.md.

import { readFileSync, writeFileSync } from 'node:fs';
import { figure, times } from './print.js';

/** @typedef {import('./compare.js').Row} Row */
/** @typedef {import('./compare.js').Entry} Entry */

const PAGE = new URL('../../docs/performance.md', import.meta.url);
const CHART = new URL('../../docs/performance.svg', import.meta.url);
const GENERATED = /(?<=<!-- results -->\n)[\s\S]*(?=<!-- end of results -->)/;

/**
 * @param {Entry} entry
 * @returns {string}
 */
function measured({ median, spread, details }) {
  const notes = Object.entries(details).map(([key, value]) => `; ${figure(value)} ${key}`);
  return `${figure(median)} ±${Math.round(spread * 100)}%${notes.join('')}`;
}

/**
 * @param {Row} row
 * @returns {string[]}
 */
function tableLines({ title, unit, entries: [ours, ...rivals] }) {
  const start = [`${title} (${unit})`, measured(ours)];
  const rests = rivals.map((rival) => {
    const { name, missing, ratio, must, aim } = rival;
    if (missing) return [name, 'not installed', '', '', ''];
    const goals = [must, aim].map((goal) =>
      goal ? `${goal}×${ratio < goal ? ' **missed**' : ''}` : '',
    );
    return [name, measured(rival), times(ratio), ...goals];
  });
  return (rests.length > 0 ? rests : [['', '', '', '', '']]).map(
    (rest, index) => `| ${[...(index === 0 ? start : ['', '']), ...rest].join(' | ')} |`,
  );
}

/**
 * One bar for each ratio that has a target, on a logarithmic axis that starts from a tie.
 * @param {Row[]} rows
 * @returns {string}
 */
function chart(rows) {
  const bars = rows.flatMap(({ title, entries }) =>
    entries.filter(({ ratio, must }) => ratio && must).map((entry) => ({ title, ...entry })),
  );
  const [top, step, tie, perDoubling] = [50, 20, 590, 58];
  const height = top + bars.length * step + 10;
  /** @param {number} ratio */
  const x = (ratio) => Math.round(tie + Math.log2(Math.max(ratio, 0.5)) * perDoubling);
  const grid = [1, 2, 4, 8, 16, 32].map(
    (ratio) =>
      `<path d="M${x(ratio)} ${top - 4}V${height - 8}" stroke="${ratio === 1 ? '#555' : '#ddd'}"/>` +
      `<text x="${x(ratio)}" y="${top - 9}" text-anchor="middle">${ratio}×</text>`,
  );
  const marks = bars.map(({ title, name, ratio, must }, index) => {
    const y = top + index * step;
    const [from, to] = [Math.min(tie, x(ratio)), Math.max(tie, x(ratio))];
    const label = `${title} <tspan fill="#777">against ${name}</tspan>`.replaceAll('&', '&amp;');
    return (
      `<text x="${tie - 25}" y="${y + 12}" text-anchor="end">${label}</text>` +
      `<rect x="${from}" y="${y + 2}" width="${to - from}" height="13" fill="${ratio < must ? '#c2410c' : '#3b82f6'}"/>` +
      `<path d="M${x(must)} ${y}v17" stroke="#111" stroke-width="2"/>` +
      `<text x="${Math.max(to, x(must)) + 6}" y="${y + 12}">${times(ratio)}</text>`
    );
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 960 ${height}" font-family="sans-serif" font-size="12" fill="#111">`,
    `<rect width="960" height="${height}" fill="#fff"/>`,
    '<text x="16" y="22" font-size="14">How many times better Wirelathe is. A black mark is the ratio that it must reach.</text>',
    ...grid,
    ...marks,
    '</svg>\n',
  ].join('\n');
}

/**
 * @param {Row[]} rows
 * @param {Record<string, string>} setting The machine and the versions.
 */
export function publish(rows, setting) {
  const lines = [
    ...Object.entries(setting).map(([name, value]) => `- ${name}: ${value}`),
    '',
    '| Case | Wirelathe | Rival | Its figure | Ratio | Must | Aim |',
    '| --- | --- | --- | --- | --- | --- | --- |',
    ...rows.flatMap(tableLines),
  ];
  writeFileSync(
    PAGE,
    readFileSync(PAGE, 'utf8').replace(GENERATED, () => `\n${lines.join('\n')}\n\n`),
  );
  writeFileSync(CHART, chart(rows));
}
