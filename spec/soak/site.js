// The server of the soak, in a process of its own. Every body is made from its request's tag, so
// a byte that reaches the wrong connection shows.

import assert from 'node:assert/strict';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { serve } from 'wirelathe/server';
import { FILE_TAGS, tagged, usage } from './tags.js';

const faults = [];
let folder;

const routes = {
  sync: (_request, response, body) => response.send(body),
  text: (_request, response, body) => response.send(body.toString()),
  async late(_request, response, body) {
    await sleep(body.length % 20);
    response.send(body);
  },
  async pieces(_request, response, body) {
    // One buffer for every piece: after `write`, it is the handler's again.
    const piece = Buffer.alloc(20_000);
    response.start();
    for (let at = 0; at < body.length; at += piece.length) {
      await response.write(piece.subarray(0, body.copy(piece, 0, at)));
    }
    await response.end();
  },
  file: (request, response) => response.sendFile(join(folder, request.path.split('/')[2])),
  async echo(request, response, body) {
    await sleep(body.length % 3);
    response.send(await request.bytes());
  },
  async chunks(request, response) {
    const chunks = [];
    for await (const chunk of request) chunks.push(chunk);
    await sleep(1);
    response.send(Buffer.concat(chunks));
  },
  async form(request, response) {
    const { fields, files } = await request.form({ directory: folder });
    const bytes = await readFile(files[0].path);
    await rm(files[0].path);
    assert.equal(fields.get('path'), request.path);
    response.send(bytes);
  },
};

function handler(request, response) {
  const [, kind, tag, size] = request.path.split('/');
  assert.equal(request.headers.get('x-tag'), tag);
  return routes[kind](request, response, tagged(tag, Number(size)));
}

function onError(error) {
  // Clients leave at random, which is no fault.
  if (!/^(CONNECTION_RESET|UNEXPECTED_EOF|CLOSED|CANCELED)$/.test(error.code))
    faults.push(error.stack);
}

process.once('message', async ({ tls, directory }) => {
  folder = directory;
  for (const [tag, size] of FILE_TAGS) await writeFile(join(folder, tag), tagged(tag, size));
  const options = { onError, timeoutMs: 60_000 };
  const servers = [await serve(options, handler), await serve({ ...options, tls }, handler)];
  process.on('message', () => {
    const connections = servers[0].connections + servers[1].connections;
    process.send({ ...usage(), connections, faults: faults.splice(0) });
  });
  process.on('disconnect', () => servers.map((server) => server.close({ graceMs: 0 })));
  process.send(servers.map(({ url }) => url));
});
