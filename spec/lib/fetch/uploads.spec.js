// Bodies of requests that are slow, wrong or cut short, beside Node's fetch.

import { openAsBlob, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { assert, sleep, suite, tempDir, until } from '../../support/harness.js';
import { reply, scripted } from '../../support/scripted-server.js';
import { allAlike, ours, outcome } from './support.js';

const test = suite('fetch: uploads');

const OK = () => reply(200, 'ok');
const A = () => Buffer.of(97);
const put = (fetch, url, body, more) =>
  fetch(url, { method: 'PUT', body, duplex: 'half', ...more });
/** What the server got of a request that fails depends on the moment. */
const failing = (work) => async (fetch, url, server) => {
  const seen = await outcome(() => work(fetch, url, server));
  await sleep(20);
  server.requests.length = 0;
  return seen;
};
const row = (work, script = () => {}) => [script, failing(work), { label: `${work}` }];

async function* slowly(ms, ...steps) {
  for (const step of steps) {
    await sleep(ms);
    if (step instanceof Error) throw step;
    yield step;
  }
}

test('a stream that is slow to begin', async () => {
  await allAlike([
    [OK, (fetch, url) => put(fetch, url, slowly(300, A()))],
    row((fetch, url, { server }) => server.close() && put(fetch, url, new ReadableStream())),
  ]);
});

test('a stream that fails, or gives what is not bytes', async () => {
  const aborted = new DOMException('mine', 'AbortError');
  await allAlike([
    row((fetch, url) => put(fetch, url, slowly(5, A(), new RangeError('mine')))),
    row((fetch, url) => put(fetch, url, slowly(300, new RangeError('mine')))),
    row((fetch, url) => put(fetch, url, slowly(5, A(), aborted))),
    row((fetch, url) => put(fetch, url, ReadableStream.from(slowly(5, A(), 5)))),
    row((fetch, url) => put(fetch, url, ReadableStream.from([{}]))),
    row((fetch, url) => put(fetch, url, ReadableStream.from([Uint16Array.of(1), A()])), OK),
  ]);
});

test('a Content-Length that is not the length', async () => {
  const sized = (length) => ({ headers: { 'content-length': length } });
  await allAlike([
    row((fetch, url) => put(fetch, url, slowly(1, A()), sized(2))),
    row((fetch, url) => put(fetch, url, slowly(1), sized(2))),
    ...['GET', 'HEAD', 'DELETE', 'POST'].flatMap((method) =>
      [0, 5].map((length) => [
        () => reply(200),
        (fetch, url) => fetch(url, { method, ...sized(length) }),
        { label: `${method} ${length}`, by: 'either' },
      ]),
    ),
  ]);
});

// Up to Node 24, its fetch never settles.
test('a stream that is longer than it was said to be fails', async () => {
  const { url } = await scripted(() => {});
  const init = { headers: { 'content-length': 2 } };
  const { cause } = await outcome(() => put(ours, url, slowly(1, Buffer.alloc(3)), init));
  assert.equal(cause.code, 'UND_ERR_REQ_CONTENT_LENGTH_MISMATCH');
});

test('a stream cannot be sent again', async () => {
  await allAlike(
    [401, 407, 421].map((status) => [
      () => reply(status, 'no', 'WWW-Authenticate: Basic'),
      (fetch, url) => put(fetch, url, slowly(1, A())),
      { label: `${status}` },
    ]),
  );
});

test('what becomes of the stream when the call ends early', async () => {
  const ending = (end) =>
    row(async (fetch, url, server) => {
      const controller = new AbortController();
      let canceled;
      const body = new ReadableStream({
        start: (stream) => stream.enqueue(A()),
        cancel(reason) {
          canceled = reason ?? true;
        },
      });
      const fetched = outcome(() => put(fetch, url, body, { signal: controller.signal }));
      await until(() => server.requests.length === 1);
      end(controller, server);
      await fetched;
      await sleep(20);
      return [`${end}`, canceled, body.locked, await fetched];
    });
  await allAlike([
    ending((controller) => controller.abort('why')),
    ending((_controller, { sockets }) => [...sockets][0].end()),
    ending((_controller, { sockets }) => [...sockets][0].write(reply(413))),
  ]);
});

test('a file, and one that changes', async () => {
  const file = join(tempDir(), 'file');
  const blobOf = () => {
    writeFileSync(file, 'ab'.repeat(50_000));
    return openAsBlob(file);
  };
  await allAlike([
    [OK, async (fetch, url) => put(fetch, url, await blobOf())],
    row(async (fetch, url) => {
      const blob = await blobOf();
      writeFileSync(file, 'other');
      return put(fetch, url, blob);
    }),
  ]);
});

test.run();
