// Every callback runs in the AsyncLocalStorage context of the call that it belongs to.

import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { Readable } from 'node:stream';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { gzipSync } from 'node:zlib';
import { CookieJar } from 'wirelathe/client';
import { certificates } from '../../../support/certificates.js';
import { assert, defer, fails, sleep, suite, until } from '../../../support/harness.js';
import { reply, scripted } from '../../../support/scripted-server.js';
import { http2Pair, loopback, newClient, OK, pair, tempFile } from '../support.js';

const test = suite('client: context');
const store = new AsyncLocalStorage();
const IDS = ['a', 'b', 'c', 'd'];
const PACKED = reply(200, gzipSync('ok'), 'Content-Encoding: gzip');
const idIn = (url) => new URL(url).search.slice(1);

/** Runs `send(id, options, note)` for several ids at once, and checks that each of `kinds` saw its own. */
async function check(options, kinds, open, send) {
  const seen = new Set();
  const note = (kind, id) => seen.add(`${kind} of ${id} in ${store.getStore()}`);
  const cookies = new (class extends CookieJar {
    headerFor(url) {
      note('headerFor', idIn(url));
      return '';
    }
    store(url) {
      note('store', idIn(url));
    }
  })();
  for (const kind of ['start', 'end']) {
    const listener = ({ url }) => note(kind, idIn(url));
    subscribe(`wirelathe:client:request:${kind}`, listener);
    defer(() => unsubscribe(`wirelathe:client:request:${kind}`, listener));
  }
  const onHead = ({ url }) => note('onHead', idIn(url));
  const { client } = await store.run('maker', open, { ...options, cookies, onHead });
  await Promise.all(IDS.map((id) => store.run(id, send, client, id, (kind) => note(kind, id))));
  const all = ['headerFor', 'store', 'start', 'end', 'onHead', ...kinds];
  const expected = all.flatMap((kind) => IDS.map((id) => `${kind} of ${id} in ${id}`));
  assert.deepEqual([...seen].sort(), expected.sort());
}

function put(client, id, note) {
  async function* body() {
    note('body');
    yield Buffer.from('1');
    await sleep(1);
    note('body');
    yield Buffer.from('2');
  }
  const onProgress = ({ direction }) => note(direction);
  return client.putData(`/?${id}`, body, { onProgress, expectContinue: id === 'b' });
}

const moving = ({ target }) =>
  target.startsWith('/next') ? PACKED : reply(307, 'moved', `Location: /next${target.slice(1)}`);
/** A server that says 100 Continue when asked. */
const continuing = (script) => (options) =>
  pair(
    async (request, socket) => {
      if (request.headers.expect) socket.write('HTTP/1.1 100 Continue\r\n\r\n');
      await request.readBody();
      return script(request, socket);
    },
    { ...options, early: true },
  );
const PUT_KINDS = ['body', 'send', 'receive'];

test('queued and redirected requests', () =>
  check({ maxConnections: 1 }, PUT_KINDS, continuing(moving), put));

test('retried requests', () => {
  const dying = ({ index }, socket) => (index === 2 ? socket.destroy() : OK);
  return check({ maxConnections: 1 }, PUT_KINDS, continuing(dying), put);
});

test('pipelined requests', () =>
  check({ maxConnections: 1, pipelining: 4 }, ['receive'], continuing(moving), (client, id, note) =>
    client.getText(`/?${id}`, { onProgress: () => note('receive') }),
  ));

test('HTTP/2 requests', () => {
  const onStream = (stream, { expect }) => {
    if (expect) stream.additionalHeaders({ ':status': 100 });
    stream.resume().on('end', () => stream.end('ok'));
  };
  const open = (options) => http2Pair(onStream, options, { settings: { maxConcurrentStreams: 2 } });
  return check({}, PUT_KINDS, open, put);
});

test('downloads', () =>
  check({ maxConnections: 1 }, ['receive'], continuing(moving), (client, id, note) =>
    client.downloadFile(`/?${id}`, tempFile().file, { onProgress: () => note('receive') }),
  ));

test('fetch, with a stream as its body', () =>
  check(
    { maxConnections: 1 },
    ['pull'],
    continuing(() => OK),
    async (client, id, note) => {
      const pull = (controller) => {
        note('pull');
        controller.close();
      };
      const body = new ReadableStream({ pull }, { highWaterMark: 0 });
      await (await client.fetch(`/?${id}`, { method: 'POST', body, duplex: 'half' })).text();
    },
  ));

test('lookup runs for the request that needs the connection', async () => {
  const server = await scripted(reply(200, '', 'Connection: close'));
  const seen = [];
  const lookup = (...given) => {
    seen.push(store.getStore());
    loopback(...given);
  };
  const client = newClient({ lookup, maxConnections: 1 });
  await Promise.all(
    IDS.map((id) => store.run(id, () => client.request(`http://a.test:${server.port}`))),
  );
  assert.deepEqual(seen, IDS);
});

test("a body's stream is destroyed in its own context, whoever cancels", async () => {
  const { client } = await pair();
  let seen;
  const body = new Readable({ read() {}, destroy: () => (seen = store.getStore()) });
  const failed = fails(
    store.run('own', () => client.postData('/', body)),
    'CANCELED',
  );
  store.run('other', () => client.cancel());
  await failed;
  assert.equal(seen, 'own');
});

const LARGE = Buffer.alloc(1_000_000);
const POOLS = {
  'HTTP/1.1': () => pair(reply(200, LARGE)),
  async TLS() {
    const { ca, server: tls } = await certificates();
    const server = await scripted(reply(200, LARGE), { tls });
    const baseUrl = `https://localhost:${server.port}`;
    return { server, client: newClient({ baseUrl, tls: { ca: ca.cert }, lookup: loopback }) };
  },
  'HTTP/2': () => http2Pair((stream) => stream.resume().end(LARGE)),
};
for (const [name, open] of Object.entries(POOLS)) {
  test(`a pooled connection keeps no store alive (${name})`, async () => {
    setFlagsFromString('--expose-gc');
    const collect = runInNewContext('gc');
    const { server, client } = await open();
    const slowly = async () => {
      const response = await client.stream('/', { body: LARGE, timeoutMs: 5000 });
      await until(() => response.buffered >= 2 ** 16);
      await response.readStream();
    };
    const stores = [];
    for (const send of [slowly, () => client.getData('/'), slowly]) {
      stores.push(new WeakRef({}));
      await store.run(stores.at(-1).deref(), send);
    }
    await until(async () => {
      await sleep(5);
      collect();
      return stores.every((each) => each.deref() === undefined);
    }, 3000);
    assert.deepEqual([server.connections, server.sockets.size], [1, 1]);
  });
}

test.run();
