// The default times of wirelathe/node. A file of its own, since it stops the process's clock.

import { once } from 'node:events';
import { promisify } from 'node:util';
import { assert, fails, suite, until } from '../../support/harness.js';

const test = suite('createServer: default times');
let time = performance.now();
// The library takes its clock from the prototype as it loads, out of reach of fake timers.
Object.getPrototypeOf(performance).now = () => time;
const { createServer } = await import('wirelathe/node');
const { requestText } = await import('../../support/raw-client.js');
const { socketPair } = await import('../../support/transports.js');
const { listening, peer } = await import('./support.js');

/** The short timeout wakes the library's clock, which then sees the later time. */
async function skip(ms) {
  const [socket] = await socketPair();
  const creeping = setInterval(() => time++, 5);
  const waiting = socket.read(undefined, { timeoutMs: 1 });
  time += ms;
  await fails(waiting, 'TIMEOUT').finally(() => clearInterval(creeping));
}

test('bytes that nobody wants are read for 5 s, and no longer', async () => {
  const { server, port } = await listening(createServer((_req, res) => res.end('hello')));
  const [answered, refused] = [await peer(port), await peer(port)];
  answered.send(requestText('PUT', '/', { 'Content-Length': 1e9 }));
  refused.send('nonsense\r\n');
  server.on('clientError', () => {});
  await Promise.all([answered.sees('hello'), once(server, 'clientError')]);
  for (const ms of [2400, 2400]) {
    await skip(ms);
    await Promise.all([answered.send('x'), refused.send('x')]);
  }
  assert.equal(await promisify(server.getConnections).call(server), 2);
  assert.deepEqual([answered.ending, refused.ending], [undefined, undefined]);
  await skip(200);
  await until(() => answered.ending && refused.ending);
});

test.run();
