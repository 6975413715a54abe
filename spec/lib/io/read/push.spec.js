// Push mode, above all with sinks that call back into their socket.

import { assert, defer, fails, sleep, suite, until } from '../../../support/harness.js';
import { fedSocket, socketPair } from '../../../support/transports.js';

const test = suite('push mode');

/** Runs `body` with the bytes buffered before `consume`, and with them arriving after it. */
function bothWays(name, body) {
  for (const isBuffered of [true, false]) {
    test(`${name} (${isBuffered ? 'buffered' : 'arriving'})`, async () => {
      const [socket, stream] = fedSocket({ timeoutMs: 2000 });
      await sleep(1);
      if (isBuffered) stream.push('one\ntwo\n');
      else setImmediate(() => stream.push('one\ntwo\n'));
      await body(socket, stream);
    });
  }
}

bothWays('a sink that throws fails its own call, and takes nothing', async (socket) => {
  const cause = new Error('oops');
  const throwing = socket.consume(() => {
    throw cause;
  });
  assert.equal((await fails(throwing, 'CALLBACK', /The sink threw: oops/)).cause, cause);
  for (const count of [undefined, -1, 1.5, 99, Promise.resolve(1)]) {
    await fails(
      socket.consume(() => count),
      'INVALID_ARGUMENT',
      /how many bytes/,
    );
  }
  assert.equal(await socket.readLine(), 'one');
});

const nextReads = {
  readLine: (socket) => socket.readLine(),
  readExactly: (socket) => socket.readExactly(3),
  consume: (socket) =>
    new Promise((resolve) => socket.consume((view) => resolve(view.toString('utf8', 0, 3)) ?? 3)),
};
for (const [name, read] of Object.entries(nextReads)) {
  bothWays(
    `a sink may stop and start ${name}, which sees what it leaves`,
    async (socket, stream) => {
      let next;
      await socket.consume(() => {
        socket.stopConsuming();
        stream.push('three\n');
        next = read(socket);
        return 4;
      });
      assert.equal(`${await next}`, 'two');
      stream.push(null);
      assert.match(`${await socket.readStream()}`, /^\n?three\n$/);
    },
  );
}

bothWays('a sink that starts a read and then throws does not fail that read', async (socket) => {
  let next;
  const throwing = socket.consume(() => {
    socket.stopConsuming();
    next = socket.readLine();
    throw new Error('oops');
  });
  await fails(throwing, 'CALLBACK');
  assert.equal(await next, 'one');
});

bothWays('a read from a sink that has not stopped is BUSY', async (socket) => {
  let next;
  await socket.consume(() => {
    next = fails(socket.read(), 'BUSY');
    return 0;
  });
  await next;
});

bothWays('a sink may stop after taking everything', async (socket, stream) => {
  await socket.consume((view) => socket.stopConsuming() ?? view.length);
  stream.push('more');
  assert.equal(`${await socket.read()}`, 'more');
});

bothWays('a sink may cancel or abort, and its count still holds', async (socket) => {
  await fails(
    socket.consume(() => socket.cancel() ?? 2),
    'CANCELED',
  );
  const controller = new AbortController();
  const aborting = (view) => controller.abort() ?? view.length;
  assert.equal(await socket.readLine(), 'e');
  await fails(socket.consume(aborting, { signal: controller.signal }), 'CANCELED');
  assert.equal(socket.buffered, 0);
});

for (const call of ['close', 'destroy']) {
  bothWays(`a sink may ${call} its socket`, async (socket) => {
    await fails(
      socket.consume(() => (socket[call]() ? 1 : 2)),
      'CLOSED',
    );
    assert.equal(socket.buffered, 0);
    await socket.closed;
  });
}

bothWays('ends with the stream, after the last byte', async (socket, stream) => {
  let text = '';
  await socket.consume((view) => {
    if (text === '') stream.push(null);
    text += view;
    assert.equal(socket.ended, false);
    return view.length;
  });
  assert.deepEqual([text, socket.ended], ['one\ntwo\n', true]);
});

bothWays('ends with an error or a timeout, after the last byte', async (socket, stream) => {
  const takeAll = (view) => view.length;
  await fails(socket.consume(takeAll, { timeoutMs: 30 }), 'TIMEOUT');
  assert.equal(socket.buffered, 0);
  const consuming = socket.consume(takeAll);
  stream.destroy(new Error('cable cut'));
  await fails(consuming, 'NETWORK', /cable cut while reading from the peer/);
});

for (const length of [10, 300_000]) {
  test(`a loop that declines half of ${length} bytes lets the other half in`, async () => {
    const [socket, peer] = await socketPair();
    peer.write(Buffer.alloc(length / 2));
    setTimeout(() => peer.write(Buffer.alloc(length / 2)), 50);
    const started = performance.now();
    let [offers, isWhole] = [0, false];
    while (!isWhole) {
      await socket.consume((view) => {
        offers++;
        isWhole = view.length === length;
        return 0;
      });
    }
    assert.ok(offers < performance.now() - started + 100, `it spun: ${offers} offers`);
  });
}

test('bytes that were declined again and again still reach the next sink', async () => {
  for (const hasEnded of [false, true]) {
    const [socket, stream] = fedSocket();
    stream.push('half');
    if (hasEnded) stream.push(null);
    let hasTurned = false;
    await until(() => socket.buffered === 4);
    setImmediate(() => {
      hasTurned = true;
    });
    for (let times = 0; times < 5; times++) await socket.consume(() => 0);
    let text;
    await socket.consume((view) => {
      text = `${view}`;
      return 1;
    });
    assert.deepEqual([text, hasTurned, `${await socket.read()}`], ['half', true, 'alf']);
  }
});

test('the rest of a declined message is offered before the error that follows it', async () => {
  const [socket, stream] = fedSocket();
  stream.push('ha');
  await until(() => socket.buffered === 2);
  for (let times = 0; times < 3; times++) await socket.consume(() => 0);
  stream.push('lf');
  stream.destroy(new Error('cable cut'));
  await socket.closed;
  await fails(
    socket.consume((view) => view.length),
    'NETWORK',
  );
  assert.equal(socket.buffered, 0);
});

test('a sink that takes nothing between other reads is never kept waiting', async () => {
  const [socket, stream] = fedSocket();
  stream.push('line\n'.repeat(5));
  await until(() => socket.buffered > 0);
  let offers = 0;
  for (let lines = 1; lines <= 5; lines++) {
    socket.consume(() => offers++ * 0);
    assert.deepEqual([offers, socket.tryReadLine()], [lines, 'line']);
  }
});

test('stopConsuming leaves any other read alone', async () => {
  const [socket, stream] = fedSocket();
  const reading = socket.readLine();
  socket.stopConsuming();
  stream.push('line\n');
  assert.equal(await reading, 'line');
});

test('a Buffer that was read is not changed by later bytes, nor they by it', async () => {
  const [socket, stream] = fedSocket();
  for (const piece of ['ab', 'c', 'd', 'e']) stream.push(piece);
  await until(() => socket.buffered === 5);
  (await socket.peek()).fill('!');
  const first = await socket.read(2);
  stream.push('fg');
  assert.equal(`${first}`, 'ab');
  first.fill('!');
  assert.equal(`${await socket.readExactly(5)}`, 'cdefg');
});

test('any typed array or ArrayBuffer stands for its bytes', async () => {
  const [socket, stream] = fedSocket();
  stream.push('one--two--abcdef');
  const dashes = Uint16Array.of(0x2d2d);
  assert.equal(`${await socket.readUntil(dashes)}`, 'one');
  assert.equal(`${await socket.readUntil(dashes.buffer)}`, 'two');
  const words = new Uint16Array(3);
  assert.equal(await socket.readInto(words.subarray(1)), 4);
  assert.equal(await socket.readInto(words.buffer), 2);
  assert.equal(`${Buffer.from(words.buffer)}`, 'efabcd');
});

test('a misspelt option is warned of once, and the call goes on', async () => {
  const warnings = [];
  const note = ({ message }) => warnings.push(message.match(/"\w+"/g).join(' '));
  process.on('warning', note);
  defer(() => process.off('warning', note));
  const [socket, stream] = fedSocket();
  stream.push('a\nb\ncdefg');
  stream.push(null);
  await socket.readLine({ max: 5 });
  await socket.readLine({ max: 5 });
  await socket.read(1, { timeout: 5 });
  await socket.readFrame(() => 1, { maxSize: 5 });
  await socket.readStream({ exact: 1 });
  await until(() => warnings.length >= 4);
  const expected = [
    '"max" "maxBytes"',
    '"timeout" "timeoutMs"',
    '"maxSize" "maxBytes"',
    '"exact" "exactly"',
  ];
  assert.deepEqual(warnings, expected);
});

test('bad arguments are refused, and read nothing', async () => {
  const [socket, stream] = fedSocket();
  stream.push('kept');
  for (const call of [
    () => socket.read(0),
    () => socket.read(-1),
    () => socket.read(1, { timeoutMs: 0 }),
    () => socket.read(1, { signal: {} }),
    () => socket.readInto(new Uint8Array(0)),
    () => socket.readInto([0]),
    () => socket.readExactly(1.5),
    () => socket.readExactly(2 ** 60),
    () => socket.readUntil(''),
    () => socket.readLine({ maxBytes: Number.NaN }),
    () => socket.readLine({ overflow: 'wrap' }),
    () => socket.readStream({ onProgress: true }),
    () => socket.storeStream(undefined),
    () => socket.consume('sink'),
    () => Object.assign(socket, { timeoutMs: 0 }),
  ]) {
    await fails(call, 'INVALID_ARGUMENT');
  }
  assert.equal((await socket.readExactly(0)).length, 0);
  assert.equal(`${await socket.read()}`, 'kept');
});

test.run();
