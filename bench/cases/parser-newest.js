// The two main rows of `parser`, beside the newest llhttp. run.js starts this case on the newest Node.

import parser from './parser.js';

/** @returns {Generator<import('../harness/compare.js').Comparison>} */
export default function* comparisons() {
  for (const { title, unit, better, contenders } of parser()) {
    if (!title.startsWith('Request head')) return;
    const pair = Object.fromEntries(Object.entries(contenders).slice(0, 2));
    yield { title: `${title}, newest Node`, unit, better, contenders: pair };
  }
}
