const load = () => require('wirelathe');
require('./cases.cjs')({ test, expect, afterEach, timers: jest, load });

test('every subpath loads, and they share their classes', () => {
  const paths = Object.keys(require('wirelathe/package.json').exports);
  const all = paths.map((path) => require(`wirelathe${path.slice(1)}`));
  expect(new Set(all.map(({ WireError }) => WireError).filter(Boolean)).size).toBe(1);
});
