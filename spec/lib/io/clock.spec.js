// The clock behind every timeout, and signals that many calls share.

import { getEventListeners } from 'node:events';
import fc from 'fast-check';
import { now, Timer } from '../../../dist/bundle/internals.js';
import { assert, fails, sleep, suite, until } from '../../support/harness.js';
import { fedSocket, rawPair } from '../../support/transports.js';

const test = suite('clock');

test('after any mix of start, suspend and stop, each armed timer fires once, never early', async () => {
  const action = fc.oneof(fc.integer({ min: 1, max: 40 }), fc.constantFrom('suspend', 'stop', 1e9));
  const steps = fc.sample(fc.tuple(fc.nat(399), action), { seed: 5, numRuns: 3000 });
  const probes = Array.from({ length: 400 }, () => {
    const probe = { due: Infinity, fired: [], onTimeout: () => probe.fired.push(now()) };
    return Object.assign(probe, { timer: new Timer(probe) });
  });
  for (const [index, step] of steps) {
    const probe = probes[index];
    probe.due = step <= 40 ? now() + step : Infinity;
    if (typeof step === 'string') probe.timer[step]();
    else probe.timer.start(step);
  }
  await until(() => probes.every(({ due, fired }) => due === Infinity || fired.length > 0));
  await sleep(50);
  for (const { due, fired, timer } of probes) {
    assert.equal(fired.length, due === Infinity ? 0 : 1);
    assert.ok(fired.every((at) => at >= due));
    timer.stop();
  }
});

test('a timer may start itself again from its callback', async () => {
  let count = 0;
  const timer = new Timer({ onTimeout: () => ++count < 3 && timer.start(1) });
  timer.start(1);
  await until(() => count === 3);
});

test('a timeout beyond the range of setTimeout does not fire at once', async () => {
  const [socket, stream] = fedSocket();
  const reading = socket.read(1, { timeoutMs: 2 ** 40 });
  await sleep(10);
  stream.push('x');
  assert.equal(`${await reading}`, 'x');
});

test('bytes that arrived while the loop was blocked are not silence', async () => {
  const [socket, peer] = await rawPair();
  await new Promise(setImmediate);
  const reading = socket.read(1, { timeoutMs: 5 });
  peer.write('x');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30);
  assert.equal(`${await reading}`, 'x');
});

test('any number of calls put one listener on a signal, and none is left', async () => {
  const controller = new AbortController();
  const { signal } = controller;
  const fed = Array.from({ length: 50 }, () => fedSocket());
  const reads = fed.map(([socket]) => socket.read(1, { signal }));
  assert.equal(getEventListeners(signal, 'abort').length, 1);
  fed[0][1].push('x');
  await reads.shift();
  controller.abort();
  await Promise.all(reads.map((read) => fails(read, 'CANCELED')));
  assert.equal(getEventListeners(signal, 'abort').length, 0);
});

test.run();
