// The lazy Request and the light Response beside Node's own: the same calls give the same results.

import { inspect } from 'node:util';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { HttpClient } from 'wirelathe/client';
import { assert, defer, sleep, until } from '../../../support/harness.js';
import { rawClient, requestText } from '../../../support/raw-client.js';
import { aborted, CHUNKED, chunks, connected, startServer, utf8 } from '../support.js';
import { bothWays, fromFetch, isLight, real } from './support.js';

const test = bothWays('server: the stand-ins for Request and Response');
const SEED = 13;
setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

async function drained(stream) {
  const pieces = [];
  for await (const piece of stream ?? []) pieces.push(piece);
  return stream && Buffer.concat(pieces).toString('latin1');
}

const gettersOf = (kind) =>
  Object.entries(Object.getOwnPropertyDescriptors(kind.prototype))
    .filter(([name, { get }]) => get && !['headers', 'body', 'signal'].includes(name))
    .map(([name]) => name);

/** Each takes a message, and the classes that belong with it. */
const SHARED_CALLS = {
  text: (message) => message.text(),
  json: (message) => message.json(),
  bytes: async (message) => {
    const bytes = await message.bytes();
    return [bytes, bytes.buffer.byteLength];
  },
  arrayBuffer: (message) => message.arrayBuffer(),
  blob: (message) => message.blob().then(async (blob) => [blob.type, await blob.text()]),
  formData: async (message) => [...(await message.formData())],
  used: (message) => message.bodyUsed,
  locked: (message) => [message.body?.locked, message.body === Reflect.get(message, 'body')],
  lock: (message) => void message.body?.getReader(),
  stream: (message) => drained(message.body),
  cancel: (message) => message.body?.cancel(),
  clone: async (message) => {
    const copy = message.clone();
    copy.headers.set('only-in-the-clone', '1');
    return [[...copy.headers], copy.status, copy.url, await copy.text()];
  },
  get: ({ headers }) =>
    ['Content-Type', 'cookie', 'X-A', 'none'].map((name) => [headers.get(name), headers.has(name)]),
  badName: ({ headers }) => headers.get('a b'),
  list: ({ headers }) => [[...headers], [...new Headers(headers)], headers.getSetCookie()],
  set: ({ headers }) => headers.set('Content-Type', 'application/x-www-form-urlencoded'),
  remove: ({ headers }) => headers.delete('x-a'),
  kind: (message) => [`${message}`, `${message.headers}`, message.headers instanceof Headers],
};

const REQUEST_CALLS = {
  ...SHARED_CALLS,
  getters: (request) => gettersOf(real.Request).map((name) => request[name]),
  copy: async (request, { Request }) => {
    const copy = new Request(request);
    return [copy.method, copy.url, [...copy.headers], await copy.text()];
  },
  newBody: (request, { Request }) => new Request(request, { method: 'PUT', body: 'new' }).text(),
  asInit: async (request, { Request }) => {
    const copy = new Request('http://other.test/', request);
    return [copy.method, [...copy.headers], await copy.text()];
  },
};

const RESPONSE_CALLS = {
  ...SHARED_CALLS,
  getters: (response) => gettersOf(real.Response).map((name) => response[name]),
  copy: async (response, { Response }) => {
    const copy = new Response(response.body, response);
    return [copy.status, copy.statusText, [...copy.headers], await copy.text()];
  },
};

/** What each call gives, or the kind of error that it throws or rejects with. */
async function outcomes(make, calls, names, classes) {
  const seen = [];
  let message;
  const construct = () => {
    message = make();
  };
  const steps = [construct, ...names.map((name) => calls[name])];
  for (const step of steps) {
    try {
      const result = step(message, classes);
      seen.push(await Promise.resolve(result).catch((error) => `rejects ${error.name}`));
    } catch (error) {
      seen.push(`throws ${error.name}`);
      if (!message) break;
    }
  }
  return seen;
}

const namesOf = (calls) => fc.array(fc.constantFrom(...Object.keys(calls)), { maxLength: 5 });

test('a Request answers any calls as a real one does', async () => {
  let hear;
  const server = await startServer(
    fromFetch((request) => new Promise((end) => hear([request, end]))),
  );
  const client = await rawClient(server);
  const fields = [
    ['Cookie', 'a=1'],
    ['X-A', 'caf\xe9'],
    ['cookie', 'b=2'],
    ['x-a', '2'],
    ['Empty', ''],
    ['Content-Type', 'application/json'],
  ];
  const property = fc.asyncProperty(
    fc.constantFrom('GET', 'POST', 'POST', 'put', 'PATCH', 'QUERY'),
    fc.constantFrom('', '{"a":"é"}', '\ufeff[1]', 'a=1&b=%C3%A9'),
    fc.boolean(),
    fc.subarray(fields),
    namesOf(REQUEST_CALLS),
    async (method, text, isChunked, some, names) => {
      const body = method === 'GET' ? '' : utf8(text);
      const framing = body && isChunked ? CHUNKED : { 'Content-Length': `${body.length}` };
      const headers = [['Host', 'h.test'], ...Object.entries(framing), ...some];
      const lines = headers.map(([name, value]) => `${name}: ${value}\r\n`).join('');
      client.send(`${method} /a?b HTTP/1.1\r\n${lines}\r\n`);
      client.send(framing === CHUNKED ? chunks(body) : body);
      const [request, end] = await new Promise((resolve) => {
        hear = resolve;
      });
      const got = await outcomes(() => request, REQUEST_CALLS, names, globalThis);
      end(new Response());
      await client.reply();
      const stream = body ? ReadableStream.from([Buffer.from(body, 'latin1')]) : null;
      const init = { method, headers, body: stream, duplex: 'half' };
      const make = () => new real.Request('http://h.test/a?b', init);
      assert.deepEqual(got, await outcomes(make, REQUEST_CALLS, names, real));
    },
  );
  await fc.assert(property, { seed: SEED, numRuns: 500 });
});

test('the URL of a Request is what the URL parser makes of it', async () => {
  const { client } = await connected(fromFetch((request) => Response.json(request.url)));
  const printable = Array.from({ length: 94 }, (_, index) => String.fromCharCode(33 + index));
  const targets = printable.flatMap((mark) => [`/a${mark}b`, `/${mark}`, `/?${mark}`]);
  targets.push('/a/../b', '/a/%2E%2e/b', '/a/./b', '/a/..', '/é?é', '/a?', '/a#');
  for (const Host of ['H.test:80', '[::0:1]:81']) {
    for (const target of targets) {
      const { body } = await client.ask('GET', utf8(target), { Host });
      assert.equal(JSON.parse(body), new real.Request(`http://${Host}${target}`).url);
    }
  }
});

const BODIES = [
  () => undefined,
  () => null,
  () => '',
  () => '{"a":"é"}',
  () => '\ufeffa=1\ud800',
  () => Buffer.from('[1]'),
  () => Uint8Array.of(0, 49, 255).subarray(1),
  () => Uint8Array.of(49).buffer,
  () => Uint16Array.of(49),
  () => new Blob(['1'], { type: 'a/b' }),
  () => new URLSearchParams('a=1'),
  () => ReadableStream.from([Buffer.from('1'), Buffer.from('2')]),
  () => 12,
];
const FIELDS = [
  {},
  { 'Content-Type': 'text/html', 'X-A': '1' },
  { 'x-a': '1', 'X-A': '2' },
  { 'X-A': ' padded\t' },
  { 'X-A': 1, cookie: ['a', 'b'], none: undefined },
  { 'X-A': 'caf\xe9' },
  { 'X-A': 'a\r\nb' },
  { 'X-A': '€' },
  { 'a b': '1' },
  [
    ['Set-Cookie', 'a=1'],
    ['Set-Cookie', 'b=2'],
  ],
  new Headers([
    ['Set-Cookie', 'a=1'],
    ['Set-Cookie', 'b=2'],
    ['content-type', 'a/b'],
  ]),
  new Map([['X-A', '1']]),
  null,
  'text',
];
const inits = fc.oneof(
  { weight: 1, arbitrary: fc.constantFrom(undefined, null, 5) },
  {
    weight: 6,
    arbitrary: fc.record(
      {
        status: fc.constantFrom(200, 201, 404, 204, 304, 599, 199, 600, '201', 200.5, null),
        statusText: fc.constantFrom('', 'Fine', 'a\nb', 5),
        headers: fc.constantFrom(...FIELDS),
      },
      { requiredKeys: [] },
    ),
  },
);

test('a Response answers any calls as a real one does', async () => {
  if (!isLight()) return assert.equal(Response, real.Response);
  const makers = fc.oneof(
    fc.constantFrom(...BODIES).map((body) => (kind, init) => new kind(body(), init)),
    fc
      .constantFrom({ a: 'é' }, undefined, 1n)
      .map((data) => (kind, init) => kind.json(data, init ?? undefined)),
  );
  const property = fc.asyncProperty(
    makers,
    inits,
    namesOf(RESPONSE_CALLS),
    async (make, init, names) => {
      const run = (classes) =>
        outcomes(() => make(classes.Response, init), RESPONSE_CALLS, names, classes);
      assert.deepEqual(await run(globalThis), await run(real));
    },
  );
  await fc.assert(property, { seed: SEED, numRuns: 3000 });
});

test('any Response is sent as a real one is', async () => {
  let make;
  const { client } = await connected(fromFetch(() => make()));
  const sent = async (method) => {
    const { status, reason, headers, body } = await client.ask(method, '/');
    const { date, 'content-length': length, 'transfer-encoding': coding, ...rest } = headers;
    return [status, reason, rest, body];
  };
  const methods = fc.constantFrom('GET', 'GET', 'HEAD');
  const property = fc.asyncProperty(
    fc.constantFrom(...BODIES),
    inits,
    methods,
    async (body, init, method) => {
      make = () => new Response(body(), init);
      const got = await sent(method);
      make = () => new real.Response(body(), init);
      assert.deepEqual(got, await sent(method));
    },
  );
  await fc.assert(property, { seed: SEED, numRuns: 300 });
  const once = new Response('once');
  make = () => once;
  // Up to Node 22, a real one is sent without being read.
  const isSpent = isLight() || Number.parseInt(process.versions.node, 10) > 22;
  assert.deepEqual(
    [(await sent('GET'))[0], once.bodyUsed, (await sent('GET'))[0]],
    [200, isSpent, isSpent ? 500 : 200],
  );
});

test('a Response keeps its own copy of bytes and fields, and can be read into a buffer', async () => {
  const [bytes, headers] = [Uint8Array.of(1), new Headers({ a: '1' })];
  const response = new Response(bytes, { headers });
  bytes[0] = 2;
  headers.set('a', '2');
  const reader = response.body.getReader({ mode: 'byob' });
  const read = () => reader.read(new Uint8Array(4));
  assert.deepEqual([[...(await read()).value], (await read()).done], [[1], true]);
  assert.equal(response.headers.get('a'), '1');
});

test('instanceof holds both ways, and subclasses work', async () => {
  class Tagged extends Response {
    get status() {
      return 202;
    }
  }
  class Traced extends Request {}
  let kept;
  const { client } = await connected(
    fromFetch((request) => {
      kept = request;
      return new Tagged('tagged');
    }),
  );
  assert.equal((await client.ask('GET', '/')).status, 202);
  const traced = new Traced(kept);
  const url = 'http://localhost/';
  for (const request of [kept, kept.clone(), traced, new Request(url), new real.Request(url)]) {
    assert.ok(request instanceof Request && request instanceof real.Request);
    assert.equal(request instanceof Traced, request === traced);
    assert.match(inspect(request), /url: 'http:\/\/localhost\/'/);
  }
  const tagged = new Tagged();
  const statics = [Response.error(), Response.redirect(url), Response.json(1)];
  for (const response of [new Response('a'), tagged, new real.Response(), ...statics]) {
    assert.ok(response instanceof Response && response instanceof real.Response);
    assert.equal(response instanceof Tagged, response === tagged);
    assert.match(inspect(response), /status: \d/);
    assert.equal(Response.prototype.clone.call(response).type, response.type);
    assert.equal(await Response.prototype.text.call(response.clone()), await response.text());
  }
  assert.ok(!({} instanceof Request || null instanceof Response || kept instanceof Response));
  assert.deepEqual([Request.name, Response.name], ['Request', 'Response']);
});

test('fetch(request) sends all of it, with the fields as the handler left them', async () => {
  const upstream = await startServer(async (request, response) => {
    response.sendJson([request.method, request.headers.get('x-a'), await request.text()]);
  });
  const agent = new HttpClient();
  defer(() => agent.close());
  for (const send of [(request) => fetch(request), (request) => agent.fetch(request)]) {
    const { client } = await connected(
      fromFetch((request) => {
        request.headers.append('X-A', '2');
        return send(request);
      }),
    );
    const fields = { Host: `127.0.0.1:${upstream.port}`, 'X-A': '1' };
    assert.equal((await client.ask('PUT', '/', fields, 'body')).body, '["PUT","1, 2","body"]');
  }
});

test('new Request(request) and fetch(request) follow the signal', async () => {
  const signals = [];
  const upstream = await startServer(async ({ signal }) => {
    signals.push(signal);
    await aborted(signal);
  });
  let copies;
  const { client } = await connected(
    fromFetch((request) => {
      copies = [new Request(request), request.clone()];
      return fetch(request);
    }),
  );
  client.send(requestText('GET', '/', { Host: `127.0.0.1:${upstream.port}` }));
  await until(() => signals.length > 0);
  collectGarbage();
  await sleep(10);
  client.socket.resetAndDestroy();
  await until(() => signals[0].aborted && copies.every(({ signal }) => signal.aborted));
});

test.run();
