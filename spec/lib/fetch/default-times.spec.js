// The default times of both fetches. A file of its own, since it moves the process's clock forward.

import net from 'node:net';
import { assert, fails, sleep, suite, until } from '../../support/harness.js';
import { listening, reply, scripted, stall } from '../../support/scripted-server.js';

const test = suite('fetch: default times');
const realNow = performance.now.bind(performance);
let skippedMs = 0;
// The library takes its clock from the prototype as it loads, out of reach of fake timers.
Object.getPrototypeOf(performance).now = () => realNow() + skippedMs;
const { socketPair } = await import('../../support/transports.js');
const { newClient } = await import('../client/support.js');
const { fetch } = await import('wirelathe/fetch');

const OPEN = 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n';

/** The short timeout wakes the library's clock, which then sees the later time. */
async function skip(ms) {
  const [socket] = await socketPair();
  const waiting = socket.read(undefined, { timeoutMs: 20 });
  skippedMs += ms;
  await fails(waiting, 'TIMEOUT');
}

/** Asserts that each `[promise, code]` waits for about `ms`, and then fails with that cause. */
async function timeOut(ms, ...waits) {
  const codes = waits.map(([promise]) => promise.catch(({ cause }) => cause.code));
  await sleep(50);
  await skip(ms - 4000);
  assert.equal(await Promise.race([...codes, sleep(50, 'waiting')]), 'waiting');
  await skip(4000);
  // A timeout that is noticed late gets one more second.
  await skip(1100);
  const all = await Promise.race([Promise.all(codes), sleep(2000, 'waiting', { ref: false })]);
  assert.deepEqual(
    all,
    waits.map(([, code]) => code),
  );
}

test('a head and a body each have 300 s of silence', async () => {
  const { url, requests } = await scripted(({ target }) => (target === '/open' ? OPEN : stall()));
  const client = newClient();
  const open = [await fetch(`${url}/open`), await client.fetch(`${url}/open`)];
  const heads = [fetch(url), client.fetch(url)];
  await until(() => requests.length === 4);
  await timeOut(
    300_000,
    [heads[0], 'UND_ERR_HEADERS_TIMEOUT'],
    [heads[1], 'TIMEOUT'],
    [open[0].text(), 'UND_ERR_BODY_TIMEOUT'],
    [open[1].text(), 'TIMEOUT'],
  );
});

test('a handshake has 10 s, unless the client has a timeoutMs, which bounds its other waits too', async () => {
  const server = await listening(net.createServer(), 'https');
  const patient = newClient({ timeoutMs: 30_000 }).fetch(server.url);
  const silent = newClient({ timeoutMs: 10_000 }).fetch((await scripted(stall)).url);
  const calls = [fetch(server.url), newClient().fetch(server.url)];
  await until(() => server.connections === 3);
  await timeOut(
    10_000,
    [calls[0], 'UND_ERR_CONNECT_TIMEOUT'],
    [calls[1], 'TIMEOUT'],
    [silent, 'TIMEOUT'],
  );
  await timeOut(19_000, [patient, 'TIMEOUT']);
});

test("a connection idles for 4 s, or for as long as the server's hint allows", async () => {
  const plain = await scripted(() => reply(200));
  const hinting = await scripted(() => reply(200, '', 'Keep-Alive: timeout=72'));
  const counts = [];
  for (const ms of [0, 5000, 60_000, 72_000]) {
    await skip(ms);
    await Promise.all([fetch(plain.url), fetch(hinting.url)]);
    counts.push(`${plain.connections} ${hinting.connections}`);
  }
  assert.deepEqual(counts, ['1 1', '2 1', '3 1', '4 2']);
});

test.run();
