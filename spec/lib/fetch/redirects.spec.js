// Redirects of wirelathe/fetch, beside Node's fetch.

import { suite } from '../../support/harness.js';
import { reply } from '../../support/scripted-server.js';
import { allAlike } from './support.js';

const test = suite('fetch: redirects');

const STATUSES = [301, 302, 303, 307, 308];
/** In a location, ELSEWHERE and HERE are two origins of the one server. */
const hops =
  (status, ...locations) =>
  ({ index }, { localPort }) => {
    const location = locations[index]
      ?.replace('ELSEWHERE', `http://localhost:${localPort}`)
      .replace('HERE', `http://127.0.0.1:${localPort}`);
    return location === undefined
      ? reply(200, 'end')
      : reply(status, 'moved', `Location: ${location}`);
  };
const row = (script, init, label) => [script, (fetch, url) => fetch(url, init()), { label }];

test('each status with each method and body', async () => {
  const headers = { 'Content-Language': 'en', 'Content-Type': 'a/b', Other: 'o' };
  const bodies = [
    () => 'text',
    () => new Blob(['blob']),
    () => ReadableStream.from([Buffer.of(97)]),
  ];
  await allAlike(
    STATUSES.flatMap((status) => [
      ...['GET', 'HEAD'].map((method) => [
        ({ index }) => reply(index ? 200 : status, '', 'Location: /b'),
        (fetch, url) => fetch(url, { method, headers }),
      ]),
      ...['POST', 'PUT'].flatMap((method) =>
        bodies.map((body) =>
          row(
            hops(status, '/b'),
            () => ({ method, headers, body: body(), duplex: 'half' }),
            `${status} ${method} ${body}`,
          ),
        ),
      ),
    ]),
  );
});

test('credentials stay behind at another origin, and do not come back', async () => {
  const headers = { Authorization: 'a', Cookie: 'c', 'Proxy-Authorization': 'p', 'X-Key': 'k' };
  await allAlike(
    [['/same'], ['ELSEWHERE/a'], ['ELSEWHERE/a', 'HERE/b']].flatMap((locations) =>
      ['GET', 'POST'].map((method) =>
        row(hops(307, ...locations), () => ({ method, headers }), `${method} ${locations}`),
      ),
    ),
  );
});

test('locations', async () => {
  const locations = [
    '',
    'b?c#d',
    '?',
    '../a b',
    '/\xc3\xa9',
    '/\xe9',
    'http://',
    'ftp://127.0.0.1/',
  ];
  locations.push('data:,a', 'http://u:p@127.0.0.1/', 'http://127.0.0.1:1/', '/a\r\nLocation: /b');
  await allAlike(locations.map((to) => row(hops(302, to), () => ({}), to)));
});

test('the modes, the limit, and a redirect that leads nowhere', async () => {
  const many = (count) => hops(302, ...Array(count).fill('/again'));
  await allAlike([
    ...['follow', 'manual', 'error'].flatMap((redirect) => [
      row(hops(302, '/b'), () => ({ redirect }), redirect),
      row(
        () => reply(302, 'no location'),
        () => ({ redirect }),
        `${redirect}, no location`,
      ),
      row(hops(300, '/b'), () => ({ redirect }), `${redirect}, 300`),
    ]),
    row(many(20), () => ({}), '20'),
    row(many(21), () => ({}), '21'),
    row(
      ['HTTP/1.1 302 Found\r\nLocation: /b\r\nContent-Length: 9\r\n\r\nstall', reply(200, 'end')],
      () => ({}),
      'a body that never ends',
    ),
    [hops(302, 'ELSEWHERE/b'), async (fetch, url) => (await fetch(url)).clone()],
  ]);
});

test.run();
