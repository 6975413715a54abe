// The client's events on node:diagnostics_channel.

import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { assert, defer, fails, suite, until } from '../../../support/harness.js';
import { freePort } from '../../../support/programs.js';
import { reply, stall } from '../../../support/scripted-server.js';
import { http2Pair, OK, pair } from '../support.js';

const test = suite('client: diagnostics');

/** Collects the messages of one channel. */
function watch(name, onEvent = () => {}) {
  const events = [];
  const listener = (event) => {
    events.push(event);
    onEvent(event);
  };
  subscribe(`wirelathe:client:request:${name}`, listener);
  defer(() => unsubscribe(`wirelathe:client:request:${name}`, listener));
  return events;
}

test('each hop starts and ends once, and carries its own trace field', async () => {
  const moved = reply(307, 'x'.repeat(100_000), 'Location: /b');
  const { server, client } = await pair([moved, reply(404, 'none', 'X-A: 1')]);
  const starts = watch('start', (event) => event.setHeader('traceparent', `${starts.length}`));
  const ends = watch('end');
  await fails(client.postData('/a?q', 'body', { headers: { Traceparent: 'old' } }), 'HTTP_STATUS');
  assert.deepEqual(
    server.requests.map(({ headers }) => headers.traceparent),
    ['1', '2'],
  );
  assert.ok(ends.length === 2 && ends.every((event, at) => event === starts[at]));
  assert.deepEqual(
    ends.map(({ method, url, status, error }) => [method, url, status, error]),
    [
      ['POST', `${server.url}/a?q`, 307, undefined],
      ['POST', `${server.url}/b`, 404, undefined],
    ],
  );
  const { headers, responseHeaders, bodyBytes, durationMs } = ends[1];
  assert.deepEqual(
    [headers.get('Traceparent'), responseHeaders.get('x-a'), bodyBytes],
    ['2', '1', 4],
  );
  assert.ok(durationMs > 0);
});

test('the end has the error, wherever the request failed', async () => {
  const ends = watch('end');
  const cut = (_request, socket) => socket.end('HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nabc');
  const { client } = await pair([cut, stall], { maxConnections: 1 });
  await fails(client.request(`http://127.0.0.1:${await freePort()}`), 'CONNECTION_REFUSED');
  await fails(client.request('/'), 'UNEXPECTED_EOF');
  const silent = fails(client.request('/', { timeoutMs: 300 }), 'TIMEOUT');
  const queued = new AbortController();
  const canceled = fails(client.request('/', { signal: queued.signal }), 'CANCELED');
  queued.abort();
  await Promise.all([silent, canceled]);
  assert.deepEqual(
    ends.map(({ status, bodyBytes, error }) => [status, bodyBytes, error.code]),
    [
      [undefined, 0, 'CONNECTION_REFUSED'],
      [200, 3, 'UNEXPECTED_EOF'],
      [undefined, 0, 'CANCELED'],
      [undefined, 0, 'TIMEOUT'],
    ],
  );
});

test('HTTP/2 and fetch are reported too', async () => {
  const { client } = await http2Pair((stream, headers) => stream.end(headers.traceparent));
  watch('start', (event) => event.setHeader('Traceparent', 'id'));
  const ends = watch('end');
  assert.equal(await (await client.fetch('/')).text(), 'id');
  await until(() => ends.length === 1);
  assert.equal(ends[0].status, 200);
});

test('setHeader refuses framing fields, bad text and a late call', async () => {
  const { client } = await pair(OK);
  const checks = [];
  const starts = watch('start', (event) => {
    for (const [name, value] of [
      ['Content-Length', '1'],
      ['transfer-encoding', 'x'],
      ['A', '\n'],
    ]) {
      checks.push(fails(() => event.setHeader(name, value), 'INVALID_ARGUMENT'));
    }
  });
  await client.request('/');
  await Promise.all(checks);
  await fails(() => starts[0].setHeader('A', '1'), 'INVALID_STATE');
});

test('a request that a subscriber cancels is never sent', async () => {
  const { server, client } = await pair(OK);
  watch('start', () => client.cancel());
  const ends = watch('end');
  await fails(client.request('/'), 'CANCELED');
  assert.deepEqual([ends.length, ends[0].error.code, server.connections], [1, 'CANCELED', 0]);
});

test.run();
