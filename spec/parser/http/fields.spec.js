// Reading the fields of a head.

import { inspect } from 'node:util';
import { RequestParser } from 'wirelathe/parser';
import { fieldsFrom, hasToken } from '../../../dist/bundle/internals.js';
import { assert, suite } from '../../support/harness.js';
import { bytes } from './support.js';

const test = suite('fields');
const PAIRS = [
  ['Accept', 'a'],
  ['Cookie', 'x=1'],
  ['Empty', ''],
  ['ACCEPT', 'b'],
  ['cookie', 'y=2'],
  ['A^Z~', '1'],
];

function parsed(pairs) {
  const lines = pairs.map(([name, value]) => `${name}: ${value}\r\n`).join('');
  let fields;
  new RequestParser({
    onHead(head) {
      fields = head.headers;
    },
  }).feed(bytes(`GET / HTTP/1.1\r\n${lines}\r\n`));
  return fields;
}

for (const make of [parsed, fieldsFrom]) {
  test(`${make.name}: wire order and case, any number of times`, () => {
    const fields = make(PAIRS);
    assert.deepEqual([[...fields], [...fields[Symbol.iterator]()], fields.size], [PAIRS, PAIRS, 6]);
    assert.deepEqual([[...make([])], make([]).size], [[], 0]);
  });

  test(`${make.name}: names match in any case, and repeats are joined`, () => {
    const fields = make(PAIRS);
    assert.equal(fields.get('aCCept'), 'a, b');
    assert.equal(fields.get('COOKIE'), 'x=1; y=2');
    assert.deepEqual(fields.getAll('accept'), ['a', 'b']);
    assert.deepEqual(
      [fields.get('empty'), fields.has('empty'), fields.get('a^z~')],
      ['', true, '1'],
    );
  });

  test(`${make.name}: only letters have a case, and only whole names match`, () => {
    const longer = make([['a'.repeat(33), '1']]);
    assert.deepEqual([longer.has('a'), longer.get('a')], [false, undefined]);
    const fields = make(PAIRS);
    for (const name of [
      'a~z~',
      'a^z^',
      'Accep',
      'Accept:',
      'Accepu',
      '',
      '\u0161ccept',
      'constructor',
    ]) {
      assert.deepEqual(
        [fields.get(name), fields.has(name), fields.getAll(name)],
        [undefined, false, []],
      );
    }
  });
}

test('console.log and JSON show the fields', () => {
  const fields = parsed(PAIRS.slice(0, 2));
  assert.equal(inspect(fields), "Fields [ 'Accept: a', 'Cookie: x=1' ]");
  assert.equal(JSON.stringify(fields), '[["Accept","a"],["Cookie","x=1"]]');
});

test('hasToken finds whole items of a list', () => {
  for (const list of ['close', 'a, CLOSE', ',\tclose ,b'])
    assert.equal(hasToken(list, 'close'), true);
  for (const list of [undefined, '', 'closed', 'a close', 'clos,e'])
    assert.equal(hasToken(list, 'close'), false);
});

test.run();
