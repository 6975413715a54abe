// Runs one file of cases/, whose default export yields comparisons. One that fails stops no other.

import { compare } from './compare.js';
import { printRow } from './print.js';

const { default: comparisons } = await import(`../cases/${process.argv[2]}.js`);
for await (const comparison of comparisons()) {
  const { title, section } = comparison;
  if (!title.includes(process.env.ONLY ?? '')) continue;
  let row;
  try {
    row = await compare(comparison);
    printRow(row);
  } catch (error) {
    console.error(`\n${title} failed:`, error);
    row = { title, section, entries: [], failure: String(error).split('\n')[0] };
  }
  // Waited for, since the next comparison may block the loop or end the process.
  if (process.send) await new Promise((sent) => process.send(row, sent));
}
// A failed round may have left a server running, which the exit stops.
process.exit();
