// Express and ws on one server. It prints its port, and /seen lists all that it has handled.
// With the argument `plain` it takes its server from node:http, as an application under the flag does.

import express from 'express';
import { WebSocketServer } from 'ws';

const { createServer } = await import(process.argv[2] === 'plain' ? 'node:http' : 'wirelathe/node');
const seen = [];

const app = express();
app.get('/seen', (_req, res) => res.json(seen));
app.all('/echo/:id', express.text({ type: () => true, limit: '8mb' }), (req, res) => {
  seen.push(req.params.id);
  // Late, so that a reply could reach the wrong request.
  setTimeout(() => res.send(`${req.params.id} ${req.body ?? ''}`), seen.length % 3);
});

const server = createServer(app);
new WebSocketServer({ server }).on('connection', (socket, req) => {
  seen.push(req.url);
  socket.on('message', (data) => {
    seen.push(String(data));
    socket.send(`echo ${data}`);
  });
});
server.listen(0, '127.0.0.1', () => console.log(server.address().port));
