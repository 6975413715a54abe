import { createReadStream, stat } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { argument, HELLO, route, TEXT, tlsPair } from './server-routes.js';

/**
 * @param {http.ServerResponse} response
 * @param {string} type
 * @param {string} body
 */
function reply(response, type, body) {
  response.writeHead(200, { 'Content-Type': type, 'Content-Length': Buffer.byteLength(body) });
  response.end(body);
}

/** @type {Record<string, () => http.RequestListener | Promise<http.RequestListener>>} */
const handlers = {
  hello: () => (_request, response) => reply(response, TEXT, HELLO),
  tls: () => handlers.hello(),
  // Events and pipe(), which are faster than `for await` and pipeline().
  echo: () => (request, response) => {
    const chunks = [];
    request.on('data', (chunk) => chunks.push(chunk));
    request.on('end', () => {
      reply(response, 'application/json', JSON.stringify(JSON.parse(Buffer.concat(chunks))));
    });
  },
  file: () => (_request, response) => {
    stat(argument, (_error, { size, mtime }) => {
      response.writeHead(200, {
        'Content-Type': 'application/octet-stream',
        'Content-Length': size,
        'Last-Modified': mtime.toUTCString(),
      });
      const file = createReadStream(argument, { end: size - 1 });
      response.on('close', () => file.destroy());
      file.pipe(response);
    });
  },
};

const pair = tlsPair();
const server = (pair ? https : http).createServer({ ...pair }, await handlers[route]());
server.keepAliveTimeout = 75_000;
server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }, () => {
  console.log(String(server.address().port));
});
