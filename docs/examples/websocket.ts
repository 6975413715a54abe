// WebSockets with `ws` beside plain replies, on one native handler. It echoes what /echo is sent.
// Run it with: npx tsx docs/examples/websocket.ts [PORT]

import type { IncomingMessage } from 'node:http';
import { type ServerRequest, serve } from 'wirelathe/server';
import { WebSocketServer } from 'ws';

const sockets = new WebSocketServer({ noServer: true });

/** As much of Node's request as `ws` reads. */
function messageOf({ method, target, headers }: ServerRequest): IncomingMessage {
  const named = Array.from(headers, ([name]) => [name.toLowerCase(), headers.get(name)]);
  return { method, url: target, headers: Object.fromEntries(named) } as IncomingMessage;
}

const server = await serve({ port: Number(process.argv[2] ?? 8080) }, (request, response) => {
  if (!request.upgrade || request.path !== '/echo') {
    return response.send('Open a WebSocket to /echo\n', { status: 404 });
  }
  // `detach` writes nothing, so `ws` sends the 101 itself. Bytes that came early are in the stream.
  const stream = response.detach().toDuplex();
  sockets.handleUpgrade(messageOf(request), stream, Buffer.alloc(0), (socket) => {
    socket.on('error', console.error);
    socket.on('message', (data, binary) => socket.send(data, { binary }));
  });
});
console.log(`Listening on ${server.url}`);
