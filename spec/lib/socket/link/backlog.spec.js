// Linux takes megabytes at once, and then shows no progress for long. A reader that is slow must
// outlive that, and one that has stopped must not. Times are scaled: 16 KB/s is 320 KB a timeout.

import fs, { writeFileSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { join } from 'node:path';
import tls from 'node:tls';
import { fromFetch, HttpClient, serve } from 'wirelathe';
import { createServer } from 'wirelathe/node';
import { certificates } from '../../../support/certificates.js';
import {
  assert,
  defer,
  fails,
  linux,
  sleep,
  suite,
  tempDir,
  until,
} from '../../../support/harness.js';
import { MIB, nodeServer, owned, pattern, rawPair } from '../../../support/transports.js';

const test = suite('slow readers', { needs: [linux] });
const timeoutMs = 400;
const BYTES_PER_MS = 320_000 / timeoutMs;
/** Long enough to be cut in, if the kernel's queue counted for nothing. */
const SLOW_MS = 6 * timeoutMs;
const body = pattern(12 * MIB);
const { ca, server: identity } = await certificates();
const host = '127.0.0.1';

/** Reads `stream` to its end, slowly at first, and gives the count. */
async function sip(stream, onward) {
  const startedAt = performance.now();
  let count = 0;
  for await (const chunk of stream.iterator({ destroyOnReturn: false })) {
    count += chunk.length;
    onward?.write(chunk);
    const waitMs = Math.min(count / BYTES_PER_MS, SLOW_MS) - (performance.now() - startedAt);
    if (waitMs > 0) await sleep(waitMs);
  }
  return count;
}

/** Relays to `port` as a slow network would: what it has not passed on stays in the kernel. */
function slowLink(port) {
  const relay = (near) => {
    const far = owned(net.connect(port, host)).on('error', () => {});
    far.pipe(near);
    sip(near, far).catch(() => {});
  };
  return nodeServer(net.createServer(relay));
}

function ask({ port }, isSecure) {
  const stream = isSecure ? tls.connect({ host, port, ca: ca.cert }) : net.connect(port, host);
  stream.write('GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n');
  return owned(stream);
}

async function serving(handler, options) {
  const server = await serve({ timeoutMs, onError() {}, ...options }, handler);
  defer(() => server.close({ graceMs: 1 }));
  return server;
}

function clientOf(options) {
  const client = new HttpClient({ timeoutMs, tls: { ca: ca.cert }, ...options });
  defer(() => client.close());
  return client;
}

/** Runs `cases` side by side, and fails with the name of the first that does. */
function together(cases) {
  const named = ([name, run]) => run().catch((cause) => assert.fail(`${name}: ${cause.stack}`));
  return Promise.all(Object.entries(cases).map(named));
}

test('every server sends all of a reply to a slow reader', async () => {
  const file = join(tempDir(), 'file');
  writeFileSync(file, body);
  const whole = async (server, isSecure) =>
    assert.ok((await sip(ask(await server, isSecure))) > body.length);
  const send = (_request, response) => response.send(body);
  await together({
    send: () => whole(serving(send)),
    TLS: () => whole(serving(send, { tls: identity }), true),
    sendFile: () => whole(serving((_request, response) => response.sendFile(file))),
    fromFetch: () => whole(serving(fromFetch(() => new Response(new Blob([body]).stream())))),
    createServer: () => whole(nodeServer(createServer((_req, res) => res.end(body)))),
  });
});

test('a socket and the client send everything to a slow reader', async () => {
  const count = async (req, res) => res.end(`${await sip(req).catch(() => 0)}`);
  const upload = async (url, bytes, options) =>
    assert.equal((await clientOf(options).postData(url, bytes)).text(), `${bytes.length}`);
  const overHttp1 = async (bytes) =>
    upload(`http://${host}:${(await nodeServer(http.createServer(count))).port}`, bytes);
  const overHttp2 = async (bytes) => {
    // With wide windows, as Go's, it is the kernel that holds the body.
    const options = {
      ...identity,
      maxSessionMemory: 100,
      settings: { initialWindowSize: 2 ** 25 },
    };
    const server = http2.createSecureServer(options, async (req, res) =>
      res.end(`${Buffer.concat(await req.toArray().catch(() => [])).length}`),
    );
    server.on('session', (session) => session.setLocalWindowSize(2 ** 25));
    const { port } = await slowLink((await nodeServer(server)).port);
    await upload(`https://${host}:${port}`, bytes, { version: '2' });
  };
  const inKernel = body.subarray(0, 2 * MIB);
  await together({
    socket: async () => {
      const [socket, peer] = await rawPair({ timeoutMs });
      const [received] = await Promise.all([sip(peer), socket.write(body), socket.end()]);
      assert.equal(received, body.length);
    },
    'HTTP/1.1': () => overHttp1(body),
    'HTTP/1.1, all in the kernel': () => overHttp1(inKernel),
    'HTTP/2': () => overHttp2(body),
    'HTTP/2, all in the kernel': () => overHttp2(inKernel),
  });
});

/** Makes the kernel's tables old when they arrive, as in a busy process. Settles at the first read. */
function delayTables(ms) {
  const { readFile } = fs.promises;
  defer(() => Object.assign(fs.promises, { readFile }));
  return new Promise((onRead) => {
    fs.promises.readFile = async (path, ...rest) => {
      const text = await readFile(path, ...rest);
      if (path !== '/proc/net/tcp') return text;
      onRead();
      return sleep(ms, text);
    };
  });
}

test('a table that was read before a write began does not cut it', async () => {
  const isRead = delayTables(2 * timeoutMs);
  const [stalled] = await rawPair({ timeoutMs });
  const [socket, peer] = await rawPair({ timeoutMs });
  const cut = fails(stalled.write(body), 'TIMEOUT');
  await isRead;
  const [received] = await Promise.all([sip(peer), socket.write(body), socket.end(), cut]);
  assert.equal(received, body.length);
});

test('a reader that has stopped is still cut', async () => {
  const deaf = await nodeServer(net.createServer({ pauseOnConnect: true }));
  const upload = (bytes) =>
    fails(clientOf().postData(`http://${host}:${deaf.port}`, bytes), 'TIMEOUT');
  await together({
    socket: async () => fails((await rawPair({ timeoutMs }))[0].write(body), 'TIMEOUT'),
    client: () => upload(body),
    'client, all in the kernel': () => upload(body.subarray(0, MIB)),
    'client, HTTP/2': async () => {
      const { port } = await nodeServer(http2.createSecureServer(identity, () => {}));
      await fails(clientOf({ version: '2' }).postData(`https://${host}:${port}`, body), 'TIMEOUT');
    },
    server: async () => {
      const server = await serving((_request, response) => response.send(body));
      ask(server).on('error', () => {});
      await until(() => server.connections === 1);
      await until(() => server.connections === 0);
    },
  });
});

test.run();
