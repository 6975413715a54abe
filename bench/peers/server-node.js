import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { answerApi, argument, HELLO, queryOf, route, TEXT, tlsPair } from './server-routes.js';

/** As `sendFile` has them: a file up to the first size is read without leaving the loop. */
const [SMALL_FILE_BYTES, CHUNK_BYTES] = [64 * 1024, 512 * 1024];

/**
 * Leaves out Connection and Keep-Alive, as the other servers do, so that the bytes are the same.
 * @param {http.ServerResponse} response
 * @param {http.OutgoingHttpHeaders} headers
 */
function writeHead(response, headers) {
  if (response.shouldKeepAlive) response.removeHeader('Connection');
  response.writeHead(200, headers);
}

/**
 * @param {http.ServerResponse} response
 * @param {string} type
 * @param {string} body
 */
function reply(response, type, body) {
  writeHead(response, { 'Content-Type': type, 'Content-Length': Buffer.byteLength(body) });
  response.end(body);
}

/**
 * @param {http.ServerResponse} response
 * @param {fs.Stats} stats
 */
function writeFileHead(response, { size, mtime }) {
  writeHead(response, {
    'Content-Type': 'application/octet-stream',
    'Content-Length': size,
    'Last-Modified': mtime.toUTCString(),
  });
}

/**
 * Reads into one of two buffers while the other is being sent.
 * @param {http.ServerResponse} response
 */
async function sendLargeFile(response) {
  const file = await fs.promises.open(argument);
  const buffers = [Buffer.allocUnsafe(CHUNK_BYTES), Buffer.allocUnsafe(CHUNK_BYTES)];
  let sending;
  for (let turn = 0; !response.destroyed; turn ^= 1) {
    const { buffer, bytesRead } = await file.read(buffers[turn]);
    await sending;
    if (bytesRead === 0) break;
    sending = new Promise((sent) => response.write(buffer.subarray(0, bytesRead), sent));
  }
  response.end();
  await file.close();
}

/** @type {Record<string, () => http.RequestListener | Promise<http.RequestListener>>} */
const handlers = {
  api:
    () =>
    async ({ url, headers: fields }, response) => {
      const { value, headers } = await answerApi(
        queryOf(url),
        fields.authorization,
        fields['x-request-id'],
      );
      const body = JSON.stringify(value);
      headers['Content-Length'] = Buffer.byteLength(body);
      writeHead(response, headers);
      response.end(body);
    },
  hello: () => (_request, response) => reply(response, TEXT, HELLO),
  tls: () => handlers.hello(),
  file: () => (_request, response) => {
    const fd = fs.openSync(argument);
    const stats = fs.fstatSync(fd);
    writeFileHead(response, stats);
    if (stats.size > SMALL_FILE_BYTES) {
      sendLargeFile(response);
    } else {
      const bytes = Buffer.allocUnsafe(stats.size);
      fs.readSync(fd, bytes);
      response.end(bytes);
    }
    fs.closeSync(fd);
  },
};

const pair = tlsPair();
const server = (pair ? https : http).createServer({ ...pair }, await handlers[route]());
server.keepAliveTimeout = 75_000;
server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }, () => {
  console.log(String(server.address().port));
});
