// Cases from the suites of llhttp, picohttpparser and httparse, cut in every way, on both scanners.

import { assert, corpus, suite } from '../../support/harness.js';
import { parseEveryWay, pick } from './support.js';

const test = suite('HTTP corpora');

function check(kind, { id, input, expect, headOnly, latitude }, options) {
  const result = parseEveryWay(kind, input, options);
  if (latitude) return; // any result will do, if every cut gives the same one
  const comparable = ({ complete }) => complete || expect.outcome !== 'error';
  const wanted = expect.messages.filter(comparable);
  const messages = result.messages
    .filter(comparable)
    .map((got, at) => pick(got, wanted[at] ?? got));
  assert.deepEqual(
    { id, headOnly, outcome: result.outcome, messages, rest: result.rest },
    { id, headOnly, outcome: expect.outcome, messages: wanted, rest: expect.rest },
  );
}

for (const kind of ['request', 'response']) {
  const data = corpus(`http1-${kind}s`);
  test(`every ${kind} case`, { needs: [data] }, () => {
    assert.ok(data.cases.length > 50);
    for (const each of data.cases) check(kind, each);
  });
}

const responses = corpus('http1-responses');
test('leniency changes no other response case than a bad name', { needs: [responses] }, () => {
  // A line with a bad name is skipped, unless it holds NUL or a bare CR.
  const skips = /spaces-in-header-name|empty-header-name|invalid-char-between|missing-colon/;
  for (const each of responses.cases) {
    if (!skips.test(each.id)) check('response', each, { lenient: true });
    else assert.equal(parseEveryWay('response', each.input, { lenient: true }).error, undefined);
  }
});

test.run();
