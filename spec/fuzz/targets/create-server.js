// Streams of requests, valid and damaged, to one application on createServer and on node:http.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { createServer } from 'wirelathe/node';
import { validStream } from '../../parser/http/generate.js';
import { parse } from '../../parser/http/support.js';
import { WORDS } from '../http.js';
import { exchange, socketPath } from '../wire.js';

/** Returns a function that sends pieces, and gives the whole requests seen and the bytes sent. */
async function serving(create, name) {
  let requests;
  const server = create((req, res) => {
    const seen = requests;
    let body = '';
    req.setEncoding('latin1').on('data', (more) => {
      body += more;
    });
    req.on('error', () => {});
    req.on('end', () => {
      seen.push([req.method, req.url, req.rawHeaders, body, req.rawTrailers]);
      res.sendDate = false;
      res.end(req.url);
    });
  });
  server.httpAllowHalfOpen = true;
  await once(server.listen(socketPath(name)), 'listening');
  return async (pieces) => {
    requests = [];
    return { requests, bytes: await exchange(socketPath(name), pieces) };
  };
}

const ours = await serving(createServer, 'ours');
const theirs = await serving(http.createServer, 'theirs');

export function generate(random) {
  const { wire } = validStream(random, 'request');
  const hosted = wire.replace(/ HTTP\/1\.[01]\r\n(?!\r\n)/g, '$&Host: a\r\n');
  return random.cut(random.oneIn(2) ? hosted : random.mutate(hosted, WORDS));
}

/** Whether `serve` would take it too, and nothing but a reply is asked for. */
function isOrdinary({ hostCount, hostIsValid, otherCodings, upgrade, hasExpect, target }) {
  const isPlain = !otherCodings && !upgrade && !hasExpect && target.startsWith('/');
  return hostCount === 1 && hostIsValid && isPlain;
}

export async function check(pieces) {
  const wire = pieces.join('');
  const got = await ours(pieces);
  const { outcome, messages } = parse('request', [wire]);
  const sent = messages
    .filter(({ complete, upgrade }) => complete || upgrade)
    .map(({ method, target, headers, body, trailers }) =>
      JSON.stringify([method, target, headers.flat(), body, trailers.flat()]),
    );
  let next = 0;
  for (const request of got.requests) {
    // An upgrade that nobody takes is read as an ordinary request, so the parser stops too soon.
    if (outcome === 'upgrade' && next >= sent.length - 1) break;
    next = sent.indexOf(JSON.stringify(request), next) + 1;
    assert.ok(next > 0, `a request that was not sent, or out of order: ${JSON.stringify(request)}`);
  }
  assert.match(got.bytes, /^(HTTP\/1\.1 \d{3} |$)/);
  const want = outcome === 'ok' && messages.every(isOrdinary) && (await theirs([wire]));
  if (!want || want.requests.length < messages.length) {
    return got.requests.length > 0 ? 'some served' : 'none served';
  }
  assert.deepEqual(got, want);
  return 'as node:http';
}
