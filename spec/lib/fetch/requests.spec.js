// What wirelathe/fetch sends, beside Node's fetch.

import dns from 'node:dns';
import { Readable } from 'node:stream';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { assert, sleep, suite } from '../../support/harness.js';
import { reply } from '../../support/scripted-server.js';
import { alike, allAlike, outcome, undiciMajor } from './support.js';

const test = suite('fetch: requests');

const OK = () => reply(200, 'ok');
const streamOf = (...chunks) => ReadableStream.from(chunks);
const bytes = (text) => new TextEncoder().encode(text);
const withInit = (make, by) => [
  OK,
  (fetch, url) => fetch(url, make()),
  { by, label: `${make}`.length < 12 ? inspect(make()) : `${make}` },
];
const withInits = (inits, by) => allAlike(inits.map((init) => withInit(() => init, by)));

function form() {
  const data = new FormData();
  data.append('a"\nb', 'one\ntwo');
  data.append('file', new File(['é'], 'n"é.txt', { type: 'text/plain' }));
  data.append('blob', new Blob([]));
  return data;
}

const BODIES = [
  () => '',
  () => 'é\ud800',
  () => 'x'.repeat(70_000),
  () => Buffer.from('bytes'),
  () => new Uint8Array(0),
  () => new Uint16Array([1, 2, 3]).subarray(1),
  () => new DataView(bytes('view').buffer, 1, 2),
  () => bytes('whole').buffer,
  () => new URLSearchParams({ a: 'b c', é: '&' }),
  () => new Blob(['b', 'c'], { type: 'A/b' }),
  () => new Blob([]),
  form,
  () => new FormData(),
  () => streamOf(bytes('a'), bytes(''), bytes('b')),
  () => streamOf(),
  () => Readable.from([Buffer.from('node'), Buffer.from('stream')]),
];

test('a plain GET is ours, with the fields of Node in their order', async () => {
  const { sent, result } = await alike(OK, (fetch, url) => fetch(`${url}/a?b`));
  assert.match(sent[0], /^GET \/a\?b HTTP\/1.1\r\nhost: .*user-agent: node\r\n/s);
  assert.equal(result.body, 'ok');
});

test('URLs', async () => {
  const tails = ['', '/', '?', '/a?', '/a??', '/a?#', '/#f', '/a/../b/./c', '/%2e%2E/é ?é \'"`{'];
  tails.push('//a', '/\\a', '/a\tb\nc', '/a\0', '/a?b=/../c', '/a|^[]', '/%', '/a?/.');
  const rows = tails.map((tail) => [
    OK,
    // The second call finds its origin known.
    async (fetch, url) => [await outcome(() => fetch(url + tail)), (await fetch(url + tail)).url],
    { label: tail, by: /[\n\0]|#$/.test(tail) ? 'either' : 'us' },
  ]);
  await allAlike([
    ...rows,
    [OK, (fetch, url) => fetch(new URL('/u#f', url))],
    [OK, (fetch, url) => fetch(` ${url.toUpperCase()}/ `)],
    [OK, (fetch, url) => fetch(url.replace('127.0.0.1', 'localhost'))],
    [OK, (fetch, url) => fetch({ toString: () => url }), { by: 'node' }],
  ]);
});

test('methods and options', async () => {
  const methods = ['GET', 'get', 'HEAD', 'POST', 'post', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'];
  await withInits([
    undefined,
    null,
    ...methods.map((method) => ({ method })),
    ...['no-store', 'reload', 'no-cache', 'force-cache'].map((cache) => ({ cache })),
    ...['omit', 'include'].map((credentials) => ({ credentials, method: 'POST' })),
    { keepalive: true, priority: 'high', referrerPolicy: 'origin', mode: 'cors', referrer: '' },
    { signal: null, body: null, headers: undefined, method: undefined, next: { revalidate: 1 } },
    Object.create({ method: 'PUT' }),
  ]);
});

test('the referrer that axios gives sends nothing, under any policy', async () => {
  const policies = ['', 'no-referrer', 'origin', 'same-origin', 'strict-origin', 'unsafe-url'];
  policies.push('no-referrer-when-downgrade', 'origin-when-cross-origin');
  await allAlike(
    policies.flatMap((referrerPolicy) => {
      const init = { referrer: 'about:client', referrerPolicy, method: 'POST' };
      return [
        [OK, (fetch, url) => fetch(url, init), { label: referrerPolicy }],
        [OK, (fetch, url) => fetch(new Request(url, init)), { label: `Request ${referrerPolicy}` }],
      ];
    }),
  );
});

test('fields', async () => {
  const all = [
    { B: '1', a: ' 2\t', Empty: '', n: 3, u: undefined, z: null, L: 'é' },
    { Accept: 'a', 'User-Agent': 'u', 'Accept-Language': 'l', 'Accept-Encoding': 'e' },
    { 'Sec-Fetch-Mode': 'x', Host: 'other.test', Origin: 'o', Referer: 'r' },
    { Range: 'bytes=0-1' },
    { Range: 'bytes=0-1', 'accept-encoding': 'gzip' },
    { 'If-None-Match': '"a"' },
    { 'If-Range': 'a', 'Cache-Control': 'x' },
    { Connection: 'Close' },
    { Connection: 'keep-alive' },
    { 'Content-Length': '0' },
    { a: '1', A: '2', Cookie: 'a=1', cookie: 'b=2', 'Set-Cookie': 'a', 'set-cookie': 'b' },
    Object.defineProperty({}, 'hidden', { value: 'a' }),
    { constructor: 'a', toString: 'b' },
    Object.entries({ Z: '1', a: '2', z: '3' }),
    new Headers({ Z: '1', a: '2', z: '3', 'Set-Cookie': 'a', 'set-cookie': 'b' }),
    Object.assign(Object.create(null), { a: 'b' }),
  ];
  await withInits(all.flatMap((headers) => [{ headers }, { headers, method: 'POST' }]));
});

test('bodies, also inside a Request, which is then used', async () => {
  const init = (body, method = 'POST') => ({ method, body: body(), duplex: 'half' });
  const asRequest = (body) => async (fetch, url) => {
    const request = new Request(url, init(body));
    const first = await outcome(() => fetch(request));
    return [first, request.bodyUsed, request.body.locked, await outcome(() => fetch(request))];
  };
  await allAlike(
    BODIES.flatMap((body) => [
      [OK, (fetch, url) => fetch(url, init(body)), { label: `${body}` }],
      [OK, (fetch, url) => fetch(url, init(body, 'DELETE')), { label: `DELETE ${body}` }],
      [OK, asRequest(body), { label: `Request ${body}`, by: /form/i.test(body) ? 'node' : 'us' }],
    ]),
  );
});

test('options override a Request, and what is given is copied at once', async () => {
  const post = (url) =>
    new Request(url, { method: 'POST', body: 'a', headers: { B: '1', a: '2' } });
  const ofBytes = (url) => new Request(url, { method: 'POST', body: bytes('ab') });
  const copied = [
    (fetch, url) => sleep(5, new Request(ofBytes(url))).then(fetch),
    async (fetch, url) => {
      const request = ofBytes(url);
      await request.clone().text();
      return fetch(request);
    },
  ];
  const changing = (fetch, url) => {
    const init = { method: 'PUT', body: bytes('abc'), headers: new Headers({ a: '1' }) };
    const fetched = fetch(url, init);
    init.body.fill(120);
    init.headers.set('a', '2');
    return fetched;
  };
  await allAlike([
    [OK, (fetch, url) => fetch(post(url), {})],
    [OK, (fetch, url) => fetch(post(url), { method: 'PUT' })],
    [OK, (fetch, url) => fetch(post(url), { headers: { c: '3' } })],
    [OK, (fetch, url) => fetch(post(url), { body: new Blob(['other']) })],
    [OK, (fetch, url) => fetch(post(url).clone())],
    [OK, (fetch, url) => fetch(new Request(post(url)))],
    [OK, (fetch, url) => fetch(new Request(url, { cache: 'no-store' }))],
    [OK, changing],
    [OK, (fetch, url) => fetch(new Request(url, { headers: { a: '1', A: '' } })), { by: 'node' }],
    ...copied.map((work) => [OK, work, { by: undiciMajor > 6 ? 'us' : 'node' }]),
  ]);
});

test('a stream with a declared length, and one that fails or gives no bytes', async () => {
  const sized = (length) => () => ({
    method: 'PUT',
    body: streamOf(bytes('abc')),
    duplex: 'half',
    headers: { 'content-length': length },
  });
  const failing = (error) => async (fetch, url) => {
    const body = new ReadableStream({ pull: (controller) => controller.error(error) });
    return fetch(url, { method: 'PUT', body, duplex: 'half' });
  };
  await allAlike([
    withInit(sized('3')),
    [OK, failing(new RangeError('mine'))],
    withInit(() => ({ method: 'PUT', body: streamOf('text'), duplex: 'half' })),
    withInit(() => ({ method: 'PUT', body: Readable.from(['é']), duplex: 'half' })),
  ]);
});

test('what is unusual is sent by Node, and what is wrong is refused in its words', async () => {
  await withInits(
    [
      { method: 'PROPFIND' },
      { method: 'Get' },
      { mode: 'no-cors' },
      { referrer: 'http://127.0.0.1/r' },
      { integrity: 'sha256-x' },
      { headers: new Map([['a', 'b']]) },
      { headers: { a: ['b', 'c'] } },
      { headers: { 1: 'a' } },
      { method: 'POST', body: 5 },
      { method: 'POST', body: { a: 1 } },
    ],
    'node',
  );
  const fields = [{ 'a b': 'c' }, { a: 'b\nc' }, { a: '€' }, { a: '\x01' }, [['a']], null, 'a'];
  for (const name of ['Transfer-Encoding', 'Keep-Alive', 'Upgrade', 'Expect', 'Connection']) {
    fields.push({ [name]: 'x' });
  }
  await withInits(
    [
      5,
      ...fields.map((headers) => ({ headers })),
      ...['CONNECT', 'a b', null].map((method) => ({ method })),
      { body: 'a' },
      { method: 'POST', body: streamOf() },
      { method: 'POST', body: streamOf(), duplex: 'half', keepalive: true },
      { method: 'POST', body: 'abc', headers: { 'content-length': '5' } },
      { signal: {} },
      { signal: AbortSignal.abort('why') },
      { cache: 'only-if-cached' },
      { redirect: 'no' },
      { window: {} },
    ],
    'either',
  );
  const inputs = [
    '/a',
    '',
    undefined,
    'data:,a',
    'file:///a',
    'about:blank',
    'http://127.0.0.1:1/',
  ];
  await allAlike([
    ...inputs.map((input) => [OK, (fetch) => fetch(input), { label: input, by: 'either' }]),
    [OK, (fetch, url) => fetch(url.replace('//', '//u:p@'))],
    [OK, (fetch) => fetch()],
    [OK, (fetch) => [fetch.name, fetch.length]],
  ]);
});

test('random calls', async () => {
  const names = ['Accept', 'accept-encoding', 'Content-Type', 'cookie', 'Cookie', 'Range', 'X-A'];
  names.push('x-a', 'If-Match', 'Pragma', 'cache-control', 'Authorization', 'Host', 'TE');
  const value = fc.string({ unit: fc.constantFrom(...'ab ,;\té"'), maxLength: 5 });
  // Up to Node 22, its fetch fails when it must send bytes again after a redirect.
  const bytesToo = undiciMajor > 6 ? BODIES.slice(3, 8) : [];
  const bodies = [...BODIES.slice(0, 2), ...bytesToo, ...BODIES.slice(8, 13)];
  const options = fc.record(
    {
      method: fc.constantFrom('GET', 'HEAD', 'POST', 'put', 'PATCH', 'DELETE', 'OPTIONS'),
      headers: fc.array(fc.tuple(fc.constantFrom(...names), value), { maxLength: 5 }),
      cache: fc.constantFrom('default', 'no-store', 'reload', 'no-cache', 'force-cache'),
      redirect: fc.constantFrom('follow', 'manual', 'error'),
      credentials: fc.constantFrom('omit', 'include'),
      keepalive: fc.boolean(),
      body: fc.constantFrom(...bodies),
    },
    { requiredKeys: [] },
  );
  const shapes = [(pairs) => pairs, Object.fromEntries, (pairs) => new Headers(pairs)];
  const calls = fc.tuple(
    options,
    fc.constantFrom(...shapes),
    fc.option(options.map(({ body: _, ...rest }) => rest)),
    fc.constantFrom(200, 204, 301, 302, 303, 307, 308, 404),
  );
  const numRuns = Number(process.env.RUNS ?? 150);
  const rows = fc.sample(calls, { seed: 22, numRuns }).map(([given, shape, over, status]) => [
    ({ index }) => (index > 0 ? OK() : reply(status, '', 'Location: /next')),
    (fetch, url) => {
      const headers = given.headers && shape(given.headers);
      const init = { ...given, headers, body: given.body?.() };
      return over ? fetch(new Request(url, init), over) : fetch(url, init);
    },
    {
      label: `${inspect([given, over, status], { depth: 4, breakLength: Infinity, compact: 9 })} ${given.body}`,
      by: 'either',
    },
  ]);
  await allAlike(rows);
});

test.run();

test('the fields for a host that is not loopback by its name', async () => {
  const { lookup } = dns;
  dns.lookup = (_name, options, done) => lookup('127.0.0.1', options, done);
  const at = (host, init) => [OK, (fetch, url) => fetch(url.replace('127.0.0.1', host), init)];
  try {
    await allAlike([
      at('service.test'),
      at('service.test', { headers: { 'Sec-Fetch-Mode': 'navigate' } }),
      at('app.localhost'),
    ]);
  } finally {
    dns.lookup = lookup;
  }
});
