// Range fields, valid and damaged, beside a model that counts in BigInt and picks byte by byte.

import assert from 'node:assert/strict';
import { parseRange } from '../../../dist/bundle/internals.js';

const WORDS = ['bytes=', '-', ',', ' ', '\t', '0', '9'.repeat(20), '1e3', '0x1', '+1'];

export function generate(random) {
  const size = random.oneIn(10) ? 0 : random.below(40);
  const number = () =>
    random.oneIn(8) ? random.text(15, 25, '0123456789') : `${random.below(size + 5)}`;
  const spec = () => random.pick([`${number()}-${number()}`, `${number()}-`, `-${number()}`]);
  const specs = random.list(1, random.oneIn(3) ? 4 : 1, spec);
  const field = `${random.anyCase('bytes')}=${specs.join(random.pick([',', ', ', ' ,,\t']))}`;
  return { field: random.oneIn(3) ? random.mutate(field, WORDS) : field, size };
}

/** For each range, the positions that it covers; undefined if the field must be ignored. */
function model(field, size) {
  const spec = '(\\d+-\\d*|-\\d+)';
  if (!new RegExp(`^bytes=[, \t]*${spec}([ \t]*,[, \t]*${spec})*[, \t]*$`, 'i').test(field)) return;
  const positions = Array.from({ length: size }, (_, index) => BigInt(index));
  const ranges = [];
  for (const [, first, last] of field.matchAll(/(\d*)-(\d*)/g)) {
    if (first && last && BigInt(first) > BigInt(last)) return;
    if (!first && size === 0 && BigInt(last) > 0n) return;
    const from = first ? BigInt(first) : BigInt(size) - BigInt(last);
    ranges.push(positions.filter((at) => at >= from && !(first && last && at > BigInt(last))));
  }
  return ranges.filter((range) => range.length > 0);
}

export function check({ field, size }) {
  const ranges = model(field, size);
  const found = parseRange(field, size);
  if (ranges?.length === 1) {
    assert.deepEqual(found, { offset: Number(ranges[0][0]), length: ranges[0].length });
    return 'partial';
  }
  assert.equal(found, ranges?.length === 0 ? 'unsatisfiable' : undefined);
  return found ?? 'whole';
}
