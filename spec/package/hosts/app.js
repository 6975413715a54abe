// The program that is bundled. It both imports and requires the package, and registers it.

import assert from 'node:assert/strict';
import { createServer, get } from 'node:http';
import 'wirelathe/register';
import { WireError } from 'wirelathe';
import required from './required.cjs';
import './probe.js';

assert.equal(required.WireError, WireError);

const server = createServer((_req, res) => {
  assert.doesNotMatch(new Error().stack, /parserOnIncoming/);
  res.end();
  server.close();
});
server.listen(0, '127.0.0.1', () =>
  get({ host: '127.0.0.1', port: server.address().port, agent: false }),
);
