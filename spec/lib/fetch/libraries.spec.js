// Real libraries and our own server on wirelathe/fetch, and the memory that large bodies take.

import http from 'node:http';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import axios from 'axios';
import ky from 'ky';
import OpenAI, { toFile } from 'openai';
import { fromFetch, serve } from 'wirelathe/server';
import { inChild } from '../../support/child.js';
import { assert, defer, suite, until } from '../../support/harness.js';
import { listening, reply, scripted, stall } from '../../support/scripted-server.js';
import { alike, countingNodes, nodes, ours, outcome } from './support.js';

const test = suite('fetch: libraries');

const JSON_TYPE = 'Content-Type: application/json';
const echo = ({ body }) => reply(200, body, JSON_TYPE);
const EVENTS = 'HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nConnection: close\r\n\r\n';
const event = (content) => `data: ${JSON.stringify({ choices: [{ delta: { content } }] })}\n\n`;
const openai = (fetch, baseURL) => new OpenAI({ apiKey: 'test', baseURL, fetch, maxRetries: 1 });
const CHAT = { model: 'm', messages: [], stream: true };

test('openai: a retry, a stream of events, and a stream that is left early', async () => {
  const script = [
    reply(429, '{}', JSON_TYPE, 'Retry-After-Ms: 1'),
    (_request, socket) => void socket.end(`${EVENTS}${event('a')}${event('b')}data: [DONE]\n\n`),
    EVENTS + event('c'),
  ];
  const { result } = await alike(script, async (fetch, url, server) => {
    const { completions } = openai(fetch, url).chat;
    let text = '';
    for await (const { choices } of await completions.create(CHAT))
      text += choices[0].delta.content;
    for await (const { choices } of await completions.create(CHAT)) {
      text += choices[0].delta.content;
      break;
    }
    await until(() => [...server.sockets].every(({ bytesRead }) => bytesRead === 0));
    return text;
  });
  assert.equal(result, 'abc');
});

test('openai: a 20 MB upload has its length, and is sent again after a 307', async () => {
  const bytes = Buffer.alloc(20e6, 'abc');
  const server = await scripted([
    reply(307, '', 'Location: /store'),
    reply(200, '{"id":"f"}', JSON_TYPE),
  ]);
  const file = await toFile(bytes, 'data.jsonl');
  const { result, count } = await countingNodes(() =>
    openai(ours, server.url).files.create({ file, purpose: 'batch' }),
  );
  assert.deepEqual([result.id, count, server.requests.length], ['f', 0, 2]);
  for (const { headers, body } of server.requests) {
    assert.equal(headers['content-length'], `${body.length}`);
    const form = await new Response(body, { headers }).formData();
    assert.ok(bytes.equals(Buffer.from(await form.get('file').arrayBuffer())));
  }
});

test('ky: JSON, retries, errors, progress and timeouts', async () => {
  const script = [
    reply(503, 'busy', 'Retry-After: 0'),
    echo,
    reply(404, 'none'),
    reply(200, 'ok'),
    stall,
  ];
  const { result } = await alike(script, async (fetch, prefixUrl) => {
    const api = ky.create({ prefixUrl, fetch });
    let percent;
    const onDownloadProgress = (progress) => ({ percent } = progress);
    return [
      await api.put('a', { json: { b: 1 }, searchParams: { c: 2 } }).json(),
      await api.get('a').catch((error) => error.response.text()),
      await api.get('a', { onDownloadProgress }).text(),
      percent,
      await api.get('a', { timeout: 300, retry: 0 }).catch(({ name }) => name),
    ];
  });
  assert.deepEqual(result, [{ b: 1 }, 'none', 'ok', 1, 'TimeoutError']);
});

test("axios's fetch adapter: JSON, streams, errors and timeouts", async () => {
  const hangUp = (_request, socket) => void socket.end();
  const script = [echo, reply(200, 'streamed'), reply(500, 'bad'), hangUp, stall];
  const { result } = await alike(script, async (fetch, baseURL) => {
    const api = axios.create({ baseURL, adapter: 'fetch', env: { fetch }, proxy: false });
    return [
      (await api.post('/a', { b: 1 })).data,
      `${await buffer((await api.get('/a', { responseType: 'stream' })).data)}`,
      await api.get('/a').catch((error) => error.response.data),
      await api.get('/a').catch(({ code }) => code),
      await api.get('/a', { timeout: 300 }).catch(({ code }) => code),
    ];
  });
  assert.deepEqual(result, [{ b: 1 }, 'streamed', 'bad', 'ERR_NETWORK', 'ETIMEDOUT']);
});

test("a handler that returns the Response, or passes its Request on, sends what it would with Node's", async () => {
  const fields = ['Content-Encoding: gzip', 'Set-Cookie: a=1', 'Set-Cookie: b=2', 'Date: then'];
  const upstream = await scripted(({ body }) => reply(201, gzipSync(body), ...fields));
  const seen = [];
  for (const fetch of [nodes, ours]) {
    const handler = fromFetch((request) => fetch(new Request(upstream.url, request)));
    const server = await serve({ host: '127.0.0.1', port: 0 }, handler);
    defer(() => server.close());
    const url = `http://127.0.0.1:${server.port}`;
    const { status, headers, body } = await outcome(() =>
      nodes(url, { method: 'PUT', body: 'abc' }),
    );
    // The framing depends on how soon the body is decoded.
    seen.push({ status, body, headers: headers.filter(([name]) => !/length|transfer/.test(name)) });
  }
  assert.deepEqual(seen[1], { ...seen[0], status: 201, body: 'abc' });
});

test('300 MB go up and come down, plain and decoded, in flat memory', {
  timeoutMs: 90_000,
}, async () => {
  const piece = Buffer.alloc(1e6);
  const member = gzipSync(piece);
  const server = http.createServer(async (request, response) => {
    let length = 0;
    for await (const chunk of request) length += chunk.length;
    if (request.method === 'PUT') return response.end(`${length}`);
    const isCoded = request.url === '/gzip';
    if (isCoded) response.setHeader('Content-Encoding', 'gzip');
    for (let n = 0; n < 300; n++) {
      if (!response.write(isCoded ? member : piece))
        await new Promise((go) => response.once('drain', go));
    }
    response.end();
  });
  const { url } = await listening(server);
  const child = inChild(async ({ say }, url) => {
    const { fetch } = await import('wirelathe/fetch');
    const before = process.memoryUsage.rss();
    let peak = before;
    const sampler = setInterval(() => {
      peak = Math.max(peak, process.memoryUsage.rss());
    }, 10);
    const bytes = new Uint8Array(1e6);
    let left = 300;
    const pull = (stream) => (left-- > 0 ? stream.enqueue(bytes) : stream.close());
    const sent = await fetch(url, {
      method: 'PUT',
      body: new ReadableStream({ pull }),
      duplex: 'half',
    });
    const lengths = [await sent.json()];
    for (const path of ['/', '/gzip']) {
      const { body } = await fetch(url + path);
      let length = 0;
      for await (const chunk of body) {
        // A reader that stops must stop the server too.
        if (length === 0) await new Promise((resolve) => setTimeout(resolve, 700));
        length += chunk.length;
      }
      lengths.push(length);
    }
    clearInterval(sampler);
    say([lengths, peak - before]);
  }, url);
  const [lengths, grown] = await child.heard();
  assert.deepEqual(lengths, [300e6, 300e6, 300e6]);
  assert.ok(grown < 150e6, `it grew by ${grown} bytes`);
});

test.run();
