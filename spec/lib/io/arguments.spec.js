// Bytes in any container, field values that are not strings, and options that nobody knows.

import { setImmediate } from 'node:timers/promises';
import { runInNewContext } from 'node:vm';
import { Form, RequestParser, serializeRequestHead } from 'wirelathe';
import { inChild } from '../../support/child.js';
import { assert, defer, fails, suite } from '../../support/harness.js';

const test = suite('arguments');

const contentOf = async (source) => {
  const form = new Form({ boundary: 'b' }).data('a', source);
  const bytes = await form.toBuffer();
  assert.equal((await form.length()) ?? bytes.length, bytes.length);
  return bytes.subarray(bytes.indexOf('\r\n\r\n') + 4, -'\r\n--b--\r\n'.length).toString('hex');
};

test('an ArrayBuffer or any view of one is bytes, of any realm', async () => {
  const make = `(() => {
    const { buffer } = Uint8Array.of(1, 2, 3, 4, 5, 6);
    const shared = new SharedArrayBuffer(4);
    new Uint8Array(shared).set([3, 4, 5, 6]);
    return [buffer.slice(2), shared, new Uint16Array(buffer, 2), new DataView(buffer, 2)];
  })()`;
  for (const bytes of [...runInNewContext(make), ...new Function(`return ${make}`)()]) {
    assert.equal(await contentOf(bytes), '03040506');
    const stream = async function* () {
      yield bytes;
    };
    assert.equal(await contentOf(stream), '03040506');
  }
  assert.equal((await contentOf(new Float64Array(20_000))).length, 2 * 160_000);
});

test('a message about a wrong value shows its type', async () => {
  const limit = (maxFields) => () => new RequestParser({ onHead() {} }, { maxFields });
  const cases = [
    [limit('3000'), /not the string "3000"$/],
    [limit('x'.repeat(99)), /not a string$/],
    [limit(-1), /not -1$/],
    [limit(5n), /not a bigint$/],
    [limit([5]), /not an Array$/],
    [limit(Object.create(null)), /not an object$/],
    [() => new Form().data('a', Promise.resolve('')), /not a Promise$/],
    [() => new Form().field('a', null), /not null$/],
  ];
  for (const [call, message] of cases) await fails(call, 'INVALID_ARGUMENT', message);
});

test('a field value is left out if undefined, and sent as text if it has some', async () => {
  const lines = (headers) =>
    serializeRequestHead({ method: 'GET', target: '/', headers }).split('\r\n').slice(1, -2);
  const given = {
    A: undefined,
    B: true,
    C: new URL('http://a/é'),
    D: [1n, undefined, new Date(0)],
  };
  const sent = ['B: true', 'C: http://a/%C3%A9', 'D: 1', 'D: Thu, 01 Jan 1970 00:00:00 GMT'];
  assert.deepEqual(lines(given), sent);
  assert.deepEqual(lines(new Map(Object.entries(given))), sent);
  assert.deepEqual(lines({ A: { toString: () => 'id' } }), ['A: id']);
  const textless = [{}, Object.create(null), Promise.resolve(), () => 1, new Date(Number.NaN)];
  for (const A of [...textless, [['a']], Uint8Array.of(1), { toString: () => 'a\r\nB: 1' }]) {
    await fails(() => lines({ A }), 'INVALID_ARGUMENT', /value of A/);
  }
});

test('an unknown option gives one warning, with the nearest real one', async () => {
  const warnings = [];
  const listeners = process.listeners('warning');
  process.removeAllListeners('warning').on('warning', ({ message }) => warnings.push(message));
  defer(() => {
    process.removeAllListeners('warning');
    for (const listener of listeners) process.on('warning', listener);
  });
  const options = { fileName: 'a', type: 'a/b', sise: 1, unset: undefined, filename: 'b' };
  for (let count = 0; count < 3; count++) new Form().data('a', 'x', options);
  await setImmediate();
  assert.deepEqual(warnings, [
    'form.data ignores the unknown option "fileName". The nearest is "filename".',
    'form.data ignores the unknown option "type". The nearest is "contentType".',
    'form.data ignores the unknown option "sise". The nearest is "size".',
  ]);
  new Form().data('a', 'x', Object.fromEntries(Array.from({ length: 999 }, (_, n) => [n, n])));
  await setImmediate();
  assert.equal(warnings.length, 32);
});

test('every parser warns of a misspelt option, and toDuplex does', async () => {
  const work = async ({ RequestParser, ResponseParser, MultipartParser, Socket, net, say }) => {
    process.removeAllListeners('warning').on('warning', ({ message }) => say(message));
    const handlers = { onHead() {}, onPart() {}, onData() {} };
    new RequestParser(handlers, { maxHeaderBytes: 1 });
    new ResponseParser(handlers, { lenint: true });
    new MultipartParser('multipart/form-data; boundary=b', handlers, { maxPart: 1 });
    Socket.from(new net.Socket()).toDuplex({ halfOpen: false });
  };
  const { heard } = inChild(work);
  assert.match(await heard(), /^RequestParser .*"maxHeaderBytes".*"maxHeadBytes"/);
  assert.match(await heard(), /^ResponseParser .*"lenint".*"lenient"/);
  assert.match(await heard(), /^MultipartParser .*"maxPart".*"maxParts"/);
  assert.match(await heard(), /^toDuplex .*"halfOpen".*"allowHalfOpen"/);
});

test.run();
