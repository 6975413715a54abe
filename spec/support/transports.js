// Connected pairs of sockets over every transport. Whatever is opened here closes with the test.

import { once } from 'node:events';
import net from 'node:net';
import { Duplex } from 'node:stream';
import { connect, listen, Socket } from 'wirelathe/socket';
import { certificates } from './certificates.js';
import { defer, socketPath } from './harness.js';

export const KIB = 1024;
export const MIB = 1024 * KIB;
/** More than the kernel buffers for a peer that is not reading. */
export const FLOOD_BYTES = 24 * MIB;

/** Destroys `socket` when the test ends. */
export function owned(socket) {
  defer(() => socket.destroy());
  return socket;
}

export async function listening(options) {
  const listener = await listen(options);
  defer(() => listener.close());
  return listener;
}

/** Connects to a listener, or to anything else with a `port`. */
export async function dial({ port }, options) {
  return owned(await connect({ host: '127.0.0.1', port, ...options }));
}

/** `[client, server]` over TCP, or a Unix socket if the options have a `path`. */
export async function socketPair(listenOptions, connectOptions) {
  const listener = await listening(listenOptions);
  const pair = [await dial(listener, connectOptions), owned(await listener.accept())];
  await listener.close();
  return pair;
}

/** Starts a server of Node's on loopback, and gives it a `port`. */
export async function nodeServer(server) {
  server.on('connection', (stream) => owned(stream).on('error', () => {}));
  defer(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(server, { port: server.address().port });
}

/** `[socket, peer]`, where the peer is a plain net.Socket. */
export async function rawPair(options) {
  const server = await nodeServer(net.createServer({ allowHalfOpen: true }));
  const [socket, [peer]] = await Promise.all([dial(server, options), once(server, 'connection')]);
  return [socket, peer];
}

/** Two streams joined in memory, with backpressure. */
function duplexPair() {
  const held = [];
  const sides = [0, 1].map(
    (side) =>
      new Duplex({
        read() {
          const done = held[side];
          held[side] = undefined;
          done?.();
        },
        write(chunk, _encoding, done) {
          if (sides[1 - side].destroyed) return done(Object.assign(new Error(), { code: 'EPIPE' }));
          held[1 - side] = done;
          if (sides[1 - side].push(chunk)) sides[1 - side]._read();
        },
        final(done) {
          sides[1 - side].push(null);
          done();
        },
        destroy(error, done) {
          if (!this.writableEnded) sides[1 - side].push(null);
          held[side]?.(Object.assign(new Error(), { code: 'EPIPE' }));
          done(error);
        },
      }),
  );
  return sides;
}

/** `[socket, stream]`: each `stream.push` arrives as one piece, and what is written is dropped. */
export function fedSocket(options) {
  const stream = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  return [owned(Socket.from(stream, options)), stream];
}

/** Runs `open` with the library held to Node's public API. */
export async function withPublicApi(open) {
  process.env.WIRELATHE_PUBLIC_API = '1';
  try {
    return await open();
  } finally {
    delete process.env.WIRELATHE_PUBLIC_API;
  }
}

/** Upgrades both ends of `[client, server]`. */
export async function upgrade(pair) {
  const { ca, server } = await certificates();
  await Promise.all([
    pair[0].startTls({ ca: ca.cert }),
    pair[1].startTls({ ...server, isServer: true }),
  ]);
  return pair;
}

export async function tlsPair() {
  const { ca, server } = await certificates();
  return socketPair({ tls: server }, { tls: { ca: ca.cert } });
}

function unixPair() {
  const path = socketPath();
  return socketPair({ path }, { path });
}

const memoryPair = async () => duplexPair().map((stream) => owned(Socket.from(stream)));

/** `open` gives `[client, server]`. Only TCP can reset, and only the fast path always sees it. */
export const transports = [
  { name: 'TCP', open: socketPair, resets: true, isFast: true },
  { name: 'TCP, public API', open: () => withPublicApi(socketPair), resets: true },
  { name: 'Unix socket', open: unixPair, isFast: true },
  { name: 'TLS', open: tlsPair, resets: true, isFast: true },
  { name: 'TLS, public API', open: () => withPublicApi(tlsPair) },
  {
    name: 'TLS inside TLS',
    open: async () => upgrade(await tlsPair()),
    resets: true,
    isFast: true,
  },
  { name: 'memory', open: memoryPair },
];

/** Returns `each(name, body)`, which adds a test of `body(client, server)` for every transport. */
export function onEach(test, filter = () => true) {
  return (name, body) => {
    for (const transport of transports.filter(filter)) {
      test(`${name} (${transport.name})`, async () => body(...(await transport.open())));
    }
  };
}

const patterns = new Map();

/** Bytes in which a piece that is lost, doubled or moved shows. Shared: do not change them. */
export function pattern(length, tag = 0) {
  const key = `${length} ${tag}`;
  if (!patterns.has(key)) {
    const words = new Uint32Array(Math.ceil(length / 4));
    for (let at = 0; at < words.length; at++) words[at] = Math.imul(at + 1, 0x9e3779b1) ^ tag;
    patterns.set(key, Buffer.from(words.buffer, 0, length));
  }
  return patterns.get(key);
}

/** Like deepEqual, without megabytes of difference in the report. */
export function sameBytes(actual, expected) {
  if (!expected.equals(actual)) {
    throw new Error(`The ${actual.length} bytes differ from the ${expected.length} expected`);
  }
}
