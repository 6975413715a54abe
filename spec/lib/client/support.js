// What the client's specs share.

import { writeFileSync } from 'node:fs';
import http2 from 'node:http2';
import { join } from 'node:path';
import { HttpClient } from 'wirelathe/client';
import { certificates } from '../../support/certificates.js';
import { defer, tempDir } from '../../support/harness.js';
import { listening, reply, scripted } from '../../support/scripted-server.js';

export const OK = reply(200, 'ok');

/** A client that is closed when the test ends. */
export function newClient(options) {
  const client = new HttpClient(options);
  defer(() => {
    client.cancel();
    return client.close();
  });
  return client;
}

/** A scripted server, and a client whose base URL it is. */
export async function pair(script = OK, { early, ...options } = {}) {
  const server = await scripted(script, { early });
  return { server, client: newClient({ baseUrl: server.url, ...options }) };
}

/** The same for HTTP/2. `onStream(stream, headers)` is node:http2's; `server.sessions` lists them. */
export async function http2Pair(onStream, options, serverOptions) {
  const { ca, server: identity } = await certificates();
  const h2 = http2.createSecureServer({ ...identity, ...serverOptions });
  const server = Object.assign(await listening(h2, 'https'), { sessions: [] });
  h2.on('session', (session) => server.sessions.push(session.on('error', () => {})));
  h2.on('stream', (stream, headers) =>
    onStream(
      stream.on('error', () => {}),
      headers,
    ),
  );
  const tls = { ca: ca.cert };
  return { server, client: newClient({ baseUrl: server.url, version: '2', tls, ...options }) };
}

/** A file in a folder of its own: `{ folder, file }`. Without `content` it does not exist yet. */
export function tempFile(content, name = 'file.bin') {
  const folder = tempDir();
  const file = join(folder, name);
  if (content !== undefined) writeFileSync(file, content);
  return { folder, file };
}

/** A one-shot body. */
export async function* pieces(...texts) {
  for (const text of texts) yield Buffer.from(text);
}

/** A `lookup` that finds every name on loopback. */
export function loopback(_name, _options, done) {
  done(null, [{ address: '127.0.0.1', family: 4 }]);
}

export const basic = (text) => `Basic ${Buffer.from(text).toString('base64')}`;
export const paths = (count) => Array.from({ length: count }, (_, index) => `/${index}`);
export const getAll = (client, urls) => Promise.all(urls.map((url) => client.getText(url)));
