// Proxies: scripted ones, and tinyproxy.

import net from 'node:net';
import { certificates } from '../../../support/certificates.js';
import { assert, defer, fails, suite, until } from '../../../support/harness.js';
import { freePort } from '../../../support/programs.js';
import { reply, scripted, stall } from '../../../support/scripted-server.js';
import { startTinyproxy, tinyproxy } from '../../../support/tinyproxy.js';
import { basic, http2Pair, loopback, newClient, OK, pieces } from '../support.js';

const test = suite('client proxies');

/** Answers CONNECT with `answer`, and joins the connection to that port on loopback. */
function tunnelling(answer = 'HTTP/1.1 200 OK\r\n\r\n') {
  return ({ target }, socket) => {
    const upstream = net.connect(Number(target.split(':').at(-1)), '127.0.0.1');
    defer(() => upstream.destroy());
    socket.write(answer);
    socket
      .removeAllListeners('readable')
      .pipe(upstream.on('error', () => {}))
      .pipe(socket);
    return stall();
  };
}

test('http goes in absolute form, with decoded proxy credentials', async () => {
  const proxy = await scripted(OK);
  const client = newClient({ proxy: `u%40x:p%3Aq@127.0.0.1:${proxy.port}` });
  await client.request('http://me:mine@origin.test:81/a?b');
  await client.request('http://origin.test:81/', { headers: { 'Proxy-Authorization': 'own' } });
  const [{ target, headers }, second] = proxy.requests;
  assert.deepEqual([target, headers.host], ['http://origin.test:81/a?b', 'origin.test:81']);
  assert.equal(headers['proxy-authorization'], basic('u@x:p:q'));
  assert.equal(headers.authorization, basic('me:mine'));
  assert.deepEqual([second.headers['proxy-authorization'], proxy.connections], ['own', 1]);
});

for (const [name, isProxySecure, isOriginSecure] of [
  ['https through http', false, true],
  ['https through https', true, true],
  ['http with tunnel', false, false],
  ['http with tunnel through https', true, false],
]) {
  test(`${name}: each side gets only its own credentials`, async () => {
    const { ca, server: identity } = await certificates();
    const answer = 'HTTP/1.1 100 Wait\r\n\r\nHTTP/1.0 200 OK\r\nContent-Length: 9\r\n\r\n';
    const proxy = await scripted(tunnelling(answer), { tls: isProxySecure && identity });
    const origin = await scripted(OK, { tls: isOriginSecure && identity });
    const client = newClient({
      proxy: { url: proxy.url, username: 'u', password: 'p', tunnel: !isOriginSecure },
      tls: { ca: ca.cert },
      auth: { bearer: 't' },
    });
    const response = await client.request(`${origin.url}/a`);
    await client.request(origin.url, { headers: { 'Proxy-Authorization': 'own' } });
    assert.equal(response.security?.certificate.status, isOriginSecure ? 'valid' : undefined);
    const seen = ({ method, target, headers }) =>
      [method, target, headers.authorization, headers['proxy-authorization']].join();
    assert.deepEqual([...proxy.requests, ...origin.requests].map(seen), [
      `CONNECT,127.0.0.1:${origin.port},,${basic('u:p')}`,
      'GET,/a,Bearer t,',
      'GET,/,Bearer t,',
    ]);
  });
}

test("in a tunnel, the certificate must be the origin's", async () => {
  const { ca, server: identity } = await certificates();
  const origin = await scripted(OK, { tls: identity });
  const client = newClient({ proxy: (await scripted(tunnelling())).url, tls: { ca: ca.cert } });
  await fails(client.request(`https://other.test:${origin.port}`), 'CERTIFICATE');
  assert.equal(origin.requests.length, 0);
});

test('HTTP/2 and upgrades pass through a tunnel', async () => {
  const { url: proxy } = await scripted(tunnelling());
  const { client } = await http2Pair((stream) => stream.end('two'), { proxy });
  assert.equal((await client.request('/')).version, '2');
  const origin = await scripted('HTTP/1.1 101 OK\r\nUpgrade: x\r\n\r\nhi\n');
  const { socket } = await client.upgrade(origin.url, { headers: { Upgrade: 'x' } });
  assert.equal(await socket.readLine(), 'hi');
  socket.destroy();
});

test('each way that a proxy can fail names the proxy, and no password', async () => {
  const script = [reply(407, 'who?'), (_request, socket) => socket.end(), 'junk\r\n', () => {}];
  const proxy = await scripted(script);
  const client = newClient({ proxy: `http://u:secret@127.0.0.1:${proxy.port}` });
  const url = 'https://origin.test/';
  const refused = await fails(client.request(url), 'PROXY', /origin.test:443: 407 Reason$/);
  assert.equal(refused.status, 407);
  await fails(client.request(url), 'PROXY', /closed the connection/);
  await fails(client.request(url), 'INVALID_VERSION', /proxy for origin.test:443/);
  await fails(client.request(url, { timeoutMs: 200 }), 'TIMEOUT', /proxy for origin.test:443/);
  await until(() => proxy.sockets.size === 0);
  const dead = newClient({ proxy: `http://u:secret@127.0.0.1:${await freePort()}` });
  const { message } = await fails(dead.request(url), 'CONNECTION_REFUSED', /the proxy for/);
  assert.doesNotMatch(message + refused.message, /secret/);
});

function setEnvironment(values) {
  for (const name of ['http_proxy', 'https_proxy', 'all_proxy', 'no_proxy'].flatMap((n) => [
    n,
    n.toUpperCase(),
  ])) {
    const set = (value) => {
      if (value === undefined) delete process.env[name];
      else process.env[name] = value;
    };
    defer(set.bind(undefined, process.env[name]));
    set(undefined);
  }
  Object.assign(process.env, values);
}

test("'system' follows no_proxy", async () => {
  const [proxy, { port }] = [
    await scripted(reply(200, 'proxy')),
    await scripted(reply(200, 'direct')),
  ];
  for (const [host, direct, proxied] of [
    [
      'a.b.test',
      ['*', 'b.test', '.b.test', '*.B.test', 'x, a.b.test.', `b.test:${port}`],
      ['', 'test.b', 'b.test:1'],
    ],
    ['ab.test', ['x ab.test'], ['b.test', '127.0.0.0/8']],
    [
      '127.0.0.1',
      ['127.0.0.1', '127.0.0.0/8', `127.0.0.1:${port}`],
      ['0.0.1', '127.0.0.2/32', '127.0.0.1/33', '::/0'],
    ],
    [
      '[::ffff:127.0.0.1]',
      ['::ffff:7f00:1', `[::ffff:127.0.0.1]:${port}`, '::ffff:0:0/96'],
      ['::1', '[::]/0:1'],
    ],
  ]) {
    for (const exceptions of [...direct, ...proxied]) {
      setEnvironment({ HTTP_PROXY: proxy.url, no_proxy: exceptions });
      const client = newClient({ proxy: 'system', lookup: loopback });
      // A machine without IPv6 fails the direct way, which shows just as well that it was taken.
      const way = await client.getText(`http://${host}:${port}`).catch(() => 'direct');
      assert.equal(
        way,
        direct.includes(exceptions) ? 'direct' : 'proxy',
        `${host} in ${exceptions}`,
      );
    }
  }
});

test("'system' chooses by scheme for each hop, and is off by default", async () => {
  const plain = await scripted(reply(302, '', 'Location: https://origin.test/'));
  const secure = await scripted(reply(403));
  const origin = await scripted(OK);
  setEnvironment({ HTTP_PROXY: 'unused://', http_proxy: plain.url, HTTPS_PROXY: secure.url });
  await fails(newClient({ proxy: 'system' }).request(origin.url), 'PROXY', /403/);
  assert.equal(await newClient().getText(origin.url), 'ok');
  setEnvironment({ http_proxy: 'socks5://127.0.0.1' });
  await fails(newClient({ proxy: 'system' }).request(origin.url), 'INVALID_ARGUMENT', /http_proxy/);
  setEnvironment({});
  assert.equal(await newClient({ proxy: 'system' }).getText(origin.url), 'ok');
});

test("'system' falls back on all_proxy, and never goes direct for want of SOCKS", async () => {
  const [own, all, origin] = await Promise.all(
    ['own', 'all', 'direct'].map((text) => scripted(reply(200, text))),
  );
  const get = (variables) => {
    setEnvironment(variables);
    return newClient({ proxy: 'system' }).getText(origin.url);
  };
  assert.equal(await get({ ALL_PROXY: all.url }), 'all');
  assert.equal(await get({ all_proxy: all.url, http_proxy: '', https_proxy: own.url }), 'all');
  assert.equal(await get({ ALL_PROXY: 'socks5://127.0.0.1', http_proxy: own.url }), 'own');
  await fails(get({ ALL_PROXY: 'socks5h://127.0.0.1' }), 'INVALID_ARGUMENT', /all_proxy .*SOCKS/);
  await fails(() => newClient({ proxy: 'SOCKS4://127.0.0.1' }), 'INVALID_ARGUMENT', /SOCKS/);
  assert.equal(origin.connections, 0);
  assert.equal(await get({ ALL_PROXY: all.url, no_proxy: '127.0.0.1' }), 'direct');
});

test('tinyproxy: absolute form, CONNECT and proxy auth', { needs: [tinyproxy] }, async () => {
  const { ca, server: identity } = await certificates();
  const echo = ({ body }) => reply(200, body);
  const [plain, secure] = [await scripted(echo), await scripted(echo, { tls: identity })];
  const proxy = await startTinyproxy('BasicAuth user pass');
  const tls = { ca: ca.cert };
  const client = newClient({ proxy: proxy.url.replace('//', '//user:p%61ss@'), tls });
  for (const body of ['first', 'second']) {
    assert.equal((await client.putData(plain.url, body)).text(), body);
    assert.equal((await client.postData(secure.url, pieces(body))).text(), body);
  }
  assert.match(plain.requests[0].headers.via, /tinyproxy/);
  assert.equal(plain.requests[0].headers['proxy-authorization'], undefined);
  await until(() => proxy.log().includes(`CONNECT 127.0.0.1:${secure.port}`));
  const stranger = newClient({ proxy: proxy.url, tls });
  assert.equal((await stranger.request(plain.url)).status, 407);
  await fails(stranger.request(secure.url), 'PROXY', /407/);
});

test.run();
