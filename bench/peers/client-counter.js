// A server that answers with the size of each request's body. Prints its port.

import http from 'node:http';

const server = http.createServer((request, response) => {
  let count = 0;
  request.on('data', (chunk) => {
    count += chunk.length;
  });
  request.on('end', () => response.end(`${count}`));
});
server.listen(0, '127.0.0.1', () => console.log(server.address().port));
