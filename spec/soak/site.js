// The servers of the soak, in a process of their own. Every body is made from its request's tag,
// so a byte that reaches the wrong connection shows.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { createServer } from 'wirelathe/node';
import { serve } from 'wirelathe/server';
import { listen } from 'wirelathe/socket';
import { FILE_TAGS, FRAME, tagged, usage } from './tags.js';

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
  packed: async (request, response) => response.send(await request.text()),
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

/** The same routes, as an application for node:http has them. */
const nodeRoutes = {
  sync: (_req, res, body) => res.end(body),
  text: (_req, res, body) => res.end(body.toString()),
  late: (_req, res, body) => setTimeout(() => res.end(body), body.length % 20),
  file: async (req, res) => res.end(await readFile(join(folder, req.url.split('/')[2]))),
  echo: (req, res) => buffer(req).then((bytes) => res.end(bytes), onError),
  chunks: (req, res) => req.on('error', onError).pipe(res),
};

function listener(req, res) {
  const [, kind, tag, size] = req.url.split('/');
  assert.equal(req.headers['x-tag'], tag);
  nodeRoutes[kind](req, res, tagged(tag, Number(size)));
}

/** Sends each frame back: in push mode for one client, and in pull mode for the next. */
async function echoFrames(frames) {
  let count = 0;
  const echo = async (socket) => {
    socket.timeoutMs = Infinity;
    if (count++ % 2) await socket.consumeFrames(FRAME, (view) => void socket.enqueue(view));
    else for await (const frame of socket.frames(FRAME)) await socket.write(frame);
  };
  for await (const socket of frames) {
    echo(socket)
      .catch(onError)
      .finally(() => socket.destroy());
  }
}

function onError(error) {
  // Clients leave at random, which is no fault.
  if (!/^(CONNECTION_RESET|UNEXPECTED_EOF|CLOSED|CANCELED|ECONNRESET)$/.test(error.code))
    faults.push(error.stack);
}

process.once('message', async ({ tls, directory }) => {
  folder = directory;
  for (const [tag, size] of FILE_TAGS) await writeFile(join(folder, tag), tagged(tag, size));
  const options = { onError, timeoutMs: 60_000 };
  const servers = [await serve(options, handler), await serve({ ...options, tls }, handler)];
  const nodeServers = [createServer(listener), createServer({ tls }, listener)];
  for (const server of nodeServers) {
    server.keepAliveTimeout = 75_000;
    await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }), 'listening');
  }
  const frames = [await listen({}), await listen({ tls })];
  frames.forEach(echoFrames);
  process.on('message', async () => {
    let connections = servers[0].connections + servers[1].connections;
    for (const server of nodeServers)
      connections += await promisify(server.getConnections).call(server);
    process.send({ ...usage(), connections, faults: faults.splice(0) });
  });
  process.on('disconnect', () => process.exit());
  // Each has its plain port, and then its port with TLS.
  process.send({
    serve: servers.map(({ port }) => port),
    createServer: nodeServers.map((server) => server.address().port),
    frames: frames.map(({ port }) => port),
  });
});
