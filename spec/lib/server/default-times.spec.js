// The server's default times. A file of its own, since it moves the process's clock forward.

import { assert, fails, suite, until } from '../../support/harness.js';
import { requestText } from '../../support/raw-client.js';

const test = suite('server: default times');
const realNow = performance.now.bind(performance);
let skippedMs = 0;
// The library takes its clock from the prototype as it loads, out of reach of fake timers.
Object.getPrototypeOf(performance).now = () => realNow() + skippedMs;
const { socketPair } = await import('../../support/transports.js');
const { connected, hello } = await import('./support.js');

/** The short timeout wakes the library's clock, which then sees the later time. */
async function skip(ms) {
  const [socket] = await socketPair();
  const waiting = socket.read(undefined, { timeoutMs: 20 });
  skippedMs += ms;
  await fails(waiting, 'TIMEOUT');
  // Whatever the server has sent by now arrives before this answer does.
  await (await connected(hello)).client.ask('GET', '/');
}

test('a head has 30 s', async () => {
  const { client } = await connected(hello);
  // The first answer shows that the server has read the start of the second head.
  await client.send(`${requestText('GET', '/')}GET /`).reply();
  await skip(27_000);
  assert.deepEqual([client.text, client.ending], ['', undefined]);
  await skip(3000);
  await until(() => client.text, 2000);
  assert.equal((await client.reply()).status, 408);
});

test('an idle connection lives 75 s', async () => {
  const { client } = await connected(hello);
  await client.ask('GET', '/');
  await skip(72_000);
  assert.equal(client.ending, undefined);
  await skip(3000);
  await until(() => client.ending, 2000);
  assert.deepEqual([client.text, client.ending], ['', 'end']);
});

test.run();
