// `applications.js APP [ORIGIN]`: services as their frameworks' guides write them, with no word of
// Wirelathe. ORIGIN is the other service, for the one that calls it. Prints its port.

import { createRequire } from 'node:module';
import { userOf } from '../harness/requests.js';

const [name, origin] = process.argv.slice(2);
const host = '127.0.0.1';

/** @param {(id: string) => Promise<object> | object} findUser */
async function onFastify(findUser) {
  const app = (await import('fastify')).default();
  await app.register(import('@fastify/helmet'));
  await app.register(import('@fastify/cors'));
  app.get('/users/:id', async (request) => findUser(request.params.id));
  await app.listen({ port: 0, host });
  return app.server;
}

/** @type {Record<string, () => Promise<import('node:http').Server>>} */
const apps = {
  fastify: () => onFastify(userOf),

  calling: () =>
    onFastify(async (id) => {
      const response = await fetch(`${origin}/orders/${id}`);
      if (!response.ok) throw new Error(`The orders service answered ${response.status}`);
      return { ...userOf(id), ...(await response.json()) };
    }),

  async express() {
    const { default: express } = await import('express');
    const { default: helmet } = await import('helmet');
    const { default: cors } = await import('cors');
    const app = express().use(helmet(), cors(), express.json());
    app.get('/users/:id', (request, response) => response.json(userOf(request.params.id)));
    return new Promise((resolve) => {
      const server = app.listen(0, host, () => resolve(server));
    });
  },

  // The calls below are what TypeScript makes of Nest's decorators.
  async nest() {
    const { resolve } = createRequire(new URL('../rivals/', import.meta.url));
    const { Controller, Get, Module, Param } = await import(resolve('@nestjs/common'));
    const { NestFactory } = await import(resolve('@nestjs/core'));
    class Users {
      find(id) {
        return userOf(id);
      }
    }
    class Root {}
    Param('id')(Users.prototype, 'find', 0);
    Get(':id')(Users.prototype, 'find', Object.getOwnPropertyDescriptor(Users.prototype, 'find'));
    Controller('users')(Users);
    Module({ controllers: [Users] })(Root);
    const app = await NestFactory.create(Root, { logger: ['error'], cors: true });
    return app.listen(0, host);
  },
};

console.log(String((await apps[name]()).address().port));
