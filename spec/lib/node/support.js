// Runs one application and one client against node:http and against createServer, and compares
// the bytes that the client got and the events that the application saw.

import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import tls from 'node:tls';
import { createSecureServer, createServer, Server } from 'wirelathe/node';
import { certificates } from '../../support/certificates.js';
import { assert, defer, sleep, until } from '../../support/harness.js';
import { withPublicApi } from '../../support/transports.js';

export const NODE = Number.parseInt(process.versions.node, 10);

/** Listens on loopback until the test ends. */
export async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(() => {
    server.close().closeAllConnections();
  });
  const { port } = server.address();
  return { server, port, url: `http://127.0.0.1:${port}` };
}

/** A client that sends exactly what it is given, and never closes until it is told to. */
export async function peer(port, secure) {
  const wire = net.connect({ host: '127.0.0.1', port, allowHalfOpen: true, noDelay: true });
  const socket = secure ? tls.connect({ socket: wire, host: 'localhost', ...secure }) : wire;
  defer(() => socket.destroy());
  await once(socket, secure ? 'secureConnect' : 'connect');
  const client = {
    socket,
    text: '',
    /** 'end', or the code of the error that ended the stream. */
    ending: undefined,
    send: (text) => new Promise((resolve) => socket.write(text, 'latin1', resolve)),

    sees: (mark) => until(() => client.text.includes(mark)),
    ended: () => until(() => client.ending),
    reset: () => wire.resetAndDestroy(),
  };
  socket.on('data', (bytes) => {
    client.text += bytes.toString('latin1');
  });
  const onEnding = (error) => {
    client.ending ??= error?.code ?? 'end';
  };
  socket.on('end', onEnding).on('error', onEnding);
  return client;
}

const WATCHED = {
  server: /^(request|check.*|upgrade|connect|clientError|dropRequest|timeout|close)$/,
  socket: /^(end|timeout|error|close)$/,
  req: /^(end|aborted|timeout|error|close)$/,
  res: /^(prefinish|finish|timeout|error|close)$/,
};

/** Logs events without listening for them, since having a listener changes what Node does. */
function watch(emitter, kind, name, log) {
  const { emit } = emitter;
  emitter.emit = (event, ...args) => {
    const detail = typeof args[0] === 'boolean' ? args[0] : args[0]?.code;
    if (WATCHED[kind].test(String(event))) log(`${name} ${event} ${detail ?? ''}`.trim());
    return emit.call(emitter, event, ...args);
  };
}

async function record(create, secure, { app, setUp, greeting, client: drive }) {
  const events = [];
  const log = (event) => events.push(String(event));
  const server = create();
  let requests = 0;
  let open = 0;
  watch(server, 'server', 'server', log);
  server.on(secure ? 'secureConnection' : 'connection', (socket) => {
    open++;
    watch(socket, 'socket', 'socket', log);
    socket.once('close', () => open--);
  });
  const handle = (req, res) => {
    watch(
      req.on('error', () => {}),
      'req',
      `req${++requests}`,
      log,
    );
    watch(res, 'res', `res${requests}`, log);
    app(req, res, log);
  };
  if (app) server.on('request', handle);
  setUp?.(server, log, handle);
  const client = await peer((await listening(server)).port, secure);
  if (greeting) await client.send(greeting);
  await until(() => open === 1);
  const saw = (event) => until(() => events.includes(event));
  await drive(client, { server, saw, log });
  const endedByServer = client.ending !== undefined;
  client.socket.end();
  await until(() => open === 0 && (client.ending || client.socket.destroyed));
  await sleep(1);
  server.close();
  await saw('server close');
  const bytes = client.text.replace(/^Date: .* GMT/gm, 'Date: (now)');
  // Node emits the server's 'close' before that of its last socket, in a race with the client.
  return { bytes, endedByServer, events: events.filter((event) => event !== 'server close') };
}

const WAYS = {
  http: async (options) => [() => http.createServer(options), () => createServer(options)],
  Server: async (options) => [() => http.createServer(options), () => new Server(options)],
  async https(options, isExact) {
    const { ca, server } = await certificates();
    const all = { ...options, ...server };
    const ours = () =>
      isExact ? createSecureServer(all) : createServer({ ...options, tls: server });
    return [() => https.createServer(all), ours, { ca: ca.cert }];
  },
};

/**
 * Returns `same(name, scenario)`, which adds tests that Node and we do the same: by `createServer`
 * over HTTP, HTTPS and Node's public API, and by `Server`, which is what the flag makes. A scenario
 * has `client(peer, { server, saw, log })` and `shows`, a pattern for the bytes and events, so that
 * failing alike does not pass. It may have `options`, `app(req, res, log)`, `setUp(server, log, app)`,
 * `plainOnly`, and:
 * - `greeting`, which is sent before the server has emitted the connection;
 * - `exactOnly`, where the manual says that `createServer` differs;
 * - `since`, the first Node with the option. Before it, `createServer` is held to `shows` alone;
 * - `byEmitter`, where Node's order between different objects depends on how packets are cut.
 */
export function differential(test) {
  return (name, scenario) => {
    const { options = {}, shows, since = 20, plainOnly, exactOnly, byEmitter } = scenario;
    const isKnown = NODE >= since;
    const ways = [
      ...(exactOnly ? [] : ['http', 'public API']),
      ...(isKnown ? ['Server'] : []),
      ...(plainOnly ? [] : ['https']),
    ];
    for (const way of ways) {
      test(`${name} (${way})`, async () => {
        const [theirs, ours, secure] = await (WAYS[way] ?? WAYS.http)(options, exactOnly);
        const expected = await record(isKnown ? theirs : ours, secure, scenario);
        const run = () => record(ours, secure, scenario);
        const actual = await (way === 'public API' ? withPublicApi(run) : run());
        const shown = `${actual.bytes}\n${expected.events.join('\n')}`;
        // Through the public API, a write is confirmed a tick later.
        const emitterOf = (event) => event.split(' ')[0];
        for (const { events } of byEmitter || way === 'public API' ? [expected, actual] : []) {
          events.sort((a, b) => emitterOf(a).localeCompare(emitterOf(b)));
        }
        assert.deepEqual(actual, expected);
        assert.match(shown, shows);
      });
    }
  };
}
