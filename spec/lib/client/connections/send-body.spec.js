// Sending a body while listening: early answers, 100 Continue, stalls and progress.

import { createReadStream } from 'node:fs';
import http from 'node:http';
import { PassThrough } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { Form } from 'wirelathe/form';
import { assert, fails, linux, sleep, suite, until } from '../../../support/harness.js';
import { freePort } from '../../../support/programs.js';
import { listening, reply, stall } from '../../../support/scripted-server.js';
import { newClient, OK, pair, pieces, tempFile } from '../support.js';

const test = suite('client uploads');

/** More than the kernel's buffers hold. */
const LARGE = Buffer.alloc(32 * 1024 * 1024, 'x');
const EARLY = { early: true };

async function* slowly(count, gapMs) {
  for (let index = 0; index < count; index++) yield sleep(gapMs, Buffer.from('x'));
}

test('an early refusal wins over the broken pipe, every time', async () => {
  const { client } = await pair((_request, socket) => {
    socket.write(reply(413, 'too large'), () => socket.destroy());
    return stall();
  }, EARLY);
  for (let round = 0; round < 20; round++) {
    const response = await client.request('/', { body: LARGE });
    assert.deepEqual([response.status, response.text()], [413, 'too large']);
  }
});

for (const status of [401, 200]) {
  test(`an early ${status} from a server that stops reading ends the upload`, async () => {
    const answer = (_request, socket) => stall(socket.write(reply(status)));
    const { server, client } = await pair([answer, OK], EARLY);
    assert.equal((await client.request('/', { body: LARGE })).status, status);
    assert.equal(await client.getText('/'), 'ok');
    assert.equal(server.connections, 2);
  });
}

test('a server that agrees early and reads on gets the whole body', async () => {
  const { server, client } = await pair(OK, EARLY);
  await client.postData('/', slowly(12, 100));
  await client.request('/');
  assert.deepEqual([server.requests[0].body.length, server.connections], [12, 1]);
});

test('a server that agrees early and hangs up has still answered', async () => {
  const { client } = await pair((_request, socket) => stall(socket.end(OK)), EARLY);
  assert.equal((await client.postData('/', slowly(50, 20))).text(), 'ok');
});

test('a server that still reads what the kernel holds is not silent', {
  needs: [linux],
}, async () => {
  const body = Buffer.alloc(1_500_000);
  const { url } = await listening(
    http.createServer(async (request, response) => {
      for await (const chunk of request) await sleep(chunk.length / 1000);
      response.end('ok');
    }),
  );
  assert.equal((await newClient().postData(url, body, { timeoutMs: 500 })).text(), 'ok');
});

test('with expectContinue the body waits for 100', async () => {
  let before;
  const { server, client } = await pair(async (request, socket) => {
    await sleep(50);
    before = socket.bytesRead - request.head.length;
    socket.write('HTTP/1.1 100 Continue\r\n\r\n');
    return reply(200, await request.readBody());
  }, EARLY);
  assert.equal((await client.postData('/', 'body', { expectContinue: true })).text(), 'body');
  assert.deepEqual([server.requests[0].headers.expect, before], ['100-continue', 0]);
});

test('or for a second of silence', async () => {
  const { client } = await pair(({ body }) => reply(200, body));
  const started = performance.now();
  const options = { headers: { expect: '100-Continue' } };
  assert.equal((await client.postData('/', 'body', options)).text(), 'body');
  assert.ok(performance.now() - started > 990);
});

test('and is never sent after a final status, so that even a stream can be redirected', async () => {
  const proceed = async (request, socket) => {
    socket.write('HTTP/1.1 100 Continue\r\n\r\n');
    return reply(200, await request.readBody());
  };
  const script = [reply(403), reply(307, '', 'Location: /b'), proceed];
  const { server, client } = await pair(script, { early: true, expectContinue: true });
  assert.equal((await client.request('/', { body: () => assert.fail('opened') })).status, 403);
  await until(() => server.sockets.size === 0);
  assert.equal((await client.postData('/', pieces('once'))).text(), 'once');
});

test('a slow, steady upload outlives timeoutMs; a stalled one does not', async () => {
  const { client } = await pair(({ body }) => reply(200, body), { timeoutMs: 400 });
  assert.equal((await client.postData('/', slowly(20, 40))).body.length, 20);
  await fails(client.postData('/', slowly(1, 1500)), 'TIMEOUT', /waiting for data/);
  const deaf = await pair(stall, { early: true, timeoutMs: 100 });
  await fails(deaf.client.postData('/', LARGE), 'TIMEOUT', /writing to 127.0.0.1/);
  await fails(deaf.client.postData('/', pieces('x')), 'TIMEOUT', /waiting for a response/);
});

test('a source is read no faster than the server reads, and is closed on cancel', async () => {
  const { client } = await pair(stall, EARLY);
  const state = { count: 0, closed: false };
  async function* endless() {
    try {
      for (; ; state.count++) yield LARGE.subarray(0, 2 ** 20);
    } finally {
      state.closed = true;
    }
  }
  const sending = client.postData('/', endless());
  await sleep(300);
  assert.ok(state.count < 32, `${state.count} MiB were read`);
  client.cancel();
  await fails(sending, 'CANCELED');
  await until(() => state.closed);
});

test('a source that fails ends its own request, whatever its error', async () => {
  const { server, client } = await pair();
  const theirs = await fails(
    client.request(`http://127.0.0.1:${await freePort()}/`),
    'CONNECTION_REFUSED',
  );
  async function* failing(error) {
    yield Buffer.from('start');
    throw error;
  }
  await fails(client.postData('/', failing(new Error('broke'))), 'CALLBACK', /broke/);
  await fails(client.postData('/', failing(theirs)), 'CONNECTION_REFUSED');
  await fails(client.postData('/', createReadStream(tempFile().file)), 'CALLBACK', /ENOENT/);
  assert.ok(server.requests.every(({ body }) => body === undefined));
  assert.equal(await client.getText('/'), 'ok');
});

test('progress counts wire bytes both ways, and never goes back across a redirect', async () => {
  const packed = gzipSync(LARGE.subarray(0, 99_999));
  const script = [
    reply(307, 'ignored', 'Location: /b'),
    reply(200, packed, 'Content-Encoding: gzip'),
  ];
  const { client } = await pair(script);
  const reports = [];
  await client.postData('/', LARGE, { onProgress: (progress) => reports.push(progress) });
  for (const [direction, size] of [
    ['send', LARGE.length],
    ['receive', packed.length],
  ]) {
    const own = reports.filter((report) => report.direction === direction);
    const counts = own.map(({ transferred }) => transferred);
    assert.deepEqual(
      counts,
      [...new Set(counts)].sort((a, b) => a - b),
    );
    assert.equal(counts.at(-1), size);
    assert.ok(own.every(({ total }) => total === size));
  }
  assert.ok(reports[0].transferred < LARGE.length);
});

test('progress of an unknown size has no total', async () => {
  const { client } = await pair((_request, socket) => socket.end('HTTP/1.1 200 OK\r\n\r\nab'));
  const last = {};
  const onProgress = ({ direction, transferred, total }) => {
    last[direction] = [transferred, total];
  };
  await client.postData('/', pieces('a', 'bc'), { onProgress });
  assert.deepEqual(last, { send: [3, undefined], receive: [2, undefined] });
});

test('onProgress that throws fails its own request only', async () => {
  const { client } = await pair();
  const onProgress = () => assert.fail('no');
  for (const body of [undefined, '', 'x']) {
    await fails(client.request('/', { body, onProgress }), 'CALLBACK', /onProgress/);
  }
  await fails(client.request('/', { method: 'HEAD', onProgress }), 'CALLBACK', /onProgress/);
  assert.equal(await client.getText('/'), 'ok');
});

test('a second response that arrives during the upload is not taken for the first', async () => {
  const { client } = await pair(`${OK}${reply(200, 'poison')}`, EARLY);
  assert.equal((await client.postData('/', slowly(3, 30))).text(), 'ok');
});

test('a held body stays held, however long the final response takes', async () => {
  const slow = (_request, socket) => {
    socket.write(reply(403, 'no').subarray(0, -1));
    return sleep(1200, 'o');
  };
  const { client } = await pair(slow, { early: true, expectContinue: true });
  assert.equal((await client.request('/', { body: () => assert.fail('opened') })).text(), 'no');
});

test('a Node stream is destroyed when its call ends first, stalled or never started', async () => {
  const answers = { '/refuse': reply(413), '/move': reply(307, '', 'Location: /refuse') };
  const { client } = await pair(({ target }) => answers[target], EARLY);
  const streams = [];
  const open = () => streams[streams.push(new PassThrough()) - 1];
  await fails(client.postData('/', open(), { timeoutMs: 200 }), 'TIMEOUT');
  await fails(client.postData('/', open(), { signal: AbortSignal.abort() }), 'CANCELED');
  await fails(
    client.postData(`http://127.0.0.1:${await freePort()}/`, open()),
    'CONNECTION_REFUSED',
  );
  await fails(client.postData('/refuse', open(), { expectContinue: true }), 'HTTP_STATUS');
  await fails(client.postData('/move', open), 'HTTP_STATUS');
  const form = new Form().data('stalled', open()).data('unreached', open());
  await fails(client.postData('/', form, { timeoutMs: 200 }), 'TIMEOUT');
  assert.deepEqual(
    streams.map(({ destroyed }) => destroyed),
    Array(8).fill(true),
  );
});

test.run();
