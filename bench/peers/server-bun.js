import { HELLO } from './server-routes.js';

// A handler, as on the other servers: a static route would run no JavaScript.
const server = globalThis.Bun.serve({
  port: 0,
  hostname: '127.0.0.1',
  development: false,
  fetch: () => new Response(HELLO),
});
console.log(String(server.port));
