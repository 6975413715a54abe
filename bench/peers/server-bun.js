import { answerApi, HELLO, queryOf, route } from './server-routes.js';

// Handlers, as on the other servers: a static route would run no JavaScript.
const handlers = {
  /** @param {Request} request */
  async api({ url, headers: fields }) {
    const { value, headers } = await answerApi(
      queryOf(url),
      fields.get('authorization'),
      fields.get('x-request-id'),
    );
    return Response.json(value, { headers });
  },
  hello: () => new Response(HELLO),
};

const server = globalThis.Bun.serve({
  port: 0,
  hostname: '127.0.0.1',
  development: false,
  fetch: handlers[route],
});
console.log(String(server.port));
