import { MultipartParser } from 'wirelathe/parser';
import { assert, fails, suite } from '../../support/harness.js';
import { disposition, FORM, wireOf } from './support.js';

const test = suite('MultipartParser calls');
const WIRE = Buffer.from(wireOf([disposition('name="a"'), 'one']));
const ignore = { onPart() {}, onData() {} };

test('calls handlers as methods, with Buffers, also for a plain Uint8Array at an offset', () => {
  const recorder = {
    events: [],
    onPart(part) {
      this.events.push(part.headers.get('content-disposition'));
    },
    onData(view) {
      this.events.push(view.toString());
    },
    onPartEnd() {
      this.events.push('end');
    },
  };
  const parser = new MultipartParser(FORM, recorder);
  parser.feed(new Uint8Array([1, 2, 3, ...WIRE, 4]).subarray(3, -1));
  assert.deepEqual(recorder.events, ['form-data; name="a"', 'one', 'end']);
});

test('a handler that overwrites its view does not disturb the search', () => {
  let length = 0;
  const onData = (view) => {
    length += view.fill(0).length;
  };
  const parser = new MultipartParser(FORM, { ...ignore, onData });
  for (const byte of Buffer.from(wireOf([disposition('name=a'), '\r\n--fro.']))) {
    parser.feed(Buffer.of(byte));
  }
  parser.finish();
  assert.equal(length, 8);
});

test('after an error, every call throws it again', async () => {
  for (const [text, code] of [
    ['--frontier!', 'INVALID_BOUNDARY'],
    ['--front', 'UNEXPECTED_EOF'],
  ]) {
    const parser = new MultipartParser(FORM, ignore);
    const error = await fails(() => {
      parser.feed(Buffer.from(text));
      parser.finish();
    }, code);
    assert.equal(await fails(() => parser.feed(WIRE), code), error);
    assert.equal(await fails(() => parser.finish(), code), error);
  }
});

for (const handler of ['onPart', 'onData', 'onPartEnd']) {
  test(`a throw from ${handler} passes through, and fails the parser for good`, () => {
    const cause = new Error('disk on fire');
    const parser = new MultipartParser(FORM, {
      ...ignore,
      [handler]() {
        throw cause;
      },
    });
    for (const call of [() => parser.feed(WIRE), () => parser.finish()])
      assert.throws(call, (thrown) => thrown === cause);
  });
}

test('a parser refuses to be fed from its own handler', async () => {
  const parser = new MultipartParser(FORM, { ...ignore, onData: () => parser.feed(WIRE) });
  await fails(() => parser.feed(WIRE), 'INVALID_STATE', /own handlers/);
});

test('refuses missing handlers, and input that is not bytes', async () => {
  for (const handlers of [undefined, { onPart() {} }, { onData() {} }]) {
    await fails(() => new MultipartParser(FORM, handlers), 'INVALID_ARGUMENT', /onPart and onData/);
  }
  const parser = new MultipartParser(FORM, ignore);
  await fails(() => parser.feed('--frontier'), 'INVALID_ARGUMENT', /Uint8Array/);
  parser.feed(WIRE);
  parser.finish();
});

test('an async onData keeps its bytes, though the input is used again', async () => {
  const seen = [];
  const input = Buffer.from(WIRE);
  new MultipartParser(FORM, { ...ignore, onData: async (view) => seen.push(`${await view}`) }).feed(
    input,
  );
  await input.fill(0);
  assert.deepEqual(seen, ['one']);
});

test.run();
