import { assert, corpus, suite } from '../../support/harness.js';
import { parse } from './support.js';

const conformance = corpus('multipart');
const test = suite('multipart corpus', { needs: [conformance] });

test('every case without latitude gives the expected result, however it is cut', () => {
  const settled = conformance.cases.filter((each) => !each.latitude);
  assert.ok(settled.length > 0);
  for (const { id, input, contentType, expect } of settled) {
    const { parts, error } = parse(input, contentType);
    assert.equal(error ? 'error' : 'ok', expect.outcome, id);
    if (error) continue;
    const found = parts.map(({ name, filename = null, contentType = null, data }) => ({
      name,
      filename,
      contentType,
      body: data,
    }));
    assert.deepEqual(found, expect.parts, id);
  }
});

test('every case with latitude is refused or loses no part, however it is cut', () => {
  for (const { id, input, contentType } of conformance.cases.filter((each) => each.latitude)) {
    const { parts, error } = parse(input, contentType);
    if (!error) assert.equal(parts.length, input.match(/^content-disposition/gim)?.length ?? 0, id);
  }
});

test.run();
