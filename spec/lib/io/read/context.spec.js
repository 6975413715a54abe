// The functions given to a read run in that read's context, whoever makes the bytes arrive.

import { AsyncLocalStorage } from 'node:async_hooks';
import { assert, sleep, suite } from '../../../support/harness.js';
import { fedSocket } from '../../../support/transports.js';

const test = suite('the context of reads');
const store = new AsyncLocalStorage();

/** Each calls `note` from every function that it gives. */
const reads = {
  consume: (socket, note) => socket.consume((view) => note() ?? view.length),
  readFrame: (socket, note) => socket.readFrame((bytes) => note() ?? bytes[1]),
  frames: (socket, note) => socket.frames((bytes) => note() ?? bytes[1]).next(),
  consumeFrames: (socket, note) => socket.consumeFrames((bytes) => note() ?? bytes[1], note),
  readStream: (socket, note) => socket.readStream({ onProgress: note }),
};
for (const [name, read] of Object.entries(reads)) {
  test(name, async () => {
    const [socket, stream] = store.run('opener', fedSocket);
    await sleep(1);
    const seen = [];
    const reading = store.run('reader', read, socket, () => void seen.push(store.getStore()));
    for (const piece of ['a', '\x03', 'b', null]) store.run('sender', () => stream.push(piece));
    await reading;
    assert.ok(seen.length > 1);
    assert.deepEqual([...new Set(seen)], ['reader']);
  });
}

test('iterators work when the global Promise is not that of async functions', async () => {
  const [socket, stream] = fedSocket();
  const chunks = socket[Symbol.asyncIterator]();
  const native = Promise;
  globalThis.Promise = class extends native {};
  let next;
  try {
    next = chunks.next();
  } finally {
    globalThis.Promise = native;
  }
  stream.push('text');
  assert.equal(`${(await next).value}`, 'text');
});

test.run();
