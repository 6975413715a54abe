// HTTP/2 under the same policies, against node:http2 as a server that can misbehave.

import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { constants } from 'node:http2';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { CookieJar } from 'wirelathe/client';
import { certificates } from '../../../support/certificates.js';
import { inChild } from '../../../support/child.js';
import { limited, linux, withoutLeaks } from '../../../support/faults.js';
import { assert, fails, sleep, suite, until } from '../../../support/harness.js';
import { listening, scripted } from '../../../support/scripted-server.js';
import { getAll, http2Pair, newClient, OK, pair, paths, pieces, tempFile } from '../support.js';

const test = suite('client HTTP/2');

const LARGE = randomBytes(8 * 1024 * 1024);
const echoPath = (stream, headers) => stream.end(headers[':path']);
/** Runs each of `steps` for one stream, and then answers 'ok'. */
const inTurn =
  (...steps) =>
  (stream, headers) =>
    (steps.shift() ?? (() => stream.end('ok')))(stream, headers);

test('requests share one session, within its limit on streams', async () => {
  const settings = { maxConcurrentStreams: 7 };
  const { server, client } = await http2Pair(echoPath, {}, { settings });
  await client.request('/');
  assert.deepEqual(await getAll(client, paths(150)), paths(150));
  const { version, reason, security } = await client.request('/');
  assert.deepEqual([version, reason, security.alpn, server.connections], ['2', 'OK', 'h2', 1]);
  const fresh = await http2Pair(echoPath, {}, { settings });
  assert.deepEqual(await getAll(fresh.client, paths(150)), paths(150));
  assert.equal(fresh.server.connections, 1);
});

test('it falls back to 1.1 without ALPN, without TLS, and below TLS 1.2', async () => {
  const { ca, server: identity } = await certificates();
  const secure = await scripted(() => until(() => secure.connections > 1).then(() => OK), {
    tls: identity,
  });
  const client = newClient({ version: '2', tls: { ca: ca.cert }, baseUrl: secure.url });
  await getAll(client, paths(3));
  assert.equal((await client.request('/')).version, '1.1');
  assert.equal((await client.request((await pair()).server.url)).version, '1.1');
  const old = {
    minVersion: 'TLSv1',
    ciphers: 'DEFAULT:@SECLEVEL=0',
    ALPNProtocols: ['h2', 'http/1.1'],
  };
  const { url } = await scripted(OK, { tls: { ...identity, ...old } });
  const tls = { ca: ca.cert, legacy: true, maxVersion: 'TLSv1.1' };
  assert.equal((await newClient({ version: '2', tls }).request(url)).version, '1.1');
});

test('fields, redirects, cookies, codings and trailers work as in 1.1', async () => {
  let seen;
  const { client } = await http2Pair(
    inTurn(
      (stream) =>
        stream.respond(
          { ':status': 307, location: '/b', 'set-cookie': ['a=1', 'b=2'] },
          { endStream: true },
        ),
      async (stream, headers) => {
        seen = headers;
        stream.additionalHeaders({ ':status': 103 });
        const body = gzipSync(await buffer(stream.iterator({ destroyOnReturn: false })));
        stream.respond(
          { 'content-encoding': 'gzip', 'x-r': ['\xe9', '2'] },
          { waitForTrailers: true },
        );
        stream.on('wantTrailers', () => stream.sendTrailers({ sum: '1' })).end(body);
      },
    ),
    { cookies: new CookieJar(), auth: { bearer: 't' } },
  );
  const hops = [];
  const response = await client.postData('/', () => pieces('a', 'b'), {
    headers: { Host: 'h.test', Connection: 'x', TE: 'gzip', 'X-Q': [' \xe9', '2'] },
    onHead: (hop) => hops.push(hop.request),
  });
  assert.deepEqual([response.text(), response.trailers.get('sum')], ['ab', '1']);
  assert.deepEqual(response.headers.getAll('X-R'), ['\xe9', '2']);
  assert.deepEqual(
    [seen[':authority'], seen.cookie, seen.authorization, seen['x-q'], seen.te],
    ['h.test', 'a=1; b=2', 'Bearer t', '\xe9, 2', undefined],
  );
  assert.match(hops[1], /^POST \/b HTTP\/2\r\nhost: h.test\r\n.*x-q: 2\r\n.*\r\n\r\n$/s);
  await fails(client.request('/', { headers: { 'User-Agent': ['a', 'b'] } }), 'INVALID_ARGUMENT');
});

test('large bodies go both ways at once, with progress, and into files', async () => {
  const { client } = await http2Pair((stream) => stream.pipe(stream));
  const last = {};
  const onProgress = ({ direction, transferred }) =>
    Object.assign(last, { [direction]: transferred });
  assert.ok(LARGE.equals((await client.putFile('/', tempFile(LARGE).file, { onProgress })).body));
  assert.deepEqual(last, { send: LARGE.length, receive: LARGE.length });
  const { file } = tempFile();
  await client.downloadFile('/', file, { body: LARGE });
  assert.ok(LARGE.equals(readFileSync(file)));
});

test('a slow reader holds back its own stream only', async () => {
  const { client } = await http2Pair(inTurn((stream) => stream.end(LARGE)));
  const response = await client.stream('/');
  await until(() => response.buffered >= 2 ** 16);
  assert.equal(await client.getText('/'), 'ok');
  assert.ok(response.buffered < 2 ** 21);
  assert.ok(LARGE.equals(await response.readStream()));
});

test('a whole response outlives its session', async () => {
  const body = LARGE.subarray(0, 500_000);
  const { server, client } = await http2Pair((stream) => stream.end(body).session.close());
  const response = await client.stream('/');
  await until(() => server.sessions[0].destroyed);
  await sleep(50);
  assert.ok(body.equals(await response.readStream()));
});

test('HEAD, 100 Continue and an early refusal', async () => {
  const { server, client } = await http2Pair(
    inTurn(
      (stream) => stream.respond({ 'content-length': 9 }),
      (stream) => {
        stream.additionalHeaders({ ':status': 100 });
        stream.pipe(stream);
      },
      (stream) => stream.respond({ ':status': 403 }, { endStream: true }),
      (stream) => {
        stream.respond({ ':status': 413 });
        stream.end('no');
      },
    ),
  );
  assert.equal(await client.getFileSize('/'), 9);
  assert.equal((await client.postData('/', 'x', { expectContinue: true })).text(), 'x');
  const held = { body: () => assert.fail('opened'), expectContinue: true };
  assert.equal((await client.request('/', held)).status, 403);
  assert.equal((await client.request('/', { body: LARGE })).text(), 'no');
  assert.deepEqual([await client.getText('/'), server.connections], ['ok', 1]);
});

test('requests that a GOAWAY leaves unprocessed are replayed, POST too', async () => {
  const processed = [];
  const { server, client } = await http2Pair((stream, headers) => {
    if (stream.id > 5) return;
    processed.push(headers[':path']);
    if (stream.id === 5) stream.session.goaway(0, 5);
    stream.pipe(stream);
  });
  const responses = await Promise.all(paths(20).map((path) => client.postData(path, path)));
  assert.deepEqual(
    responses.map((response) => response.text()),
    paths(20),
  );
  assert.deepEqual([processed.toSorted(), server.connections], [paths(20).toSorted(), 7]);
});

test('a server that refuses everything is not asked for ever, nor with a spent stream', async () => {
  let count = 0;
  const { client } = await http2Pair((stream) => {
    count++;
    stream.close(constants.NGHTTP2_REFUSED_STREAM);
  });
  await fails(client.request('/'), 'CONNECTION_RESET', /refused/);
  assert.equal(count, 4);
  await fails(client.postData('/', pieces('x')), 'CONNECTION_RESET', /refused/);
  assert.equal(count, 5);
});

const dropSession = (server) => {
  for (const socket of server.sockets) socket.destroy();
};
for (const [name, stop, code] of [
  ['a reset without an error', (stream) => stream.destroy(), 'UNEXPECTED_EOF'],
  ['a reset with one', (stream) => stream.destroy(new Error()), 'PROTOCOL'],
  ['a GOAWAY with an error', (stream) => stream.session.goaway(2), 'PROTOCOL'],
  ['a lost connection', (_stream, server) => dropSession(server), 'UNEXPECTED_EOF'],
  ['silence', () => {}, 'TIMEOUT'],
]) {
  test(`${name} never passes for the end of a response`, async () => {
    const early = (stream) => stop(stream, server);
    const late = (stream) => stream.write('part', () => setTimeout(early, 20, stream));
    const { server, client } = await http2Pair(inTurn(early, late), { timeoutMs: 500 });
    await fails(client.postData('/', 'x'), code, /127.0.0.1/);
    await fails(client.postData('/', 'x'), code, /127.0.0.1/);
    assert.equal(await client.getText('/'), 'ok');
  });
}

test('a used session that dies unanswered: an idempotent request is retried once', async () => {
  const answer = (stream) => stream.end('ok');
  const die = () => dropSession(server);
  const { server, client } = await http2Pair(inTurn(answer, die, answer, die));
  await client.request('/');
  assert.equal(await client.getText('/'), 'ok');
  await fails(client.postData('/', 'x'), 'UNEXPECTED_EOF');
});

test('a canceled or failed upload is reset, and never ended', async () => {
  const codes = [];
  let begun = 0;
  const { server, client } = await http2Pair(async (stream, headers) => {
    if (headers[':method'] === 'GET') return stream.end('ok');
    stream.resume().on('close', () => codes.push(stream.rstCode));
    await once(stream, 'data');
    begun++;
    if (headers[':path'] === '/cancel') client.cancel();
  });
  async function* failing() {
    yield Buffer.from('start');
    await until(() => begun === 2);
    throw new Error('broke');
  }
  await fails(client.postData('/cancel', failing()), 'CANCELED');
  await fails(client.postData('/', failing()), 'CALLBACK');
  await until(() => codes.length === 2);
  assert.deepEqual(codes, [constants.NGHTTP2_CANCEL, constants.NGHTTP2_CANCEL]);
  assert.deepEqual([await client.getText('/'), server.connections], ['ok', 1]);
});

test('limits on a head apply', async () => {
  const fields = (count) => Object.fromEntries(paths(count).map((_, index) => [`x${index}`, 'y']));
  const { client } = await http2Pair(
    (stream, headers) => {
      const count = Number(headers[':path'].slice(1));
      stream.respond(count ? fields(count) : { x: 'y'.repeat(3000) }, {
        endStream: true,
        sendDate: false,
      });
    },
    { maxFields: 9, maxHeadBytes: 2000 },
  );
  assert.equal((await client.request('/9')).headers.size, 9);
  await fails(client.request('/10'), 'LIMIT_EXCEEDED', /maxFields/);
  await fails(client.request('/0'), 'LIMIT_EXCEEDED', /maxHeadBytes/);
});

test('an idle session is closed in time, and keeps no process alive', {
  needs: [linux],
}, async () => {
  const { server, client } = await http2Pair((stream) => sleep(30).then(() => stream.end('ok')), {
    keepAliveMs: 30,
  });
  await withoutLeaks(() => client.request('/'));
  const source = `import { HttpClient } from 'wirelathe/client';
    const client = new HttpClient({ version: '2', tls: { insecure: true } });
    const get = () => client.getText(process.argv[1]);
    const texts = [await get(), await get()];
    if (process.argv[2]) await client.close();
    console.log(JSON.stringify(texts));`;
  for (const closes of ['', 'closes']) {
    assert.deepEqual(await limited(source, { args: [server.url, closes] }), ['ok', 'ok']);
  }
});

test('a session that has gone silent is left', async () => {
  const { server, client } = await http2Pair(
    inTurn(
      (stream) => stream.end('x'),
      () => {},
    ),
  );
  await client.request('/');
  await fails(client.request('/', { timeoutMs: 50 }), 'TIMEOUT');
  assert.deepEqual([await client.getText('/'), server.connections], ['ok', 2]);
});

test('a dead session is replaced, though its requests end by their signal', async () => {
  let onStream = (stream) => stream.end('ok');
  const { server, client } = await http2Pair((stream) => onStream(stream));
  // A relay that can go deaf, as a NAT does.
  const relay = await listening(
    net.createServer((socket) => {
      const upstream = net.connect(server.port, '127.0.0.1').on('error', () => {});
      socket
        .on('close', () => upstream.destroy())
        .pipe(upstream)
        .pipe(socket);
    }),
    'https',
  );
  const giveUp = (stop) => fails(client.request(relay.url, { signal: stop.signal }), 'CANCELED');
  await client.request(relay.url);
  for (const socket of relay.sockets) socket.unpipe();
  await giveUp({ signal: AbortSignal.timeout(20) });
  assert.deepEqual([(await client.postData(relay.url, 'x')).text(), relay.connections], ['ok', 2]);

  const stop = new AbortController();
  onStream = () => stop.abort();
  const pinged = once(server.sessions[1], 'ping');
  await Promise.all([giveUp(stop), pinged]);
  onStream = (stream) => stream.end('ok');
  assert.deepEqual([await client.getText(relay.url), relay.connections], ['ok', 2]);
});

test('a response keeps the process alive only while it is read', async () => {
  const { server } = await http2Pair((stream, headers) =>
    stream.end(LARGE.subarray(0, Number(headers[':path'].slice(1)))),
  );
  const child = inChild(async ({ HttpClient, say }, baseUrl) => {
    const client = new HttpClient({ baseUrl, version: '2', tls: { insecure: true } });
    await client.stream('/200000');
    await client.stream('/4000000');
    const late = await client.stream('/4000000');
    await client.getData('/4000000');
    say((await late.readStream()).length);
  }, server.url);
  assert.deepEqual([await child.heard(), await child.exited], [4_000_000, 0]);
});

test('a list may be given in several lines', async () => {
  const names = ['if-none-match', 'if-match', 'content-encoding', 'content-language'];
  const { client } = await http2Pair((stream, headers) =>
    stream.end(names.map((name) => headers[name]).join('|')),
  );
  const headers = Object.fromEntries(names.map((name) => [name, ['a', 'b']]));
  assert.equal(await client.getText('/', { headers }), 'a, b|a, b|a, b|a, b');
});

test('a field with blanks around its value is kept, where Node allows it', async () => {
  const { client } = await http2Pair((stream) =>
    stream.respond({ 'set-cookie': 'id=7; ', 'x-a': ' 1\t' }, { endStream: true }),
  );
  const { headers } = await client.request('/');
  assert.deepEqual(
    [headers.get('set-cookie'), headers.get('x-a')],
    process.version.startsWith('v20.') ? [undefined, undefined] : ['id=7;', '1'],
  );
});

test("a GOAWAY's own code does not make a processed request look refused", async () => {
  const leave = (stream) => stream.session.goaway(constants.NGHTTP2_REFUSED_STREAM, stream.id);
  const { client } = await http2Pair(inTurn(leave));
  await fails(client.postData('/', 'x'), 'PROTOCOL');
});

for (const [name, refuse] of [
  ['a reset', (stream) => stream.close(13)],
  ['GOAWAY', (stream) => stream.session.goaway(13, stream.id)],
]) {
  test(`HTTP_1_1_REQUIRED in ${name} moves requests to HTTP/1.1`, async () => {
    const { server, client } = await http2Pair(refuse, {}, { allowHTTP1: true });
    server.server.on('request', (request, response) => {
      if (request.httpVersion === '1.1') request.pipe(response);
    });
    const method = name === 'GOAWAY' ? 'PUT' : 'POST';
    const send = (body) => client.request('/', { method, body });
    const responses = [...(await Promise.all(['a', 'b'].map(send))), await send('c')];
    assert.deepEqual(
      responses.map((each) => `${each.version} ${each.text()}`),
      ['1.1 a', '1.1 b', '1.1 c'],
    );
    assert.equal(server.sessions.length, 1);
  });
}

test('HTTP_1_1_REQUIRED fails a request whose body is spent', async () => {
  const { client } = await http2Pair((stream) => stream.close(13));
  await fails(client.postData('/', pieces('a')), 'PROTOCOL', /asked for HTTP\/1.1/);
});

test('timers that are faked before the first request do not stop it', {
  needs: [linux],
}, async () => {
  const { server } = await http2Pair((stream) => stream.end('"ok"'));
  const source = `import timers from '@sinonjs/fake-timers';
    import { HttpClient } from 'wirelathe/client';
    const client = new HttpClient({ baseUrl: process.argv[1], version: '2', tls: { insecure: true } });
    timers.install({ toFake: ['setTimeout', 'setImmediate'] });
    await client.getText('/');
    console.log(await client.getText('/'));`;
  assert.equal(await limited(source, { args: [server.url] }), 'ok');
});

test.run();
