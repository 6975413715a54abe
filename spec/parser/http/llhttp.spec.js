// Generated messages parse as Node's llhttp parses them.

import { Random } from '../../fuzz/random.js';
import { assert, suite } from '../../support/harness.js';
import { validStream } from './generate.js';
import { llhttpMessages } from './llhttp.js';
import { parse, pick, withoutKernel } from './support.js';

const test = suite('beside llhttp');

for (const kind of ['request', 'response']) {
  test(`${kind}s, whole and in pieces, on both scanners`, () => {
    for (let seed = 0; seed < 2000; seed++) {
      const random = new Random(seed);
      const { wire, count } = validStream(random, kind);
      const theirs = llhttpMessages(kind, wire);
      assert.equal(theirs.length, count, `seed ${seed}`);
      const results = [
        parse(kind, [wire]),
        parse(kind, random.cut(wire)),
        withoutKernel(() => parse(kind, [wire])),
      ];
      for (const { outcome, messages } of results) {
        const ours = messages.map((message) => pick(message, theirs[0]));
        assert.deepEqual({ seed, outcome, ours }, { seed, outcome: 'ok', ours: theirs });
      }
    }
  });
}

test.run();
