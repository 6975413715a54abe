// An HTTP client that sends exactly the bytes it is given, on node:net, and reads replies by hand.
// Bytes are latin1 strings throughout.

import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { assert, defer } from './harness.js';

/** A request with a Host, and with a Content-Length if it has a body. */
export function requestText(method, target, fields = {}, body = undefined) {
  const length = body === undefined ? {} : { 'Content-Length': body.length };
  const lines = Object.entries({ Host: 'localhost', ...length, ...fields })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `${name}: ${value}\r\n`);
  return `${method} ${target} HTTP/1.1\r\n${lines.join('')}\r\n${body ?? ''}`;
}

/** The head at the start of `text`. `headers` has lower-case names, and repeats joined by LF. */
function parseHead(text) {
  const [first, ...lines] = text.split('\r\n');
  const [, status, reason] = /^HTTP\/1\.1 (\d{3}) (.*)$/.exec(first) ?? assert.fail(first);
  const headers = {};
  for (const line of lines) {
    const [, name, value] = /^([^:]+): (.*)$/.exec(line) ?? assert.fail(line);
    const key = name.toLowerCase();
    headers[key] = key in headers ? `${headers[key]}\n${value}` : value;
  }
  return { status: Number(status), reason, headers, head: text };
}

class RawClient {
  /** What has arrived and is not yet read. */
  text = '';
  /** 'end', or the code of the error that ended the stream. */
  ending;
  #wake = () => {};

  constructor(socket) {
    this.socket = socket;
    const onEnding = (ending) => {
      this.ending ??= ending;
      this.#wake();
    };
    socket.setEncoding('latin1').on('data', (text) => {
      this.text += text;
      this.#wake();
    });
    socket.on('end', () => onEnding('end')).on('error', (error) => onEnding(error.code));
  }

  send(text) {
    this.socket.write(text, 'latin1');
    return this;
  }

  /** Waits for the server to end the stream or break it, and gives all that was left to read. */
  async rest() {
    await this.#until(() => this.ending);
    return this.#take(this.text.length);
  }

  /** The text up to `mark`, which is read too. */
  async readUntil(mark) {
    await this.#until(() => this.text.includes(mark));
    return this.#take(this.text.indexOf(mark) + mark.length).slice(0, -mark.length);
  }

  async readHead() {
    return parseHead(await this.readUntil('\r\n\r\n'));
  }

  /** The next reply, interim or final: `{ status, reason, headers, head, body, trailers }`. */
  async reply(method = 'GET') {
    const reply = { ...(await this.readHead()), body: '', trailers: '' };
    const { status, headers } = reply;
    if (method === 'HEAD' || status < 200 || status === 204 || status === 304) return reply;
    if (headers['content-length']) reply.body = await this.#read(+headers['content-length']);
    else if (headers['transfer-encoding']) await this.#readChunks(reply);
    else reply.body = await this.rest();
    return reply;
  }

  /** Sends `requestText` of the arguments, and reads a reply. */
  ask(method, ...rest) {
    return this.send(requestText(method, ...rest)).reply(method);
  }

  async #readChunks(reply) {
    for (;;) {
      const size = Number.parseInt(await this.readUntil('\r\n'), 16);
      if (size === 0) break;
      reply.body += await this.#read(size);
      assert.equal(await this.#read(2), '\r\n');
    }
    for (let line = await this.readUntil('\r\n'); line; line = await this.readUntil('\r\n')) {
      reply.trailers += `${line}\n`;
    }
  }

  async #read(length) {
    await this.#until(() => this.text.length >= length);
    return this.#take(length);
  }

  #take(length) {
    const taken = this.text.slice(0, length);
    this.text = this.text.slice(length);
    return taken;
  }

  async #until(condition) {
    while (!condition()) {
      if (this.ending) throw new Error(`Cut short (${this.ending}): ${this.text.slice(0, 200)}`);
      await new Promise((resolve) => {
        this.#wake = resolve;
      });
    }
  }
}

/** Connects to `{ port }` on loopback, or to `{ path }`. It never closes until it is told to. */
export async function rawClient({ port, path, isSecure = false }) {
  const options = { host: '127.0.0.1', port, path, allowHalfOpen: true, noDelay: true };
  const socket = isSecure
    ? tls.connect({ ...options, rejectUnauthorized: false })
    : net.connect(options);
  defer(() => socket.destroy());
  await once(socket, isSecure ? 'secureConnect' : 'connect');
  return new RawClient(socket);
}
