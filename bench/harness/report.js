// Turns the saved rows into the tables and the chart of docs/performance.md, and the README's tables.

import { readFileSync, writeFileSync } from 'node:fs';
import { isEarlier } from './builds.js';
import { chart } from './chart.js';
import { figureOf, times } from './print.js';

/** @typedef {import('./compare.js').Row & { case: string, commit?: string }} Row */
/** @typedef {import('./compare.js').Entry} Entry */
/** @typedef {{ setting: Record<string, string>, rows: Row[] }} Results */

/** The page's tables, each with its cases. They run in this order. */
export const TABLES = {
  applications: ['applications'],
  frameworks: ['frameworks', 'frameworks-hono'],
  server: ['server', 'server-upload'],
  client: ['client', 'client-download', 'client-load'],
  socket: ['socket-redis', 'socket-frames', 'socket'],
  parser: ['parser', 'multipart'],
  memory: ['memory'],
};
export const CASES = Object.values(TABLES).flat();

/**
 * The page is about today's build, so an earlier commit appears only where a target names it.
 * @param {Row} row
 * @returns {Row}
 */
function forThePage(row) {
  const isShown = ({ name, must, failure }) => !isEarlier(name) || (must && !failure);
  return { ...row, entries: row.entries.filter(isShown) };
}

/** @param {Row} row */
const isMeasured = ({ entries: [ours] }) => ours?.median !== undefined;
/** @param {Entry} entry */
const ratioOf = ({ ratio }) => (ratio ? `**${times(ratio)}**` : 'Unsteady');

/**
 * @param {string[]} heading
 * @param {string[][]} lines
 * @returns {string}
 */
function markdown(heading, lines) {
  const all = [heading, [heading.map(() => '---').join('|')], ...lines];
  return all.map((cells) => cells.filter(Boolean).join(' | ')).join('\n');
}

/**
 * @param {Row[]} rows
 * @returns {string}
 */
function applicationsTable(rows) {
  const lines = rows.map((row) => {
    const [ours, node, bun] = row.entries;
    if (!isMeasured(row) || !node.median) return [row.title, 'Not measured'];
    const beside = bun?.median ? [figureOf(bun), ratioOf(bun)] : [];
    return [row.title, figureOf(node), figureOf(ours), ratioOf(node), ...beside];
  });
  const heading = ['Plain Node, µs', 'With the flag, µs', 'Gain', 'Bun, µs', 'Gain over Bun'];
  return markdown(['Application', ...heading], lines);
}

/**
 * A unit that most of the rows share goes in the heading.
 * @param {Row[]} rows
 * @returns {string}
 */
function table(rows) {
  const units = rows.flatMap(({ unit }) => unit ?? []);
  const shared = units.find(
    (one) => units.filter((unit) => unit === one).length > units.length / 2,
  );
  const lines = rows.map((row) => {
    const { title, unit, entries } = row;
    if (!isMeasured(row)) return [title, 'Not measured'];
    const [ours, ...rivals] = entries;
    const beside = rivals.map((one) =>
      one.median ? `${ratioOf(one)} ${one.name} (${figureOf(one)})` : `${one.name}: not measured`,
    );
    return [
      title,
      unit === shared ? figureOf(ours) : `${figureOf(ours)} ${unit}`,
      beside.join(', '),
    ];
  });
  return markdown(['Work', shared ? `Wirelathe, ${shared}` : 'Wirelathe', 'Gain'], lines);
}

/**
 * @param {Row[]} rows
 * @returns {string}
 */
function gainsTable(rows) {
  const lines = rows.map(({ title, entries }) => {
    const rivals = entries.filter(({ ratio }) => ratio);
    return [title, rivals.map((one) => `${ratioOf(one)} ${one.name}`).join(', ')];
  });
  return markdown(['Work', 'Gain'], lines);
}

/**
 * Replaces what stands between `<!-- NAME -->` and `<!-- end -->`, for each name in `parts`.
 * @param {URL} file
 * @param {Record<string, string>} parts
 */
function fill(file, parts) {
  const marked = new RegExp(
    `(?<=<!-- (${Object.keys(parts).join('|')}) -->\\n).*?(?=<!-- end -->)`,
    'gs',
  );
  const text = readFileSync(file, 'utf8');
  writeFileSync(
    file,
    text.replace(marked, (_old, name) => `\n${parts[name]}\n\n`),
  );
}

/**
 * @param {Results} results
 * @param {URL} [root] The checkout.
 */
export function publish({ setting, rows }, root = new URL('../../', import.meta.url)) {
  /** @param {string[]} cases */
  const rowsOf = (cases) =>
    cases.flatMap((name) => rows.filter((row) => row.case === name)).map(forThePage);
  const tables = Object.entries(TABLES).map(([name, cases]) => [
    name,
    (name === 'applications' ? applicationsTable : table)(rowsOf(cases)),
  ]);
  const facts = Object.entries(setting).map(([name, value]) => `- ${name}: ${value}`);
  fill(new URL('docs/performance.md', root), {
    ...Object.fromEntries(tables),
    setting: facts.join('\n'),
  });

  const featured = rowsOf(CASES).filter((row) => row.isFeatured && isMeasured(row));
  writeFileSync(new URL('docs/performance.svg', root), chart(featured));
  fill(new URL('README.md', root), {
    applications: applicationsTable(featured.filter((row) => row.case === 'applications')),
    gains: gainsTable(featured.filter((row) => row.case !== 'applications')),
  });
}
