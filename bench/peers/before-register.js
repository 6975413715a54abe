// For `--import`, with a commit that has no wirelathe/register: gives the application that commit's
// `createServer`, as its one changed line would have.

import http from 'node:http';
import { syncBuiltinESMExports } from 'node:module';
import { debuglog } from 'node:util';
import { createServer } from 'wirelathe/node';

const nodes = http.createServer;

function ours(...args) {
  debuglog('wirelathe')('took over the http server');
  http.createServer = nodes; // which it calls
  const server = createServer(...args);
  http.createServer = ours;
  return server;
}

http.createServer = ours;
syncBuiltinESMExports();
