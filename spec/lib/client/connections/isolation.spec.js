// No crossed bytes: hundreds of tagged exchanges at once, each checked to the byte.

import { readFileSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { certificates } from '../../../support/certificates.js';
import { assert, sleep, suite, tempDir } from '../../../support/harness.js';
import { listening } from '../../../support/scripted-server.js';
import { newClient } from '../support.js';

const test = suite('client isolation', { timeoutMs: 90_000 });

const SIZES = [0, 1, 700, 5000, 17_000, 66_000, 300_000];
const tagged = (tag) => Buffer.alloc(SIZES[tag % SIZES.length], `<${tag}>`);

/** Checks what was sent, and answers with the next tag's bytes in one of three framings. */
async function answer(request, response) {
  const tag = Number(request.url.slice(1));
  const sent = await buffer(request).catch(() => undefined);
  if (!sent) return;
  const body = tagged(tag + 1);
  await sleep(tag % 5);
  response.setHeader(
    'X-Tag',
    request.method === 'GET' || sent.equals(tagged(tag)) ? tag : 'crossed',
  );
  if (tag % 3 === 1) response.setHeader('Content-Encoding', 'gzip');
  if (tag % 3 < 2) response.end(tag % 3 === 1 ? gzipSync(body) : body);
  else {
    response.write(body.subarray(0, 9));
    response.end(await sleep(1, body.subarray(9)));
  }
}

async function exchange(client, tag, folder) {
  const path = `/${tag}`;
  let headers;
  const options = { onHead: (hop) => ({ headers } = hop) };
  const ways = [
    () => client.getData(path, options),
    async () => (await client.putData(path, tagged(tag), options)).body,
    async () => {
      const chunks = [];
      for await (const chunk of await client.stream(path, options))
        chunks.push(await sleep(1, chunk));
      return Buffer.concat(chunks);
    },
    async () => {
      await client.downloadFile(path, join(folder, path), options);
      return readFileSync(join(folder, path));
    },
    async () => {
      const signal = AbortSignal.timeout(tag);
      const late = (error) => (error.code === 'CANCELED' ? undefined : Promise.reject(error));
      return client.getData(path, { ...options, signal }).catch(late);
    },
  ];
  const body = await ways[tag % ways.length]();
  return { tag, body, headers };
}

for (const [name, isSecure, options] of [
  ['plain', false, {}],
  ['pipelined', false, { pipelining: 6, maxConnections: 8 }],
  ['TLS', true, { maxConnections: 40 }],
  ['HTTP/2', true, { version: '2' }],
]) {
  test(name, async () => {
    const { ca, server: identity } = await certificates();
    const server = isSecure
      ? http2.createSecureServer({ ...identity, allowHTTP1: true, maxSessionMemory: 500 }, answer)
      : http.createServer(answer);
    const { url } = await listening(server, isSecure ? 'https' : 'http');
    // The last in line waits for all the others. A hang meets the test's own limit.
    const timeoutMs = Infinity;
    const client = newClient({ baseUrl: url, tls: { ca: ca.cert }, timeoutMs, ...options });
    const folder = tempDir();
    const all = await Promise.all(
      Array.from({ length: 630 }, (_, tag) => exchange(client, tag, folder)),
    );
    // Only now, so that a buffer which was used again would show.
    for (const { tag, body, headers } of all.filter((each) => each.body)) {
      assert.equal(headers.get('x-tag'), `${tag}`);
      assert.ok(body.equals(tagged(tag + 1)), `body ${tag}`);
    }
  });
}

test.run();
