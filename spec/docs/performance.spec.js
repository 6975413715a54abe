// The benchmarks' arithmetic, and the page that is written from it. Nothing is timed here.

import { copyFileSync, readFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { compare } from '../../bench/harness/compare.js';
import { publish } from '../../bench/harness/report.js';
import { assert, suite, tempDir } from '../support/harness.js';

const test = suite('the performance page');
const giving = (values) => () => values.shift();
const rowOf = (contenders, more) =>
  compare({
    title: 'Row',
    unit: 'ms',
    better: 'lower',
    rounds: 3,
    warmUp: false,
    contenders,
    ...more,
  });

test('one odd round costs two more, and rounds that keep disagreeing give no ratio', async () => {
  const { rounds, entries } = await rowOf({
    ours: () => 10,
    odd: giving([20, 90, 21, 22, 23]),
    wild: giving([5, 90, 20, 6, 80]),
  });
  assert.deepEqual([rounds, ...entries.map(({ ratio }) => ratio)], [5, undefined, 2.2, undefined]);
});

test('rows are grouped with the headline first, without targets, and the same each time', async () => {
  const folder = pathToFileURL(`${tempDir()}/`);
  const page = new URL('performance.md', folder);
  copyFileSync(new URL('../../docs/performance.md', import.meta.url), page);
  const contenders = { ours: () => 10, 'A & B': () => 25, absent: { missing: 'install it' } };
  const targets = { 'A & B': { must: 7.77 } };
  const rows = [
    { case: 'client', title: 'Broken', entries: [], failure: 'Error' },
    { case: 'server', ...(await rowOf(contenders, { headline: true, targets })) },
    { case: 'unknown', ...(await rowOf({ ours: { missing: 'wrk' }, rival: () => 1 })) },
  ];
  const results = JSON.parse(JSON.stringify({ setting: { Machine: 'this one' }, rows }));
  publish(results, folder);
  const text = readFileSync(page, 'utf8');
  assert.deepEqual(text.match(/(?<=^## ).*/gm).slice(0, 4), [
    'Headline',
    'Server',
    'Client',
    'Other',
  ]);
  assert.ok(text.includes('| Row | 10 ±0% | **2.50×** A & B (25), absent: not installed |'));
  assert.match(text, /\| Broken \| Not measured .*- Machine: this one\n- Rounds: 3\n/s);
  const chart = readFileSync(new URL('performance.svg', folder), 'utf8');
  assert.match(chart, /A &amp; B.*2\.50×/);
  assert.doesNotMatch(text + chart, /7\.77|\b(must|aim)\b/i);
  publish(results, folder);
  assert.equal(readFileSync(page, 'utf8'), text);
});

test.run();
