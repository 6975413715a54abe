// The benchmarks' arithmetic, and the pages that are written from it. Nothing is timed here.

import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { compare } from '../../bench/harness/compare.js';
import { failuresIn } from '../../bench/harness/print.js';
import { publish, TABLES } from '../../bench/harness/report.js';
import { assert, suite, tempDir } from '../support/harness.js';

const test = suite('the performance page');
const ROOT = new URL('../../', import.meta.url);
const read = (file, root = ROOT) => readFileSync(new URL(file, root), 'utf8').replaceAll('\r', '');
const giving = (values) => () => values.shift();
const cpu = (value, kernelShare) => () => ({ value, kernelShare });
const broken = () => {
  throw new Error('It lacks that');
};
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

test("a rival's failure leaves the row, and is reported unless it is an earlier commit", async () => {
  const row = await rowOf({
    ours: () => 10,
    'commit 0123abc': broken,
    odd: broken,
    rival: () => 30,
  });
  assert.equal(row.entries[3].ratio, 3);
  assert.deepEqual(failuresIn([row]), ['Row, odd: Error: It lacks that']);
  await assert.rejects(rowOf({ ours: broken, rival: () => 30 }), /lacks/);
});

test('the tables, the chart and the README are written from the rows, without targets', async () => {
  const root = pathToFileURL(`${tempDir()}/`);
  mkdirSync(new URL('docs', root));
  copyFileSync(new URL('docs/performance.md', ROOT), new URL('docs/performance.md', root));
  const readme = '<!-- applications -->\nold\n<!-- end -->\nkept\n<!-- gains -->\n<!-- end -->\n';
  writeFileSync(new URL('README.md', root), readme);
  const earlier = { 'commit 0123abc': () => 11 };
  const onFlag = { ours: cpu(20, 0.25), ...earlier, Node: cpu(50, 0.2), Bun: cpu(18, 0.5) };
  const others = { ours: () => 10, ...earlier, 'A & B': () => 25, absent: { missing: 'get it' } };
  const targets = { 'A & B': { must: 7.77 } };
  const rows = [
    { case: 'client', title: 'Broken', entries: [], failure: 'Error' },
    { case: 'server', ...(await rowOf(others, { isFeatured: true, targets })) },
    { case: 'applications', ...(await rowOf(onFlag, { title: 'App', isFeatured: true })) },
  ];
  const results = JSON.parse(JSON.stringify({ setting: { Kernel: 'this one' }, rows }));
  publish(results, root);

  const page = read('docs/performance.md', root);
  const app = '\nApp | 40.0+10.0 | 15.0+5.0 | **2.50×** | 9.0+9.0 | **0.90×**\n';
  assert.ok(page.includes(app));
  assert.ok(page.includes('\nRow | 10 | **2.50×** A & B (25), absent: not measured\n'));
  assert.match(page, /\nBroken \| Not measured\n.*- Kernel: this one\n/s);
  const front = read('README.md', root);
  assert.ok(front.includes(app));
  assert.match(front, /^(?!.*old).*kept.*\nRow \| \*\*2\.50×\*\* A & B\n/s);
  const chart = read('docs/performance.svg', root);
  assert.match(chart, /A &amp; B.*2\.50×/);
  assert.doesNotMatch(page + front + chart, /7\.77|0123abc|\b(must|aim)\b/i);
  publish(results, root);
  assert.equal(read('docs/performance.md', root), page);
});

test("the page shows each row once, and the README's tables are taken from it", () => {
  const rowsIn = (text) =>
    (text.match(/^<!-- (?!end).*?^<!-- end -->/gms) ?? [])
      .flatMap((table) => table.match(/.*\|.*/g)?.slice(2) ?? [])
      .map((line) => line.split(' | '));
  const page = read('docs/performance.md');
  const marked = page.match(/(?<=^<!-- )(?!end)\w+/gm);
  assert.deepEqual(marked, [...Object.keys(TABLES), 'setting']);
  const rows = new Map(rowsIn(page).map(([title, ...cells]) => [title, cells.join(', ')]));
  assert.equal(rows.size, rowsIn(page).length);
  for (const [title, ...cells] of rowsIn(read('README.md'))) {
    for (const part of cells.join(', ').split(', ')) {
      assert.ok(rows.get(title)?.includes(part), `${title}: ${part}`);
    }
  }
});

test.run();
