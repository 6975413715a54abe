// Usage: frameworks.js APP SERVER. Serves the same routes in each framework with no middleware, or
// echoes WebSocket messages, on Wirelathe or on node:http. Prints its port.

import http from 'node:http';
import { userOf } from '../harness/requests.js';
import { HELLO } from './server-routes.js';

const [app, engine] = process.argv.slice(2);
const { createServer } = engine === 'wirelathe' ? await import('wirelathe/node') : http;

/** @type {Record<string, () => Promise<http.Server>>} */
const apps = {
  hello: async () => createServer((_request, response) => response.end(HELLO)),

  async fastify() {
    const { default: Fastify } = await import('fastify');
    const fastify = Fastify({ serverFactory: (handler) => createServer(handler) });
    fastify.get('/users/:id', async (request) => userOf(request.params.id));
    fastify.post('/echo', async (request) => request.body);
    await fastify.ready();
    return fastify.server;
  },

  // Koa has no router of its own.
  async koa() {
    const { default: Koa } = await import('koa');
    const koa = new Koa().use((context) => {
      const id = /^\/users\/([^/]+)$/.exec(context.path)?.[1];
      if (id) context.body = userOf(id);
    });
    return createServer(koa.callback());
  },

  async express() {
    const { default: express } = await import('express');
    return createServer(
      express().get('/users/:id', (request, response) => response.json(userOf(request.params.id))),
    );
  },

  async ws() {
    const { WebSocketServer } = await import('ws');
    const server = createServer();
    new WebSocketServer({ server }).on('connection', (socket) => {
      socket.on('message', (data, binary) => socket.send(data, { binary }));
      socket.on('error', () => {}); // the load ends with a reset
    });
    return server;
  },
};

const server = await apps[app]();
server.keepAliveTimeout = 75_000;
server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }, () => {
  console.log(String(server.address().port));
});
