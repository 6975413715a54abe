// The SIMD kernel against the plain scanner. A kernel that declined everything would give right
// results, only slowly, so these tests also check what it takes.

import { RequestParser } from 'wirelathe/parser';
import { kernel } from '../../../dist/bundle/internals.js';
import { Random } from '../../fuzz/random.js';
import { assert, suite } from '../../support/harness.js';
import { validStream } from '../http/generate.js';
import { bytes, parse, runModule, withoutKernel } from '../http/support.js';

const test = suite('kernel');
const get = (lines) => `GET / HTTP/1.1\r\n${lines}\r\n\r\n`;

function scan(kind, wire) {
  kernel.forgetInput();
  return kernel.scan(bytes(wire), 0, kind === 'request');
}

/** Returns the result, which must be the same on both scanners. */
function agreed(kind, wire) {
  const result = parse(kind, [wire]);
  const plain = withoutKernel(() => parse(kind, [wire]));
  if (JSON.stringify(result) !== JSON.stringify(plain)) assert.deepEqual(result, plain);
  return result;
}

function* everyByteAt(text, positions = text.length) {
  for (let at = 0; at < positions; at++) {
    for (let byte = 0; byte < 256; byte++)
      yield text.slice(0, at) + String.fromCharCode(byte) + text.slice(at + 1);
  }
}

// Field lines are searched in blocks of 64 bytes, and all else in lanes of 16.
for (const [place, kind, positions, wireOf] of [
  ['method', 'request', 18, (text) => `${text} / HTTP/1.1\r\n\r\n`],
  ['target', 'request', 18, (text) => `GET ${text} HTTP/1.1\r\n\r\n`],
  ['reason', 'response', 18, (text) => `HTTP/1.1 204 ${text}\r\n\r\n`],
  ['field name', 'request', 18, (text) => get(`${text}: 1`)],
  ['Host', 'request', 18, (text) => get(`Host: ${text}`)],
  ['field value', 'request', 66, (text) => get(`a: ${text}`)],
]) {
  test(`all 256 values at every position of a ${place}`, () => {
    for (const text of everyByteAt('a'.repeat(positions + 1), positions)) {
      const wire = wireOf(text);
      const isValid = agreed(kind, wire).outcome === 'ok';
      const taken = scan(kind, wire);
      // It may leave a valid head to the plain scanner, but not for one of these bytes.
      if (!isValid || /^[\w.-]+$/.test(text) || (place === 'field value' && !/^[ \t]/.test(text))) {
        assert.equal(taken, isValid ? wire.length : 0, JSON.stringify(wire));
      }
    }
  });
}

test('a look-up gives the same during onHead as after other heads have been scanned', () => {
  const lines = ['A^: 1', 'a~: 2', 'Twice: 3', 'tWICE: 4', 'Z: ', `${'n'.repeat(33)}: 5`];
  const names = ['a^', 'A~', 'twice', 'z', ':', 'n', 'N'.repeat(33), '', '\u015a', 'other'];
  const heads = [];
  const lookUp = ({ headers }) => names.map((name) => headers.get(name));
  const parser = new RequestParser({ onHead: (head) => heads.push([head, lookUp(head)]) });
  parser.feed(bytes(get('Other: 0') + get(lines.join('\r\n')) + get('Z: 9')));
  parser.feed(bytes('GET / HTTP/1.1\r\nZ:'));
  const none = undefined;
  assert.deepEqual(heads[1][1], ['1', '2', '3, 4', '', none, none, '5', none, none, none]);
  for (const [head, atOnce] of heads) assert.deepEqual(lookUp(head), atOnce);
});

const EVERYDAY = [
  'Host: a-1.b:80',
  'Connection: close',
  'Content-Length: 123456789',
  'Transfer-Encoding: chunked',
  'Expect: x',
  'Connection: keep-alive',
  'Keep-Alive: x',
  'Content-Encoding: x',
];

test('all 256 values at every position of the lines that it interprets', () => {
  for (const [kind, start, lines] of [
    ['request', 'GET / HTTP/1.1', [...EVERYDAY.slice(0, 5), 'Upgrade: x\r\nConnection: upgrade']],
    ['response', 'HTTP/1.0 204', EVERYDAY.slice(5)],
  ]) {
    for (const line of lines) {
      for (const text of everyByteAt(line)) agreed(kind, `${start}\r\n${text}\r\n\r\n`);
    }
  }
});

test('all 256 values at every position of a start line and of the line ends', () => {
  for (const wire of everyByteAt(get('a: b'))) agreed('request', wire);
  for (const wire of everyByteAt('HTTP/1.1 204 a\r\n\r\n')) agreed('response', wire);
});

test('it reads everyday values itself', () => {
  for (const line of EVERYDAY.flatMap((text) => [text, text.toUpperCase()])) {
    assert.ok(scan('request', get(line)) > 0);
    assert.notEqual(kernel.traits(), 0, line);
  }
});

test('line ends at every position of a block', () => {
  for (let length = 0; length < 200; length++) {
    const wire = get(`a: ${'x'.repeat(length)}\r\nb: `);
    assert.equal(scan('request', wire), wire.length);
    assert.equal(agreed('request', wire).messages[0].headers.length, 2);
  }
});

test('its index holds up to 255 fields, and names of up to 255 bytes', () => {
  for (const size of [1, 32, 33, 254, 255, 256, 257]) {
    const many = Array.from({ length: size }, (_, at) => [`${'n'.repeat(at % 70)}x`, `${at}`]);
    for (const pairs of [many, [['n'.repeat(size), '1']]]) {
      const wire = get(pairs.map((pair) => pair.join(': ')).join('\r\n'));
      assert.equal(scan('request', wire), size < 256 ? wire.length : 0);
      const heads = [];
      new RequestParser({ onHead: (head) => heads.push(head) }, { maxFields: 300 }).feed(
        bytes(wire + wire),
      );
      const { headers } = heads[1];
      assert.deepEqual([[...headers], headers.size], [pairs, pairs.length]);
      for (const [name] of pairs) {
        const values = pairs.filter((pair) => pair[0] === name).map((pair) => pair[1]);
        assert.deepEqual(headers.getAll(name.toUpperCase()), values);
        assert.equal(headers.has(name + 'n'.repeat(32)), false);
      }
    }
  }
});

test('what an earlier scan left in memory never completes a head', () => {
  for (const [kind, wire] of [
    ['request', get('Host: a')],
    ['response', 'HTTP/1.1 200 OK\r\nA: b\r\n\r\n'],
  ]) {
    for (let length = 1; length < wire.length; length++) {
      assert.equal(scan(kind, wire), wire.length);
      assert.equal(scan(kind, wire.slice(0, length)), 0);
    }
  }
});

test('it takes heads of up to 64 KiB, and pipelined heads wherever its window ends', () => {
  const sized = (length) => get(`a: ${'x'.repeat(length - 23)}`);
  for (const length of [4095, 4096, 4097, 20_000, 65_536])
    assert.equal(scan('request', sized(length) + get('a:')), length);
  assert.equal(scan('request', sized(65_537)), 0);
  for (const [kind, second] of [
    ['request', get('Host: a')],
    ['response', 'HTTP/1.1 204 OK\r\nA: b\r\n\r\n'],
  ]) {
    for (let start = 4096 - second.length; start <= 4096; start++) {
      const input = bytes(sized(start) + second);
      kernel.forgetInput();
      assert.equal(kernel.scan(input, 0, true), start);
      assert.equal(kernel.scan(input, start, kind === 'request'), second.length);
      assert.ok(kernel.indexAndHead(start, second.length).endsWith(second));
    }
  }
});

/** How many bytes a parser copies while it is fed `pieces`, and how many messages it finds. */
function copying(pieces) {
  const seen = { copied: 0, messages: 0 };
  const inputs = pieces.map(bytes);
  const parser = new RequestParser({ onHead() {}, onEnd: () => seen.messages++ });
  const { set } = Uint8Array.prototype;
  Uint8Array.prototype.set = function (source, offset) {
    seen.copied += source.length;
    set.call(this, source, offset);
  };
  try {
    for (const input of inputs) parser.feed(input);
  } finally {
    delete Uint8Array.prototype.set; // it was inherited
  }
  return seen;
}

test('copying is linear in the heads, and leaves a body alone', () => {
  const pipeline = get('Host: a').repeat(20_000);
  const large = get(`a: ${'x'.repeat(60_000)}`);
  const upload = get('Content-Length: 1000000') + 'x'.repeat(1_000_000);
  for (const [pieces, messages, most] of [
    [[pipeline], 20_000, 1.1 * pipeline.length],
    [large.split(''), 1, 3 * large.length],
    [[upload], 1, 4096],
  ]) {
    const seen = copying(pieces);
    assert.equal(seen.messages, messages);
    assert.ok(seen.copied > 0 && seen.copied <= most, `${seen.copied} bytes copied`);
  }
});

for (const [name, flags, prelude] of [
  ['without WebAssembly', ['--jitless'], ''],
  [
    'when the kernel does not compile',
    [],
    'WebAssembly.Module = function () { throw new WebAssembly.CompileError(); };',
  ],
]) {
  test(`the plain scanner serves alone ${name}`, async () => {
    const cases = Array.from({ length: 40 }, (_, seed) => {
      const kind = seed % 2 === 0 ? 'request' : 'response';
      return [kind, [validStream(new Random(seed), kind).wire]];
    });
    const program = `${prelude}
      const { kernel } = await import('../../../dist/bundle/internals.js');
      const { parse } = await import('./support.js');
      console.log(JSON.stringify([typeof kernel, ${JSON.stringify(cases)}.map((args) => parse(...args))]));`;
    const expected = ['undefined', cases.map((args) => parse(...args))];
    assert.equal((await runModule(flags, program)).trim(), JSON.stringify(expected));
  });
}

test.run();
