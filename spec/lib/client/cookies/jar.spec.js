import { CookieJar } from 'wirelathe/client';
import { assert, corpus, defer, fails, suite } from '../../../support/harness.js';

const test = suite('CookieJar');
const SITE = 'http://www.example.com/';

/** Holds the clock at `time` until the test ends. */
function setClock(time) {
  const real = Date.now;
  Date.now = () => new Date(time).getTime();
  defer(() => {
    Date.now = real;
  });
}

function headerAfter(from, setCookie, to = from) {
  const jar = new CookieJar();
  jar.store(from, setCookie);
  return jar.headerFor(to);
}

const cookies = corpus('cookies');
test('passes the http-state cases', { needs: [cookies] }, () => {
  for (const { id, now, url, setCookie, requestUrl, expect, latitude } of cookies.cases) {
    setClock(now);
    const header = headerAfter(url, setCookie, requestUrl);
    if (!latitude) assert.equal(header, expect, id);
  }
});

const dates = corpus('cookie-dates');
test('reads the http-state dates', { needs: [dates] }, () => {
  setClock('1600-01-01');
  for (const { id, input, expect } of dates.cases) {
    const jar = new CookieJar();
    jar.store(SITE, `a=b; Expires=${input}`);
    assert.equal(jar.get('a').expires?.toISOString() ?? null, expect, id);
  }
});

const table = [
  ['works on localhost', 'http://localhost:81/', 'a=1', 'http://localhost:82/', 'a=1'],
  ['takes Domain=localhost', 'http://localhost/', 'a=1; Domain=localhost', undefined, 'a=1'],
  ['works on IPv4', 'http://127.0.0.1/', ['a=1', 'b=2; Domain=127.0.0.1'], undefined, 'a=1; b=2'],
  ['works on IPv6', 'http://[::1]:8/', 'a=1', undefined, 'a=1'],
  ['takes no part of an address', 'http://127.0.0.1/', 'a=1; Domain=0.0.1', undefined, ''],
  ['keeps a host cookie from subdomains', SITE, 'a=1', 'http://a.www.example.com/', ''],
  ['shares a domain cookie', SITE, 'a=1; Domain=.Example.com', 'http://b.example.com/', 'a=1'],
  ['refuses a foreign domain', SITE, 'a=1; Domain=example.org', 'http://example.org/', ''],
  ['drops one leading dot only', SITE, 'a=1; Domain=..example.com', undefined, ''],
  ['refuses a public suffix', 'http://a.co.uk/', 'a=1; Domain=co.uk', undefined, ''],
  ['keeps Secure from http', 'https://localhost/', 'a=1; Secure', 'http://localhost/', ''],
  ['sends Secure to https', 'https://localhost/', 'a=1; Secure', undefined, 'a=1'],
  ['defaults the path', `${SITE}a/b`, 'a=1', `${SITE}ab`, ''],
  ['sends longer paths first', SITE, ['a=1', 'b=2; Path=/x'], `${SITE}x/y`, 'b=2; a=1'],
  ['replaces in place', SITE, ['a=1', 'b=2', 'a=3'], undefined, 'a=3; b=2'],
  ['deletes', SITE, ['a=1', 'a=; Max-Age=0'], undefined, ''],
  ['keeps UTF-8 bytes', SITE, 'a= voil\xc3\xa0 ', undefined, 'a=voil\xc3\xa0'],
  ['ignores bad ones', SITE, ['', 'x', '=y', 'a=\x01', 'b=\r\nX: y', 'c=1'], undefined, 'c=1'],
  ['survives a huge Max-Age', SITE, `a=1; Max-Age=${'9'.repeat(400)}`, undefined, 'a=1'],
  ['refuses __Secure- from http', SITE, '__Secure-a=1; Secure', 'https://www.example.com/', ''],
  [
    'refuses __Host- with a domain',
    'https://a.test/',
    '__Host-a=1; Secure; Domain=a.test',
    undefined,
    '',
  ],
  ['takes __Host-', 'https://a.test/', '__Host-a=1; Secure; Path=/', undefined, '__Host-a=1'],
];
for (const [name, from, setCookie, to, want] of table) {
  test(name, () => assert.equal(headerAfter(from, setCookie, to), want));
}

test('Max-Age counts from arrival, however often the cookie is sent', () => {
  const jar = new CookieJar();
  setClock(1e12);
  jar.store(SITE, 'a=1; Max-Age=10; Expires=Fri, 01 Jan 2100 00:00:00 GMT');
  setClock(1e12 + 9999);
  assert.equal(jar.headerFor(SITE), 'a=1');
  setClock(1e12 + 10_000);
  assert.equal(jar.headerFor(SITE), '');
  assert.deepEqual([...jar], []);
});

test('set, get, iteration and clear', () => {
  const jar = new CookieJar();
  const expires = new Date('2100-01-01');
  const init = { name: 'a', value: '1', path: '/p', expires, secure: true, httpOnly: true };
  jar.set(SITE, { ...init, domain: 'example.com' });
  jar.set(new URL('http://localhost/'), { name: 'a', value: '2' });
  assert.deepEqual(jar.get('a'), {
    ...init,
    domain: 'example.com',
    hostOnly: false,
    session: false,
  });
  assert.equal(jar.get('a', 'http://localhost/').session, true);
  assert.equal(jar.get('b'), undefined);
  jar.get('a', 'http://localhost/').value = 'changed';
  assert.deepEqual(
    [...jar].map(({ value }) => value),
    ['1', '2'],
  );
  jar.clear();
  assert.deepEqual([...jar], []);
});

test('set says why it refuses', async () => {
  const set =
    (init, url = SITE) =>
    () =>
      new CookieJar().set(url, { name: 'a', value: '1', ...init });
  await fails(set({ value: 'x; y=2' }), 'INVALID_ARGUMENT', /forbidden character/);
  await fails(set({ value: 1 }), 'INVALID_ARGUMENT', /forbidden character/);
  await fails(set({ domain: 'com' }), 'INVALID_ARGUMENT', /public suffix/);
  await fails(set({ expires: new Date(Number.NaN) }), 'INVALID_ARGUMENT', /expires/);
  await fails(set({}, '/relative'), 'INVALID_ARGUMENT', /absolute URL/);
});

test('a Set-Cookie may have 16 KiB', () => {
  assert.equal(headerAfter(SITE, 'a='.padEnd(16_384, 'x')).length, 16_384);
  assert.equal(headerAfter(SITE, 'a='.padEnd(16_385, 'x')), '');
});

test('past maxCookies, the site that floods loses its own oldest', () => {
  const jar = new CookieJar({ maxCookies: 3 });
  jar.store('http://localhost/', 'login=1');
  jar.store(SITE, ['a=1', 'b=2']);
  assert.equal([...jar].length, 3);
  jar.store(SITE, 'c=3');
  assert.deepEqual(
    [...jar].map(({ name }) => name),
    ['login', 'b', 'c'],
  );
});

test('plain HTTP can neither set, replace, shadow nor delete a Secure cookie', () => {
  const jar = new CookieJar();
  jar.store('https://www.a.test/', ['id=y; Secure', 'wide=y; Secure; Domain=a.test; Path=/app']);
  const attempts = [
    'id=x',
    'id=; Max-Age=0',
    'id=x; Path=/deep',
    'id=x; Domain=a.test',
    'new=x; Secure',
    'wide=x; Path=/app',
  ];
  jar.store('http://www.a.test/', attempts);
  assert.deepEqual(
    [...jar].map(({ value }) => value),
    ['y', 'y'],
  );
  jar.store('http://www.a.test/', 'wide=above; Path=/');
  jar.store('http://other.a.test/', 'id=beside');
  assert.equal([...jar].length, 4);
});

test('plain HTTP may use the name once the Secure cookie is gone', () => {
  const ends = [
    (jar) => jar.store('https://a.test/', 'id=z'),
    (jar) => jar.store('https://a.test/', 'id=; Secure; Max-Age=0'),
    (jar) => jar.clear(),
  ];
  for (const end of ends) {
    const jar = new CookieJar();
    jar.store('https://a.test/', 'id=y; Secure');
    end(jar);
    jar.store('http://a.test/', 'id=x');
    assert.equal(jar.headerFor('https://a.test/'), 'id=x');
  }
});

test.run();
