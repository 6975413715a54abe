// Usage: frameworks.js APP SERVER. Serves the same two routes in each framework, or echoes
// WebSocket messages, on Wirelathe or on node:http. Prints its port.

import http from 'node:http';
import { userOf } from '../harness/requests.js';

const [app, engine] = process.argv.slice(2);
const { createServer } = engine === 'wirelathe' ? await import('wirelathe/node') : http;

/** @type {Record<string, () => Promise<http.Server>>} */
const apps = {
  async fastify() {
    const { default: Fastify } = await import('fastify');
    const fastify = Fastify({ serverFactory: (handler) => createServer(handler) });
    fastify.get('/users/:id', async (request) => userOf(request.params.id));
    fastify.post('/echo', async (request) => request.body);
    await fastify.ready();
    return fastify.server;
  },

  // Koa has neither a router nor a body parser of its own.
  async koa() {
    const { default: Koa } = await import('koa');
    const koa = new Koa().use(async (context) => {
      const id = /^\/users\/([^/]+)$/.exec(context.path)?.[1];
      if (id) context.body = userOf(id);
      else if (context.path === '/echo') context.body = JSON.parse(await bodyOf(context.req));
    });
    return createServer(koa.callback());
  },

  async express() {
    const { default: express } = await import('express');
    const routes = express()
      .get('/users/:id', (request, response) => response.json(userOf(request.params.id)))
      .post('/echo', express.json(), (request, response) => response.json(request.body));
    if (engine !== 'node-born') return createServer(routes);
    // What Wirelathe does by itself, node:http can be told to do.
    const IncomingMessage = bornWith(routes.request, http.IncomingMessage);
    const ServerResponse = bornWith(routes.response, http.ServerResponse);
    return createServer({ IncomingMessage, ServerResponse }, routes);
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

/**
 * @param {http.IncomingMessage} request
 * @returns {Promise<string>}
 */
function bodyOf(request) {
  return new Promise((resolve, reject) => {
    const chunks = [];
    request.on('data', (chunk) => chunks.push(chunk)).on('error', reject);
    request.on('end', () => resolve(Buffer.concat(chunks).toString()));
  });
}

/**
 * @param {object} prototype
 * @param {Function} base
 */
function bornWith(prototype, base) {
  function Message(first, second) {
    base.call(this, first, second);
  }
  Message.prototype = prototype;
  return Object.setPrototypeOf(Message, base);
}

const server = await apps[app]();
server.keepAliveTimeout = 75_000;
server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }, () => {
  console.log(String(server.address().port));
});
