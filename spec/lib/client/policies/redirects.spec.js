// Redirects, and what each hop carries: bodies, credentials and cookies.

import { CookieJar } from 'wirelathe/client';
import { Form } from 'wirelathe/form';
import { certificates } from '../../../support/certificates.js';
import { assert, fails, suite } from '../../../support/harness.js';
import { reply, scripted } from '../../../support/scripted-server.js';
import { loopback, newClient, OK, pair, pieces, tempFile } from '../support.js';

const test = suite('client redirects');

const to = (location, status = 302, ...fields) =>
  reply(status, 'moved', `Location: ${location}`, ...fields);

for (const [status, method, becomes, keepsBody] of [
  [301, 'POST', 'GET', false],
  [302, 'POST', 'GET', false],
  [302, 'PUT', 'PUT', true],
  [303, 'PUT', 'GET', false],
  [303, 'HEAD', 'HEAD', false],
  [307, 'POST', 'POST', true],
  [308, 'PATCH', 'PATCH', true],
]) {
  test(`${status} turns ${method} into ${becomes}`, async () => {
    const { server, client } = await pair([reply(status, '', 'Location: b?c#d'), reply(200)]);
    const headers = { 'Content-Language': 'en', 'X-Kept': '1' };
    const response = await client.request('/dir/a', { method, body: 'x', headers });
    const last = server.requests[1];
    assert.deepEqual(
      [last.method, last.target, last.headers['x-kept']],
      [becomes, '/dir/b?c', '1'],
    );
    assert.equal(`${last.body}`, keepsBody ? 'x' : '');
    assert.equal(last.head.match(/^content-/gim)?.length, keepsBody ? 3 : undefined);
    assert.deepEqual([response.url, server.connections], [`${server.url}/dir/b?c`, 1]);
  });
}

test('307 reopens a file, a form or a function; a one-shot stream is refused', async () => {
  const { file } = tempFile('content');
  const { client } = await pair(({ target, body }) =>
    target === '/' ? to('/b', 307) : reply(200, body),
  );
  assert.equal((await client.putFile('/', file)).text(), 'content');
  assert.match((await client.postFile('/', file)).text(), /\r\ncontent\r\n/);
  assert.equal((await client.postData('/', () => pieces('a', 'b'))).text(), 'ab');
  for (const body of [pieces('a'), new Form().data('f', pieces('a'))]) {
    await fails(client.postData('/', body), 'REDIRECT', /307.*already read.*function/);
  }
});

test('maxRedirects is exact, and following can be turned off', async () => {
  const { client } = await pair(({ target }) => (target === '/0' ? OK : to(target.slice(1) - 1)));
  assert.equal(await client.getText('/20'), 'ok');
  await fails(client.getText('/21'), 'TOO_MANY_REDIRECTS', /20 .*maxRedirects/);
  assert.equal(await client.getText('/21', { maxRedirects: 21 }), 'ok');
  await fails(client.getText('/1', { maxRedirects: 0 }), 'TOO_MANY_REDIRECTS');
  assert.equal((await client.request('/1', { followRedirects: false })).text(), 'moved');
});

test('what is no redirect is returned as it is', async () => {
  const { client } = await pair([reply(302, 'nowhere'), to('/b', 300), to('/b', 201)]);
  for (const status of [302, 300, 201]) assert.equal((await client.request('/')).status, status);
});

test('only one valid http or https Location is followed', async () => {
  const bad = [to('file:///nothing'), to('http://['), to('/a', 302, 'Location: /b')];
  const { client } = await pair([...bad, to('/a', 302, 'Location: /a'), OK]);
  for (const _each of bad) await fails(client.request('/'), 'REDIRECT', /302 from 127.*Location/);
  assert.equal(await client.getText('/'), 'ok');
});

test('raw bytes in Location are percent-encoded as they came', async () => {
  const { server, client } = await pair([to('/\xc3\xa9 \xe9?\xff=%41'), OK]);
  await client.request('/');
  assert.equal(server.requests[1].target, '/%C3%A9%20%E9?%FF=%41');
});

test("a redirect's body cannot hold the request up", async () => {
  const head = 'HTTP/1.1 302 Found\r\nLocation: /b\r\nContent-Length: 9999999\r\n\r\n';
  for (const first of [head, head + 'x'.repeat(99_999), (_request, socket) => socket.end(head)]) {
    const { client } = await pair([first, OK], { maxConnections: 1 });
    assert.equal(await client.getText('/'), 'ok');
  }
});

test('credentials never cross origins', async () => {
  const home = await scripted([to('/same'), () => to(away.url), OK]);
  const away = await scripted([to(`http://u:p@127.0.0.1:${home.port}/back`)]);
  const headers = { Cookie: 'a=b', Host: 'home.test', 'Proxy-Authorization': 'p' };
  await newClient({ auth: { bearer: 't' } }).request(home.url, { headers });
  const carried = ({ headers: h }) =>
    [h.authorization, h.cookie, h.host, h['proxy-authorization']].join();
  assert.deepEqual([...home.requests, ...away.requests].map(carried), [
    'Bearer t,a=b,home.test,p',
    'Bearer t,a=b,home.test,p',
    'Basic dTpw,a=b,home.test,p',
    `,,127.0.0.1:${away.port},`,
  ]);
});

test('secure uses TLS for every hop, on the port of its URL', async () => {
  const { ca, server: identity } = await certificates();
  const plainly = () => server.url.replace('https', 'http');
  const server = await scripted([() => to(`${plainly()}/b`), OK], { tls: identity });
  const response = await newClient({ secure: true, tls: { ca: ca.cert } }).request(plainly());
  assert.deepEqual(
    [response.url, response.security.certificate.status],
    [`${server.url}/b`, 'valid'],
  );
  await fails(newClient().request(server.url), 'CERTIFICATE');
});

test('each hop sends and stores its own cookies', async () => {
  const server = await scripted(({ target }) => {
    if (target === '/1') return to('/2', 302, 'Set-Cookie: a=1', 'Set-Cookie: s=1; Secure');
    if (target === '/2') return to(`http://b.test:${server.port}/3`);
    return reply(
      200,
      '',
      'Set-Cookie: b=\xc3\xa9',
      'Set-Cookie: bad=1; Domain=a.test',
      'Set-Cookie: ;;=',
    );
  });
  const cookies = new CookieJar();
  const client = newClient({ cookies, lookup: loopback });
  await client.request(`http://a.test:${server.port}/1`, { headers: { cookie: 'own=1' } });
  await client.request(`http://b.test:${server.port}/4`);
  await client.request(`http://a.test:${server.port}/5`);
  assert.deepEqual(
    server.requests.map(({ headers }) => headers.cookie),
    ['own=1', 'own=1; a=1', undefined, 'b=\xc3\xa9', 'a=1'],
  );
});

test('cookies work on localhost and addresses, and only with a jar', async () => {
  const server = await scripted(({ headers }) => reply(200, headers.cookie, 'Set-Cookie: a=1'));
  for (const url of [server.url, `http://localhost:${server.port}`]) {
    for (const cookies of [new CookieJar(), undefined]) {
      const client = newClient({ cookies });
      assert.deepEqual(
        [await client.getText(url), await client.getText(url)],
        ['', cookies ? 'a=1' : ''],
      );
    }
  }
});

test("a redirect's body is read for its connection's sake only while it is small", async () => {
  const { server, client } = await pair([reply(302, 'x'.repeat(65_537), 'Location: /b'), OK]);
  assert.deepEqual([await client.getText('/'), server.connections], ['ok', 2]);
});

test('an empty Location is not followed', async () => {
  for (const location of ['Location:', 'Location:  ']) {
    const { server, client } = await pair(reply(302, 'here', location));
    const response = await client.request('/');
    assert.deepEqual([response.status, response.text(), server.requests.length], [302, 'here', 1]);
  }
});

test('a POST without a body keeps its fields for as long as it stays a POST', async () => {
  const moved = (status) => reply(status, '', 'Location: /next');
  const { server, client } = await pair([...[307, 308, 302, 307].map(moved), reply(200)]);
  await client.request('/', { method: 'POST', headers: { 'Content-Type': 'a/b' } });
  assert.deepEqual(
    server.requests.map(({ method, headers }) =>
      [method, headers['content-length'], headers['content-type']].join(),
    ),
    ['POST,0,a/b', 'POST,0,a/b', 'POST,0,a/b', 'GET,,', 'GET,,'],
  );
});

test.run();
