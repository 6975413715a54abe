// Lines and encodings, with the input cut at every offset.

import fc from 'fast-check';
import { assert, fails, suite, until } from '../../../support/harness.js';
import { fedSocket, MIB, socketPair } from '../../../support/transports.js';

const test = suite('lines');

async function linesOf(pieces, options) {
  const [socket, stream] = fedSocket();
  const lines = [];
  const reading = (async () => {
    for await (const line of socket.lines(options)) lines.push(line);
  })().catch((error) => lines.push(error.code));
  for (const piece of pieces) {
    await new Promise(setImmediate);
    stream.push(piece);
  }
  stream.push(null);
  await reading;
  return lines;
}

const hex = (text) => Buffer.from(text, 'hex');
const split = (maxBytes, encoding) => ({ maxBytes, overflow: 'split', encoding });
const cases = [
  ['ends at LF or CRLF', 'a\nb\r\n\r\n\nc\n', {}, ['a', 'b', '', '', 'c']],
  ['drops CR and NUL', 'a\rb\0c\r\r\n\0\n', {}, ['abc', '']],
  ['drops CR after lines with none', 'a\nb\nc\nd\ne\rf\r\ng\n', {}, [...'abcd', 'ef', 'g']],
  ['decodes ASCII bytes that mean more', 'a\n+AOk-\nb\n', { encoding: 'utf-7' }, [...'aéb']],
  ['returns an unterminated last line', 'a\nlast\r', {}, ['a', 'last']],
  ['has no line in an empty stream', '', {}, []],
  ['decodes after finding the end', 'é€𝄞\r\n', {}, ['é€𝄞']],
  ['replaces bytes that are not UTF-8', hex('61ff0a'), {}, ['a\ufffd']],
  ['allows maxBytes, not counting the ending', '1234\r\n1234', { maxBytes: 4 }, ['1234', '1234']],
  ['refuses one byte more', '12345\n', { maxBytes: 4 }, ['LIMIT_EXCEEDED']],
  ['splits a long line', '123456789\r\n1234\r\n', split(4), ['1234', '5678', '9', '1234']],
  ['splits between characters', 'a𝄞€é€\n', split(4), ['a', '𝄞', '€', 'é', '€']],
  ['cannot split one character', '𝄞\n', split(3), ['LIMIT_EXCEEDED']],
  ['splits between Shift JIS characters', hex('6193fa967b0a'), split(4, '932'), ['a日', '本']],
  ['reads windows-1252', hex('80e90a'), { encoding: 'windows-1252' }, ['€é']],
  ['reads latin1', hex('80e90a'), { encoding: 'latin1' }, ['\x80é']],
  ['reads code page 437', hex('820a'), { encoding: '437' }, ['é']],
  ['reads code page 28592', hex('b10a'), { encoding: '28592' }, ['ą']],
  ['reads code page 20866', hex('c10a'), { encoding: 'cp20866' }, ['а']],
  ['reads code page 65001', 'é\n', { encoding: '65001' }, ['é']],
];
for (const [name, wire, options, expected] of cases) {
  test(name, async () => {
    const bytes = Buffer.from(wire);
    for (let cut = 0; cut <= bytes.length; cut++) {
      const pieces = [bytes.subarray(0, cut), bytes.subarray(cut)];
      assert.deepEqual(await linesOf(pieces, options), expected, `cut at ${cut}`);
    }
    const single = [...bytes].map((byte) => Uint8Array.of(byte));
    assert.deepEqual(await linesOf(single, options), expected);
  });
}

test('many lines that are not ASCII decode as each would alone', async () => {
  const usual = fc.constantFrom('a', 'é', '値', '𝄞', '\u0a0a', '\ufeff', '\ufffd', '\n', '\r\n');
  const odd = fc.constantFrom('\r', '\0', hex('ff'), hex('e282'), hex('eda080'), 'x'.repeat(9000));
  const piece = fc.oneof({ weight: 2000, arbitrary: usual }, { weight: 1, arbitrary: odd });
  const pieces = fc.array(piece, { minLength: 300, maxLength: 9000, size: 'max' });
  const property = fc.asyncProperty(pieces, fc.nat(9000), async (pieces, cut) => {
    const bytes = Buffer.concat([...pieces, '\n'].map((piece) => Buffer.from(piece)));
    const expected = `${bytes}`
      .replace(/[\0\r]/g, '')
      .split('\n')
      .slice(0, -1);
    assert.deepEqual(await linesOf([bytes.subarray(0, cut), bytes.subarray(cut)]), expected);
  });
  await fc.assert(property, { seed: 5, numRuns: 40 });
});

test('other reads and encodings may come between lines that are not ASCII', async () => {
  const [socket, stream] = fedSocket();
  stream.push(Array.from({ length: 200 }, (_, n) => `é${n}\n`).join(''));
  assert.deepEqual([await socket.readLine(), await socket.readLine()], ['é0', 'é1']);
  assert.equal(await socket.readLine({ encoding: 'latin1' }), 'Ã©2');
  assert.equal(await socket.readLine(), 'é3');
  await socket.readExactly(2);
  assert.deepEqual([await socket.readLine(), await socket.readLine()], ['4', 'é5']);
});

test('1 MiB is the default limit, and a longer run stays readable', async () => {
  for (const read of [(socket) => socket.readLine(), (socket) => socket.readUntil('\n')]) {
    const [socket, stream] = fedSocket();
    stream.push(`${'x'.repeat(MIB)}\n${'y'.repeat(MIB + 1)}\n`);
    assert.equal((await read(socket)).length, MIB);
    await fails(read(socket), 'LIMIT_EXCEEDED', /1048576 bytes \(maxBytes\)/);
    assert.equal((await socket.readLine({ maxBytes: MIB + 1 })).length, MIB + 1);
  }
});

test('tryReadLine gives whole buffered lines only', async () => {
  const [socket, stream] = fedSocket();
  assert.equal(socket.tryReadLine(), undefined);
  stream.push('one\ntw');
  await until(() => socket.isReadable);
  assert.deepEqual([socket.tryReadLine(), socket.tryReadLine()], ['one', undefined]);
  assert.equal(socket.buffered, 2);
});

test('a change of encoding, or of the bytes, applies to lines already buffered', async () => {
  const [socket, stream] = fedSocket();
  stream.push(Buffer.concat([Buffer.from('a\nb\n'), hex('e90a')]));
  assert.equal(await socket.readLine(), 'a');
  await socket.consume((view) => view.write('c') - 1);
  assert.equal(await socket.readLine(), 'c');
  socket.encoding = '1252';
  assert.deepEqual([await socket.readLine(), socket.encoding], ['é', '1252']);
});

test('writeLine always ends in one CRLF', async () => {
  const [a, b] = await socketPair();
  for (const text of [undefined, '', 'a', 'b\r', 'c\n', 'd\r\n', 'e\0f\ng', 'é']) a.writeLine(text);
  for (const text of ['x\ny', 'x\ry', 'x\n\n', 'x\n\r', '\r\nx', 5]) {
    await fails(a.writeLine(text), 'INVALID_ARGUMENT');
  }
  await a.end();
  assert.equal(`${await b.readStream()}`, '\r\n\r\na\r\nb\r\nc\r\nd\r\ne\r\né\r\n');
});

test('text is written in the encoding, and never turned into question marks', async () => {
  const [a, b] = await socketPair({ encoding: 'shift_jis' }, { encoding: '932' });
  await Promise.all([a.writeLine('日本'), a.writeStream('日'), a.write('本、')]);
  await fails(a.write('é𝄞'), 'INVALID_ARGUMENT', /932 cannot encode/);
  assert.equal((await b.readExactly(6)).toString('hex'), '93fa967b0d0a');
  assert.equal((await b.readUntil('、')).toString('hex'), '93fa967b');
  a.encoding = 'latin1';
  await fails(a.write('€'), 'INVALID_ARGUMENT', /latin1/);
  await a.write('é');
  assert.deepEqual([...(await b.read())], [0xe9]);
});

test('line calls refuse UTF-16 by name, and other calls work in it', async () => {
  for (const encoding of ['utf-16le', '1201', 'utf-32']) {
    const [socket] = fedSocket({ encoding });
    await fails(socket.readLine(), 'INVALID_ARGUMENT', new RegExp(encoding));
    await fails(socket.writeLine('a'), 'INVALID_ARGUMENT', new RegExp(encoding));
  }
  const [a, b] = await socketPair({}, { encoding: '1200' });
  await a.write('a');
  assert.deepEqual([...(await b.read())], [0x61, 0]);
});

test('an unknown encoding is refused, and changes nothing', async () => {
  const [socket] = fedSocket();
  for (const name of ['klingon', '', '99999', 'constructor', '__proto__', 'base64', 'hex']) {
    await fails(() => Object.assign(socket, { encoding: name }), 'INVALID_ARGUMENT', /Unknown/);
  }
  assert.equal(socket.encoding, 'utf8');
});

test.run();
