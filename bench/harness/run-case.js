// Runs one file of cases/, whose default export yields comparisons. One that fails stops no other.

import { compare, isWanted, reasonOf } from './compare.js';
import { printRow } from './print.js';

const { default: comparisons } = await import(`../cases/${process.argv[2]}.js`);
for await (const comparison of comparisons()) {
  const { title } = comparison;
  if (!isWanted(title)) continue;
  const startedAt = performance.now();
  let row;
  try {
    row = await compare(comparison);
    printRow(row, (performance.now() - startedAt) / 1000);
  } catch (error) {
    console.error(`\n${title} failed:`, error);
    row = { title, entries: [], failure: reasonOf(error) };
  }
  // Waited for, since the next comparison may block the loop or end the process.
  if (process.send) await new Promise((sent) => process.send(row, sent));
}
// A failed round may have left a server running, which the exit stops.
process.exit();
