// `peer.js KIND CERT KEY`: a server in a process of its own, which goes on while the test's loop is
// blocked. Prints its port.

import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';

const [kind, cert, key] = process.argv.slice(2);
const wires = new Map();

/** Answers after 30 ms. `/close` and `/reset` then hang up without warning. */
function answer(request, response) {
  const wire = wires.get(request.socket.remotePort);
  request.resume().on('end', () => setTimeout(() => response.end('ok'), 30));
  // Counted from the answer, which a slow machine would otherwise lose.
  response.on('close', () => {
    if (request.url === '/close') setTimeout(() => wire.destroy(), 70);
    if (request.url === '/reset') setTimeout(() => wire.resetAndDestroy(), 70);
  });
}

/** Resets in the middle of a body that runs until the close, while the request is still arriving. */
function cut(socket) {
  let left = 1 + (socket.remotePort % 16);
  socket.on('data', () => {
    if (--left === 0) socket.write('HTTP/1.1 200 OK\r\n\r\nhalf', () => socket.resetAndDestroy());
  });
}

const SERVERS = {
  http: () => http.createServer(answer),
  // Its handshake takes two round trips.
  https: () => https.createServer({ cert, key, maxVersion: 'TLSv1.2' }, answer),
  http2: () => http2.createSecureServer({ cert, key }, answer),
  cut: () => net.createServer(cut),
};
const server = SERVERS[kind]();
server.on('connection', (wire) =>
  wires.set(
    wire.remotePort,
    wire.on('error', () => {}),
  ),
);
server.listen(0, '127.0.0.1', () => console.log(server.address().port));
