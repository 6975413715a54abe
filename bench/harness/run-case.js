// Runs one file of cases/, whose default export yields comparisons.

import { compare } from './compare.js';
import { printRow } from './print.js';

const { default: comparisons } = await import(`../cases/${process.argv[2]}.js`);
for await (const comparison of comparisons()) {
  if (!comparison.title.includes(process.env.ONLY ?? '')) continue;
  const row = await compare(comparison);
  printRow(row);
  process.send?.(row);
}
