// toDuplex as drivers use it. What happens to it must be what happens to a net.Socket.

import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { Socket } from 'wirelathe/socket';
import { certificates } from '../../support/certificates.js';
import { assert, fails, suite } from '../../support/harness.js';
import { freePort } from '../../support/programs.js';
import {
  dial,
  FLOOD_BYTES,
  fedSocket,
  KIB,
  nodeServer,
  owned,
  pattern,
  rawPair,
  sameBytes,
} from '../../support/transports.js';

const test = suite('toDuplex for drivers');
const host = '127.0.0.1';
const asDriver = (socket) => owned(socket.toDuplex({ allowHalfOpen: false }));

/** The events of `stream` from now until its close. */
function story(stream) {
  const events = [];
  for (const event of ['connect', 'ready', 'end', 'timeout', 'error']) {
    stream.on(event, (error) => events.push(error?.code ?? event));
  }
  return new Promise((resolve) => {
    stream.on('close', (hadError) => resolve([...events, hadError, stream.readyState]));
  });
}

const PLOTS = {
  'the peer ends while nobody reads': (_stream, peer) => peer.end(),
  'the peer ends after its last words': (stream, peer) => peer.end('bye') && stream.resume(),
  'we write after the peer has ended': (stream, peer) =>
    peer.end() && stream.on('finish', () => stream.write('late')),
  'the peer resets': (_stream, peer) => peer.resetAndDestroy(),
  'we end': (stream, peer) => stream.end('bye') && peer.resume().on('end', () => peer.end()),
  'we destroy': (stream) => stream.destroy(),
  'we destroy with an error': (stream) => stream.destroy(Object.assign(new Error(), { code: 'X' })),
  'it is idle for too long': (stream) => stream.setTimeout(5, () => stream.destroy()),
};
for (const [name, plot] of Object.entries(PLOTS)) {
  test(`${name}, as with a net.Socket`, async () => {
    const server = await nodeServer(net.createServer({ allowHalfOpen: true }));
    const run = async (open) => {
      const [stream, [peer]] = await Promise.all([open(), once(server, 'connection')]);
      const told = story(stream);
      plot(stream, peer);
      return told;
    };
    const expected = await run(async () => {
      const stream = owned(net.connect(server.port, host));
      await once(stream, 'ready');
      return stream;
    });
    assert.deepEqual(await run(async () => asDriver(await dial(server))), expected);
  });
}

test('a socket that is still connecting says so, and then how that went', async () => {
  const server = await nodeServer(net.createServer((peer) => peer.end()));
  for (const port of [server.port, await freePort()]) {
    const run = async (stream) => [stream.connecting, stream.readyState, await story(stream)];
    assert.deepEqual(
      await run(asDriver(Socket.from(net.connect(port, host))).connect(port, host)),
      await run(net.connect(port, host)),
    );
  }
});

test('a TLS socket that is still connecting tells of its handshake', async () => {
  const { ca, server } = await certificates();
  const { port } = await nodeServer(tls.createServer(server));
  const duplex = asDriver(Socket.from(tls.connect({ host, port, ca: ca.cert })));
  await once(duplex, 'secureConnect');
  assert.deepEqual([duplex.authorized, duplex.getProtocol()], [true, 'TLSv1.3']);
});

test('it has the addresses and setters of a net.Socket, also with none below', async () => {
  const [socket, peer] = await rawPair();
  const duplex = socket.toDuplex();
  assert.deepEqual(
    [duplex.remoteAddress, duplex.remotePort, duplex.remoteFamily, duplex.address().port],
    [host, peer.localPort, 'IPv4', peer.remotePort],
  );
  for (const each of [duplex, fedSocket()[0].toDuplex()]) {
    assert.equal(each.setNoDelay(true).setKeepAlive(true, 1000).setTimeout(0).unref().ref(), each);
  }
  await fails(() => socket.toDuplex({ allowHalfOpen: 0 }), 'INVALID_ARGUMENT', /allowHalfOpen/);
});

test("by default, it can still write after the peer's end", async () => {
  const [socket, peer] = await rawPair();
  const duplex = socket.toDuplex().resume();
  peer.end();
  await once(duplex, 'end');
  duplex.end('late');
  assert.equal((await peer.toArray()).join(''), 'late');
});

test('small writes keep their place among the others, and feel backpressure', async () => {
  const [socket, peer] = await rawPair();
  const duplex = asDriver(socket);
  duplex.write('é');
  duplex.write('21', 'hex');
  duplex.cork();
  duplex.write('c');
  duplex.uncork();
  const bytes = pattern(FLOOD_BYTES);
  let count = 0;
  const writeOn = () => {
    count += KIB;
    return duplex.write(bytes.subarray(count - KIB, count));
  };
  while (count < FLOOD_BYTES) if (!writeOn() && !(await drains(duplex))) break;
  assert.ok(count < FLOOD_BYTES);
  duplex.end();
  const expected = Buffer.concat([Buffer.from('é!c'), bytes.subarray(0, count)]);
  sameBytes(Buffer.concat(await peer.toArray()), expected);
});

const drains = (stream) =>
  once(stream, 'drain', { signal: AbortSignal.timeout(50) }).catch(() => false);

test.run();
