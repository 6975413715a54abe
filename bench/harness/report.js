// Turns the rows of a whole run into the tables and the chart of docs/performance.md.

import { readFileSync, writeFileSync } from 'node:fs';
import { chart } from './chart.js';
import { figure, times } from './print.js';

/** @typedef {import('./compare.js').Row & { case: string, isRepeat?: boolean }} Row */
/** @typedef {import('./compare.js').Entry} Entry */

const DOCS = new URL('../../docs/', import.meta.url);

/** The tables in their order, each with the cases that it holds unless a row names another. */
const SECTIONS = {
  Server: /^server/,
  Frameworks: /^frameworks/,
  'Frameworks on the newest Node': /^frameworks-newest/,
  Client: /^client/,
  Sockets: /^(socket|frames)/,
  'HTTP parser': /^parser/,
  Multipart: /^multipart/,
  'Load generator': /^load/,
  'Memory and start-up': /^(client-memory|import)/,
};

/** @param {Row} row */
function sectionOf(row) {
  const named = Object.keys(SECTIONS).findLast((name) => SECTIONS[name].test(row.case));
  return row.section ?? named ?? 'Other';
}

/** @param {Entry} entry */
function rivalText({ name, missing, ratio, median }) {
  if (missing) return `${name}: not installed`;
  return `${ratio ? `**${times(ratio)}**` : 'Too unsteady:'} ${name} (${figure(median)})`;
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
  const lines = rows.map(({ title, unit, rounds, failure, entries: [ours, ...rivals] }) => {
    if (failure || ours.missing) return `| ${title} | Not measured | |`;
    const spread = rounds > 1 ? ` ±${Math.round(ours.spread * 100)}%` : '';
    const own = `${figure(ours.median)}${unit === shared ? '' : ` ${unit}`}${spread}`;
    return `| ${title} | ${own} | ${rivals.map(rivalText).join(', ')} |`;
  });
  const heading = `| Case | Wirelathe${shared ? `, ${shared}` : ''} | Against (the rival's figure) |`;
  return [heading, '| --- | --- | --- |', ...lines].join('\n');
}

/**
 * @param {Record<string, string>} setting
 * @param {Row[]} rows
 * @returns {string}
 */
function facts(setting, rows) {
  const rounds = rows.flatMap((row) => row.rounds ?? []);
  const repeats = rows.filter(({ isRepeat }) => isRepeat).map(({ title }) => title);
  const all = {
    ...setting,
    Rounds: [...new Set([Math.min(...rounds), Math.max(...rounds)])].join(' to '),
    ...(repeats.length > 0 && { 'Measured in a later run': repeats.join('; ') }),
  };
  return Object.entries(all)
    .map(([name, value]) => `- ${name}: ${value}`)
    .join('\n');
}

/**
 * @param {{ setting: Record<string, string>, rows: Row[] }} results
 * @param {URL} [folder] Where the page and the chart are.
 */
export function publish({ setting, rows: unsorted }, folder = DOCS) {
  // In each table, guests from other cases come last.
  const rows = unsorted.toSorted(
    (a, b) => !!a.section - !!b.section || a.case.localeCompare(b.case),
  );
  const names = [...new Set([...Object.keys(SECTIONS), ...rows.map(sectionOf)])];
  const sections = names
    .map((name) => [name, rows.filter((row) => sectionOf(row) === name)])
    .filter(([, own]) => own.length > 0);
  const headline = sections.flatMap(([, own]) => own.filter((row) => row.headline));
  const parts = {
    results: [['Headline', headline], ...sections]
      .map(([name, own]) => `## ${name}\n\n${table(own)}`)
      .join('\n\n'),
    setting: facts(setting, rows),
  };
  const generated = /(?<=<!-- (results|setting) -->\n)[\s\S]*?(?=<!-- end -->)/g;
  const page = new URL('performance.md', folder);
  const text = readFileSync(page, 'utf8').replace(
    generated,
    (_old, name) => `\n${parts[name]}\n\n`,
  );
  writeFileSync(page, text);
  writeFileSync(new URL('performance.svg', folder), chart(headline));
}
