// A raw-socket HTTP server that says exactly what a test tells it to, on loopback, for one test.
// It reads requests with a few lines of its own, so that it shares no fault with our parser.

import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { defer } from './harness.js';

/** The bytes of a response, with a Content-Length. `fields` are whole lines. */
export function reply(status, body = '', ...fields) {
  const length = `Content-Length: ${Buffer.byteLength(body)}`;
  const head = [`HTTP/1.1 ${status} Reason`, ...fields, length, '', ''].join('\r\n');
  return Buffer.concat([Buffer.from(head, 'latin1'), Buffer.from(body)]);
}

/** Listens on a free loopback port, and closes with all its connections when the test ends. */
export async function listening(server, scheme = 'http') {
  const sockets = new Set();
  const state = { server, connections: 0, sockets };
  server.on('connection', (socket) => {
    state.connections++;
    sockets.add(socket);
    socket.on('error', () => {}).on('close', () => sockets.delete(socket));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(() => {
    for (const socket of sockets) socket.destroy();
    return new Promise((resolve) => server.close(resolve));
  });
  const { port } = server.address();
  return Object.assign(state, { port, url: `${scheme}://127.0.0.1:${port}` });
}

class Incoming {
  #bytes = Buffer.alloc(0);

  constructor(socket) {
    this.chunks = socket.iterator({ destroyOnReturn: false });
  }

  async #more() {
    const { value } = await this.chunks.next().catch(() => ({}));
    if (!value) throw new Gone();
    return value;
  }

  async take(count) {
    const parts = [this.#bytes];
    for (let have = this.#bytes.length; have < count; have += parts.at(-1).length) {
      parts.push(await this.#more());
    }
    const all = Buffer.concat(parts);
    this.#bytes = all.subarray(count);
    return all.subarray(0, count);
  }

  async until(end) {
    while (!this.#bytes.includes(end)) {
      this.#bytes = Buffer.concat([this.#bytes, await this.#more()]);
    }
    return (await this.take(this.#bytes.indexOf(end) + end.length)).toString('latin1');
  }

  async body(headers) {
    if (!headers['transfer-encoding']) return this.take(Number(headers['content-length'] ?? 0));
    const parts = [];
    do {
      const size = Number.parseInt(await this.until('\r\n'), 16);
      parts.push((await this.take(size + 2)).subarray(0, size));
    } while (parts.at(-1).length > 0);
    return Buffer.concat(parts);
  }
}

class Gone extends Error {}

function parse(head) {
  const [line, ...lines] = head.split('\r\n').slice(0, -2);
  const [method, target, version] = line.split(' ');
  const headers = {};
  for (const [, name, value] of lines.map((text) => /^(.+?): ?(.*)$/s.exec(text))) {
    const key = name.toLowerCase();
    headers[key] = key in headers ? `${headers[key]}, ${value}` : value;
  }
  return { head, method, target, version, headers };
}

/**
 * Calls `script(request, socket)` for each request, one at a time on each connection, and writes
 * what it returns (a string is latin1). A list in place of a function gives the replies in order.
 * A request has `head`, `method`, `target`, `version`, `headers`, `body`, its `index`, and the
 * index of its `connection`. With `early`, the script runs at the head and may await `readBody()`.
 * Resolves to `{ url, port, requests, connections, sockets }`, where `sockets` are the open ones.
 */
export async function scripted(script, { early = false, tls: secure } = {}) {
  const requests = [];
  let count = 0;
  const converse = async (socket) => {
    const connection = count++;
    const incoming = new Incoming(socket.setNoDelay().on('error', () => {}));
    try {
      for (;;) {
        const request = { ...parse(await incoming.until('\r\n\r\n')), connection };
        request.index = requests.push(request) - 1;
        request.readBody = async () => {
          request.body ??= await incoming.body(request.headers);
          return request.body;
        };
        if (!early) await request.readBody();
        const step = Array.isArray(script) ? script[request.index] : script;
        const bytes = typeof step === 'function' ? await step(request, socket) : step;
        if (typeof bytes === 'string' || Buffer.isBuffer(bytes)) socket.write(bytes, 'latin1');
        await request.readBody();
      }
    } catch (error) {
      if (!(error instanceof Gone)) throw error;
    }
  };
  const server = secure ? tls.createServer(secure, converse) : net.createServer(converse);
  return Object.assign(await listening(server, secure ? 'https' : 'http'), { requests });
}

/** For a script that must never go on, and so stops reading its connection. */
export function stall() {
  return new Promise(() => {});
}
