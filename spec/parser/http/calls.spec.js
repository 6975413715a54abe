// How a parser is driven: pausing, upgrades, failure, ownership of bytes, and re-entrancy.

import { RequestParser, ResponseParser } from 'wirelathe/parser';
import { Random } from '../../fuzz/random.js';
import { assert, suite } from '../../support/harness.js';
import { validStream } from './generate.js';
import { bytes, parse, Recorder, thrownBy } from './support.js';

const test = suite('parser calls');
const NOTHING = Buffer.alloc(0);
const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';
const PUT = 'PUT / HTTP/1.1\r\nContent-Length: 2\r\n\r\n';
const CHUNKED = 'PUT / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n';
const UPGRADE = 'GET / HTTP/1.1\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n';
const HANDLERS = ['onHead', 'onBody', 'onEnd'];

/** A parser that records, and calls `after(handlerName, parser)` at the end of each handler. */
function watched(after, Parser = RequestParser) {
  const recorder = new Recorder();
  for (const name of HANDLERS) {
    recorder[name] = function (argument) {
      Recorder.prototype[name].call(this, argument);
      after(name, parser);
    };
  }
  const parser = new Parser(recorder);
  return { parser, messages: recorder.messages };
}

test('a pause returns straight after its handler, and a resume goes on, even with no bytes', () => {
  const calls = [];
  const { parser } = watched((name) => {
    calls.push(name);
    parser.pause();
  });
  const steps = [
    ['onHead', PUT],
    ['onBody', 'hi'],
    ['onEnd', ''],
    ['onHead', CHUNKED],
    ['onBody', '1\r\na'],
    ['onBody', '\r\n1\r\nb'],
    ['onEnd', '\r\n0\r\nA: 1\r\n\r\n'],
    ['onHead', GET],
    ['onEnd', ''],
  ];
  let rest = bytes(steps.map(([, text]) => text).join(''));
  for (const [name, text] of steps) {
    assert.equal(parser.feed(rest), text.length);
    rest = rest.subarray(text.length);
    assert.equal(parser.feed(rest), 0, 'still paused');
    assert.deepEqual(calls.splice(0), [name]);
    parser.resume();
  }
  assert.equal(parser.idle, true);
});

test('pauses at random change nothing', () => {
  for (let seed = 0; seed < 300; seed++) {
    const random = new Random(seed);
    const { wire } = validStream(random, 'response');
    const { parser, messages } = watched(() => random.oneIn(2) && parser.pause(), ResponseParser);
    for (const piece of random.cut(wire)) {
      for (let rest = bytes(piece); rest.length > 0; parser.resume())
        rest = rest.subarray(parser.feed(rest));
    }
    parser.finish();
    assert.deepEqual(messages, parse('response', [wire]).messages, `seed ${seed}`);
  }
});

test('finish reports an end that a pause held back, once', () => {
  const calls = [];
  const { parser } = watched((name) => {
    calls.push(name);
    parser.pause();
  });
  parser.feed(bytes(GET));
  assert.equal(parser.idle, false);
  parser.finish();
  parser.finish();
  assert.deepEqual(calls, ['onHead', 'onEnd']);
  assert.equal(parser.feed(NOTHING), 0);
  assert.match(thrownBy(() => parser.feed(bytes(GET)), 'INVALID_STATE').message, /after finish/);
});

test('an upgrade stops the parser until resume declines it', () => {
  const seen = [];
  const { parser, messages } = watched(() => seen.push(parser.upgraded));
  assert.equal(parser.feed(bytes(UPGRADE + GET)), UPGRADE.length);
  assert.deepEqual(seen, [false, true]);
  assert.equal(parser.feed(bytes(GET)), 0);
  parser.resume();
  assert.equal(parser.feed(bytes(GET + GET)), 2 * GET.length);
  assert.deepEqual([messages.length, parser.upgraded], [3, false]);
});

test('onEnd can decline an upgrade, and an earlier resume does not', () => {
  for (const [when, consumed] of [
    ['onEnd', UPGRADE + GET],
    ['onHead', UPGRADE],
  ]) {
    const { parser } = watched((name) => name === when && parser.resume());
    assert.equal(parser.feed(bytes(UPGRADE + GET)), consumed.length);
  }
});

test('idle holds only between messages', () => {
  const parser = new RequestParser({ onHead() {} });
  const steps = [
    ['', true],
    ['\r', false],
    ['\n', true],
    ['P', false],
    [PUT.slice(1), false],
    ['hi', true],
    [CHUNKED, false],
    ['0\r\n', false],
    ['\r\n', true],
  ];
  for (const [text, idle] of steps) {
    parser.feed(bytes(text));
    assert.equal(parser.idle, idle, JSON.stringify(text));
  }
});

test('a failure is thrown again by every later call', () => {
  for (const fail of [(parser) => parser.feed(bytes('\0')), (parser) => parser.finish()]) {
    const parser = new RequestParser({ onHead: assert.fail });
    parser.feed(bytes('GE'));
    const errors = new Set();
    for (const call of [
      () => fail(parser),
      () => parser.feed(bytes(GET)),
      () => parser.feed(NOTHING),
      () => parser.finish(),
    ]) {
      assert.throws(call, (error) => errors.add(error) && error.name === 'ParseError');
      parser.resume();
    }
    assert.equal(errors.size, 1);
  }
});

for (const handler of HANDLERS) {
  test(`what ${handler} throws passes unchanged, and fails the parser`, () => {
    for (const thrown of [new RangeError('mine'), undefined]) {
      const { parser } = watched((name) => {
        if (name === handler) throw thrown;
      });
      for (const text of [`${PUT}hi`, GET])
        assert.throws(
          () => parser.feed(bytes(text)),
          (error) => error === thrown,
        );
    }
  });
}

test('a parser cannot be fed or finished from its own handlers', () => {
  const { parser, messages } = watched(() => {
    thrownBy(() => parser.feed(bytes(GET)), 'INVALID_STATE');
    thrownBy(() => parser.finish(), 'INVALID_STATE');
  });
  parser.feed(bytes(`${PUT}hi${GET}`));
  assert.deepEqual(
    messages.map(({ method }) => method),
    ['PUT', 'GET'],
  );
});

test('another parser can be fed from any handler, and may fail there', () => {
  for (let seed = 0; seed < 300; seed++) {
    const random = new Random(seed);
    const outer = validStream(random, 'request').wire;
    const kind = random.pick(['request', 'response']);
    const inner = validStream(random, kind).wire + random.pick(['', '\0']);
    const alone = parse(kind, [inner]);
    const { parser, messages } = watched(() => assert.deepEqual(parse(kind, [inner]), alone));
    parser.feed(bytes(outer));
    assert.deepEqual(messages, parse('request', [outer]).messages, `seed ${seed}`);
  }
});

test('the heads of a parser fed from a handler never stand in for those that follow', () => {
  const two = (target) => `GET ${target} HTTP/1.1\r\n\r\n`.repeat(2);
  // The second head is left unread, so it is still whole in the kernel's memory.
  const { parser, messages } = watched(() => {
    const paused = watched(() => paused.parser.pause());
    paused.parser.feed(bytes(two('/inner')));
  });
  parser.feed(bytes(two('/outer')));
  assert.deepEqual(
    messages.map(({ target }) => target),
    ['/outer', '/outer'],
  );
});

test('heads and trailers outlive the bytes that were fed', () => {
  const kept = [];
  const keep = (value) => kept.push(value);
  const parser = new RequestParser({ onHead: (head) => keep(head.headers), onEnd: keep });
  const shared = Buffer.alloc(200);
  for (const id of ['1', '2']) {
    const wire = `${CHUNKED.slice(0, -2)}Id: h${id}\r\n\r\n0\r\nId: t${id}\r\n\r\n`;
    parser.feed(shared.subarray(0, shared.write(wire)));
  }
  shared.fill(0);
  assert.deepEqual(
    kept.map((fields) => fields.get('id')),
    ['h1', 't1', 'h2', 't2'],
  );
});

test('a body is a Buffer over the bytes that were fed, even of a plain Uint8Array', () => {
  for (const wire of [`${PUT}hi`, `${CHUNKED}2\r\nhi`]) {
    const input = Uint8Array.from(bytes(`...${wire}`)).subarray(3);
    const views = [];
    new RequestParser({ onHead() {}, onBody: (view) => views.push(view) }).feed(input);
    assert.deepEqual(views, [bytes('hi')]);
    assert.equal(views[0].buffer, input.buffer);
  }
});

test('wrong arguments are refused, and leave the parser usable', () => {
  thrownBy(() => new RequestParser(), 'INVALID_ARGUMENT');
  thrownBy(() => new ResponseParser({ onEnd() {} }), 'INVALID_ARGUMENT');
  const parser = new RequestParser({ onHead() {} });
  for (const wrong of [GET, undefined, [71]])
    thrownBy(() => parser.feed(wrong), 'INVALID_ARGUMENT');
  assert.equal(parser.feed(bytes(GET)), GET.length);
  thrownBy(() => new ResponseParser({ onHead() {} }).expect(), 'INVALID_ARGUMENT');
});

test('an async onBody keeps its bytes, though the input is used again', async () => {
  const seen = [];
  const onBody = async (view) => seen.push(`${await view}`);
  const input = bytes(`${PUT}ab${CHUNKED}1\r\nc\r\n1\r\nd\r\n0\r\n\r\n`);
  new RequestParser({ onHead() {}, onBody }).feed(input);
  await input.fill(0);
  assert.deepEqual(seen, ['ab', 'c', 'd']);
});

test("for fetch, only the mistakes that Node's fetch accepts are accepted", () => {
  const accepts = (head, options) => {
    try {
      return new ResponseParser({ onHead() {} }, options).feed(bytes(`${head}\r\n\r\n`)) > 0;
    } catch {
      return false;
    }
  };
  for (const [head, isAccepted] of [
    ['\r\n\nHTTP/1.1 200 OK', true],
    ['HTTP/1.1 200 O\x01K', true],
    ['HTTP/1.1 200 OK\r\nTransfer-Encoding:', true],
    ['HTTP/1.0 200 OK\r\nTransfer-Encoding: chunked', true],
    ['HTTP/1.0 200 OK\r\nTransfer-Encoding: chunked\r\nContent-Length: 2', false],
    ['HTTP/1.1 200 OK\r\nA: \x01', false],
  ]) {
    assert.deepEqual(
      [accepts(head), accepts(head, { likeFetch: true })],
      [false, isAccepted],
      head,
    );
  }
});

test.run();
