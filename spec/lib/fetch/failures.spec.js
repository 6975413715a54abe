// Aborts, lost connections and refusals under wirelathe/fetch, beside Node's fetch.

import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { certificates } from '../../support/certificates.js';
import { assert, sleep, suite, until } from '../../support/harness.js';
import { reply, scripted } from '../../support/scripted-server.js';
import { alike, allAlike, ours, outcome } from './support.js';

const test = suite('fetch: failures');

const OK = () => reply(200, 'ok');
const OPEN = () => 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n';
const SILENT = () => {};
const get = (fetch, url) => fetch(url);
const closed = ({ sockets }) => until(() => [...sockets].every((each) => each.bytesRead === 0));

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc');

test('an abort before the head, with any reason, also through a Request', async () => {
  const aborting = (reason, call) => async (fetch, url, server) => {
    const controller = new AbortController();
    const fetched = call(fetch, url, controller.signal).catch((error) => error);
    await until(() => server.requests.length === 1);
    collect();
    controller.abort(reason);
    await closed(server);
    return [
      (await fetched) === controller.signal.reason,
      await outcome(() => Promise.reject(controller.signal.reason)),
    ];
  };
  const direct = (fetch, url, signal) => fetch(url, { signal });
  const kept = [];
  const inRequest = (fetch, url, signal) =>
    fetch(kept[kept.push(new Request(url, { signal })) - 1]);
  await allAlike([
    ...[undefined, 'text', null, new TypeError('mine')].map((why) => [
      SILENT,
      aborting(why, direct),
    ]),
    [SILENT, aborting(undefined, inRequest)],
    [[], (fetch, url) => fetch(url, { signal: AbortSignal.timeout(300) })],
    [
      OK,
      async (fetch, url) => {
        await (await fetch(url)).text();
        const controller = new AbortController();
        const fetched = outcome(() => fetch(url, { method: 'POST', signal: controller.signal }));
        controller.abort();
        return [await fetched, await sleep(20)];
      },
    ],
  ]);
});

test('an abort after the head, however the body is read', async () => {
  const steps = [
    (response, abort) => [response.text(), abort()][0],
    (response, abort) => abort() ?? response.text(),
    (response, abort) => abort() ?? response.bodyUsed,
    (response, abort) => abort() ?? response.body.getReader().read(),
    (response, abort) => [response.body.getReader().closed, abort()][0],
    (response, abort) => [response.body, abort(), response.json()][2],
    async (response, abort) => {
      const reader = response.body.getReader();
      await reader.read();
      return [reader.read(), abort()][0];
    },
  ];
  const row = (script, step, reason) => [
    script,
    async (fetch, url) => {
      const controller = new AbortController();
      const response = await fetch(url, { signal: controller.signal });
      await sleep(5);
      return Promise.race([step(response, () => controller.abort(reason)), sleep(200, 'pending')]);
    },
    { label: `${script.name} ${reason} ${step}` },
  ];
  await allAlike([
    ...steps.flatMap((step) => [row(OPEN, step), row(OPEN, step, new RangeError('mine'))]),
    ...steps.slice(0, -1).flatMap((step) => [row(OK, step), row(OK, step, new RangeError('mine'))]),
    row(OK, async (response, abort) => [await response.text(), abort()]),
    row(OK, async (response, abort) => {
      const copy = response.clone();
      return [await response.text(), abort(), await copy.text()];
    }),
  ]);
});

test('an abort ends an upload', async () => {
  const work = async (fetch, url, server) => {
    const controller = new AbortController();
    const body = new ReadableStream({ start: (stream) => stream.enqueue(Buffer.of(97)) });
    const init = { method: 'PUT', body, duplex: 'half', signal: controller.signal };
    const fetched = outcome(() => fetch(url, init));
    await until(() => server.requests.length === 1);
    controller.abort();
    await closed(server);
    return fetched;
  };
  await alike(SILENT, work);
});

test('one signal for many calls keeps no listener', async () => {
  const { url } = await scripted(OK);
  const { signal } = new AbortController();
  const read = (response, n) => (n % 2 ? response.text() : new Response(response.body).text());
  await Promise.all(
    Array.from({ length: 20 }, async (_, n) => read(await ours(url, { signal }), n)),
  );
  assert.equal(getEventListeners(signal, 'abort').length, 0);
});

test('connections that are refused, reset or closed', async () => {
  const refused =
    (host) =>
    async (fetch, url, { server }) => {
      server.close();
      return fetch(url.replace('127.0.0.1', host));
    };
  const reset = (_request, socket) => void socket.resetAndDestroy();
  const twice = (method) => async (fetch, url) => {
    await (await fetch(url)).text();
    await sleep(5);
    return fetch(url, { method });
  };
  const cutLater = async (fetch, url, server) => {
    const response = await fetch(url);
    for (const socket of server.sockets) socket.resetAndDestroy();
    return response;
  };
  await allAlike([
    [OK, refused('127.0.0.1')],
    [OK, refused('localhost')],
    [reset, get],
    [OPEN, cutLater],
    // Neither sends a request again when a connection that was used before dies under it.
    ...['GET', 'POST'].map((method) => [
      [OK, (_request, socket) => void socket.end()],
      twice(method),
    ]),
    [[OK, reset], twice('GET')],
    [(_request, socket) => void socket.end(OK()), twice('POST')],
  ]);
});

test('a connection that the server closed while the loop was blocked is not used', async () => {
  const server = await scripted(OK);
  await (await ours(server.url)).text();
  await sleep(5);
  for (const socket of server.sockets) socket.destroy();
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30);
  assert.equal(await (await ours(server.url, { method: 'POST' })).text(), 'ok');
});

test('calls in a row to a server that closes after each response, and does not say so', async () => {
  const closing = (_request, socket) => void socket.end(OK());
  const seen = await alike(closing, async (fetch, url) => {
    const texts = [];
    while (texts.length < 10) texts.push(await (await fetch(url, { method: 'POST' })).text());
    return texts;
  });
  assert.deepEqual(seen.result, Array(10).fill('ok'));
});

test('a call right after a slow response does not take its connection either', async () => {
  const slow = ({ connection }) => sleep(15).then(() => reply(200, `${connection}`));
  await alike(slow, async (fetch, url) => {
    const texts = [];
    while (texts.length < 4) texts.push(await (await fetch(url)).text());
    return texts;
  });
});

test('an early answer to an upload', async () => {
  const upload = (fetch, url) => {
    const body = new ReadableStream({ start: (stream) => stream.enqueue(Buffer.of(97)) });
    return fetch(url, { method: 'PUT', body, duplex: 'half' });
  };
  await allAlike(
    [200, 413].map((status) => [() => reply(status, 'early'), upload, { early: true }]),
  );
});

test('TLS that fails', async () => {
  const { server: tls } = await certificates();
  const secure = (fetch, url) => fetch(url.replace('http:', 'https:'));
  const onConnection =
    (act) =>
    (fetch, url, { server }) => {
      server.on('connection', act);
      return secure(fetch, url);
    };
  await allAlike([
    [OK, get, { tls }],
    [OK, onConnection((socket) => socket.write('HTTP/1.1 400 Bad\r\n\r\n'))],
    [OK, onConnection((socket) => socket.end())],
  ]);
});

test('an error has the frames of the code that awaits it, and both ends of the connection', async () => {
  await alike(
    (_request, socket) => void socket.end(),
    async function caller(fetch, url) {
      try {
        await fetch(url);
      } catch ({ stack, cause }) {
        if (fetch === ours) assert.match(stack, /caller/);
        const { localPort, remotePort, bytesWritten, ...rest } = cause.socket;
        return [localPort > 0, url.endsWith(remotePort), bytesWritten > 0, rest];
      }
    },
  );
});

test('the context of a caller reaches its code and its upload, and no other', async () => {
  const store = new AsyncLocalStorage();
  const one = async (fetch, url) => {
    const seen = new Set();
    async function* body() {
      for (const text of 'ab') {
        yield Buffer.from(text);
        seen.add(store.getStore());
      }
    }
    const response = await fetch(url, { method: 'PUT', body: body(), duplex: 'half' });
    for await (const _ of response.body) seen.add(store.getStore());
    await response.body.cancel();
    return [...seen];
  };
  const { url } = await scripted(OK);
  for (const round of [0, 1]) {
    const ids = [1, 2, 3].map((n) => n + round * 3);
    const seen = await Promise.all(ids.map((id) => store.run(id, one, ours, url)));
    assert.deepEqual(seen.flat(), ids);
  }
});

test('a response that is dropped or canceled frees its connection, and one that is read does not', async () => {
  const server = await scripted(OPEN);
  const { signal } = new AbortController();
  const reading = [
    ours(server.url).then((response) => response.text()),
    ours(server.url).then((response) => new Response(response.body).text()),
  ];
  const drops = [() => {}, (response) => void response.body, (response) => response.body.cancel()];
  for (const drop of drops) {
    await ours(server.url).then(drop);
    await ours(server.url, { signal }).then(drop);
  }
  await until(() => {
    collect();
    return server.sockets.size === reading.length;
  });
  for (const socket of server.sockets) socket.write('0\r\n\r\n');
  assert.deepEqual(await Promise.all(reading), ['a', 'a']);
  assert.equal(getEventListeners(signal, 'abort').length, 0);
});

test.run();
