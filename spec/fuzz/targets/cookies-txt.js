// A file either loads or gives DECODE, and what loads is written and read back unchanged.

import assert from 'node:assert/strict';
import { WireError } from 'wirelathe/parser';
// Below CookieJar.load, which would need a file on disk for each input.
import { formatCookies, parseCookies } from '../../../dist/bundle/internals.js';

const WORDS = [
  '\t',
  '\n',
  '\r\n',
  '#HttpOnly_',
  'TRUE',
  '\xef\xbb\xbf',
  '\xff\xfe',
  '.',
  ':80',
  ' ',
];

export function generate(random) {
  const flag = () => random.anyCase(random.pick(['TRUE', 'FALSE']));
  const line = () =>
    [
      random.pick(['', '.', '#HttpOnly_', '# ']) +
        random.pick(['a.test', '::1', '[::1]:8', 'h:80']),
      flag(),
      `/${random.text(0, 5, 'ab/ ')}`,
      flag(),
      random.text(0, 20, '0123456789'),
      random.text(1, 5, 'abc_'),
      random.text(0, 9, 'ab="\t \xa0'),
    ].join('\t');
  const text = random.list(0, 4, line).join(random.pick(['\n', '\r\n']));
  return random.oneIn(3) ? text : random.mutate(text, WORDS);
}

export function check(text) {
  let cookies;
  try {
    cookies = parseCookies(Buffer.from(text, 'latin1'), 'input');
  } catch (error) {
    assert.ok(error instanceof WireError && /line \d+/.test(error.message), error);
    return 'refused';
  }
  const written = formatCookies(cookies);
  const again = parseCookies(Buffer.from(written, 'latin1'), 'output');
  assert.equal(again.length, cookies.length);
  assert.equal(formatCookies(again), written);
  return 'loaded';
}
