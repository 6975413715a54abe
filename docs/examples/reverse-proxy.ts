// A reverse proxy. Bodies stream both ways as they are, still compressed, and WebSockets
// pass through. Trailers are not passed on.
// Run it with: npx tsx docs/examples/reverse-proxy.ts UPSTREAM_URL [PORT]

import { pipeline } from 'node:stream/promises';
import { HttpClient, HttpStatusError, type RequestOptions } from 'wirelathe/client';
import type { Fields } from 'wirelathe/parser';
import { type ServerRequest, type ServerResponse, serve, WireError } from 'wirelathe/server';

/** These belong to one connection (RFC 9110 §7.6.1), or are answered by this server. */
const NOT_PASSED = /^(connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|expect)$/;

const upstream = process.argv[2];
// An event stream holds its connection, so a limit would make other requests wait.
const client = new HttpClient({ maxConnections: Infinity });

function passed(fields: Fields): [string, string][] {
  const named = (fields.get('connection') ?? '').toLowerCase().split(/\s*,\s*/);
  return [...fields].filter(([name]) => {
    return !NOT_PASSED.test(name.toLowerCase()) && !named.includes(name.toLowerCase());
  });
}

function optionsOf(request: ServerRequest, ...more: [string, string][]): RequestOptions {
  const { method, target, signal } = request;
  const headers = passed(request.headers).filter(([name]) => !/^x-forwarded-for$/i.test(name));
  headers.push(['X-Forwarded-For', request.remote.address], ...more);
  // `target` goes as it came. `bare` adds no field, decodes nothing and follows no redirect.
  return { method, target, headers, signal, bare: true };
}

async function forward(request: ServerRequest, response: ServerResponse): Promise<void> {
  const body = request.chunked || request.contentLength ? request : undefined;
  const answer = await client.stream(upstream, { ...optionsOf(request), body });
  const { status, reason } = answer;
  try {
    // If the upstream's body is cut, so is ours. `contentType: null` adds none of our own.
    await response.sendStream(answer, {
      status,
      reason,
      headers: passed(answer.headers),
      contentType: null,
    });
  } finally {
    await answer.close();
  }
}

async function tunnel(request: ServerRequest, response: ServerResponse): Promise<void> {
  const protocol = request.headers.get('upgrade') ?? '';
  const options = optionsOf(request, ['Connection', 'Upgrade'], ['Upgrade', protocol]);
  const { response: answer, socket } = await client.upgrade(upstream, options);
  const far = socket.toDuplex();
  try {
    const near = response.upgrade({ headers: passed(answer.headers) }).toDuplex();
    await pipeline(near, far, near);
  } finally {
    far.destroy();
  }
}

const server = await serve({ port: Number(process.argv[3] ?? 8080) }, async (request, response) => {
  const isWebSocket = request.upgrade && /^websocket$/i.test(request.headers.get('upgrade') ?? '');
  try {
    await (isWebSocket ? tunnel : forward)(request, response);
  } catch (error) {
    if (response.started || !(error instanceof WireError)) throw error;
    if (error instanceof HttpStatusError) {
      // The upstream has refused the upgrade.
      const { status, headers, body } = error.response;
      return response.send(body, { status, headers: passed(headers), contentType: null });
    }
    response.send('The upstream failed\n', { status: error.code === 'TIMEOUT' ? 504 : 502 });
  }
});
console.log(`Listening on ${server.url}`);
