// Look-up, the race between addresses, local addresses, and what each failure says.

import { once } from 'node:events';
import net from 'node:net';
import { join } from 'node:path';
import { connect } from 'wirelathe/socket';
import { linux, withoutLeaks } from '../../support/faults.js';
import { assert, defer, fails, sleep, suite, tempDir, until } from '../../support/harness.js';
import { freePort, start } from '../../support/programs.js';
import {
  dial,
  listening,
  owned,
  rawPair,
  socketPair,
  withPublicApi,
} from '../../support/transports.js';
import { isWindows } from '../../support/windows.js';

const test = suite('connect');

/** Options for a name that resolves to `addresses`. */
function named(...addresses) {
  const found = addresses.map((address) => ({ address, family: net.isIP(address) }));
  return { host: 'name.test', lookup: (_host, _options, done) => setImmediate(done, null, found) };
}

const STALLED = `
  const server = require('net').createServer((socket) => socket.on('error', () => {}));
  server.listen({ host: '127.0.0.2', port: 0, backlog: 1 }, () => {
    require('fs').writeSync(1, String(server.address().port));
    require('fs').readSync(0, Buffer.alloc(1));
  });`;

/** A port on 127.0.0.2 whose backlog is full, so that Linux ignores a SYN until `wake`. */
async function stalledPort() {
  const child = await start(process.execPath, ['-e', STALLED]);
  await until(() => child.output);
  const port = Number(child.output);
  for (let count = 0; count < 2; count++) await dial({ port }, { host: '127.0.0.2' });
  return { port, wake: () => child.stdin.write('!') };
}

test('tries IPv4 first, unless preferIPv6', async () => {
  const four = await listening();
  await listening({ host: '::1', port: four.port });
  const peerOf = async (options) => (await dial(four, options)).remote.address;
  assert.equal(await peerOf(named('::1', '127.0.0.1')), '127.0.0.1');
  assert.equal(await peerOf({ ...named('127.0.0.1', '::1'), preferIPv6: true }), '::1');
  assert.equal(await peerOf({ ...named('127.0.0.1', '::1'), localAddress: '::1' }), '::1');
  assert.equal(await peerOf({ host: '[::1]' }), '::1');
  assert.equal(await peerOf({ host: undefined }), '127.0.0.1');
});

test('alternates families, and moves on from a refusal', async () => {
  const six = await listening({ host: '::1' });
  await listening({ host: '127.0.0.3', port: six.port });
  assert.equal((await dial(six, named('127.0.0.2', '127.0.0.3', '::1'))).remote.address, '::1');
  assert.equal((await dial(six, named('127.0.0.2', '127.0.0.3'))).remote.address, '127.0.0.3');
});

test('starts the next address while one is silent, and drops the loser', {
  needs: [linux],
}, async () => {
  const { port } = await stalledPort();
  await listening({ port });
  const before = performance.now();
  const socket = await dial({ port }, named('127.0.0.2', '127.0.0.1'));
  assert.equal(socket.remote.address, '127.0.0.1');
  assert.ok(performance.now() - before >= 250);
  await until(() => !process.getActiveResourcesInfo().includes('ConnectWrap'));
});

test('keeps a slow attempt alive after a later one has failed', { needs: [linux] }, async () => {
  const { port, wake } = await stalledPort();
  const connecting = dial({ port }, named('127.0.0.2', '127.0.0.3'));
  await sleep(500);
  wake();
  assert.equal((await connecting).remote.address, '127.0.0.2');
});

test('a timeout or a signal ends each phase, and leaves nothing open', {
  needs: [linux],
}, async () => {
  const { port } = await stalledPort();
  let answer;
  const lookup = (_host, _options, done) => {
    answer = done;
  };
  // Accepted by another process, so that every descriptor here is the client's.
  const silent = await stalledPort();
  silent.wake();
  const phases = [
    [{ port, host: 'name.test', lookup }, /while looking up name.test$/],
    [{ port, ...named('127.0.0.2') }, /while connecting to name.test:\d+$/],
    [{ port: silent.port, host: '127.0.0.2', tls: true }, /while in the TLS handshake with/],
  ];
  await dial(silent, { host: '127.0.0.2' });
  await withoutLeaks(async () => {
    for (const [options, phase] of phases) {
      await fails(connect({ ...options, timeoutMs: 200 }), 'TIMEOUT', phase);
      await fails(connect({ ...options, signal: AbortSignal.timeout(200) }), 'CANCELED', phase);
      await fails(connect({ ...options, signal: AbortSignal.abort() }), 'CANCELED');
    }
    answer(null, [{ address: '127.0.0.2', family: 4 }]);
  });
});

test('look-up time counts toward the timeout', async () => {
  const listener = await listening();
  const lookup = (_host, _options, done) => setTimeout(done, 150, null, '127.0.0.1', 4);
  await fails(dial(listener, { host: 'name.test', lookup, timeoutMs: 20 }), 'TIMEOUT');
  assert.equal((await dial(listener, { host: 'name.test', lookup })).remote.port, listener.port);
});

test('says why it failed, and to whom', async () => {
  const port = await freePort();
  const refused = await fails(dial({ port }, named('127.0.0.1', '::1')), 'CONNECTION_REFUSED');
  assert.equal(refused.message, `Connection refused while connecting to name.test:${port}`);
  assert.equal(refused.cause.code, 'ECONNREFUSED');
  await fails(connect({ path: join(tempDir(), 'absent') }), 'CONNECTION_REFUSED', /No such socket/);
  for (const [lookup, why] of [
    [
      (_host, _options, done) => done(Object.assign(new Error(), { code: 'ENOTFOUND' })),
      /ENOTFOUND/,
    ],
    [() => JSON.parse('oops'), /oops/],
    [named().lookup, /no usable address/],
    [named('junk').lookup, /no usable address/],
  ]) {
    await fails(connect({ host: 'name.test', port, lookup }), 'HOST_NOT_FOUND', why);
  }
});

test('binds localAddress and localPort', async () => {
  const listener = await listening();
  const local = { address: '127.0.0.5', port: await freePort() };
  const options = { localAddress: local.address, localPort: local.port };
  const socket = await dial(listener, options);
  const accepted = owned(await listener.accept());
  assert.deepEqual([socket.local, accepted.remote], [local, local]);
  assert.deepEqual([socket.remote, accepted.local], [listener.local, listener.local]);
  await fails(dial(listener, { localPort: listener.port }), 'ADDRESS_IN_USE');
});

test('reservedPort finds a free port below 1024, or says that it may not', async () => {
  const listener = await listening();
  const options = { reservedPort: true, localAddress: '127.0.0.1' };
  const probe = net.createServer().listen(600, '127.0.0.1');
  defer(() => probe.close());
  if (
    await once(probe, 'listening').then(
      () => false,
      (error) => error.code === 'EACCES',
    )
  ) {
    await fails(dial(listener, options), 'NETWORK', /Permission denied/);
    return;
  }
  const ports = [
    (await dial(listener, options)).local.port,
    (await dial(listener, options)).local.port,
  ];
  assert.ok(ports[0] < 1024 && ports[1] < ports[0], `${ports}`);
});

test('sets noDelay by default and keepAlive when asked, on both sides', async () => {
  // Node has no way to read these back, so watch the calls on its TCP handles.
  const [, peer] = await rawPair();
  const handles = Object.getPrototypeOf(peer._handle);
  const { setNoDelay, setKeepAlive } = handles;
  defer(() => Object.assign(handles, { setNoDelay, setKeepAlive }));
  const calls = [];
  handles.setNoDelay = (isOn) => {
    if (isOn) calls.push('noDelay');
    return 0;
  };
  handles.setKeepAlive = (_isOn, seconds) => calls.push(seconds);
  for (const [options, expected] of [
    [{}, 'noDelay'],
    [{ noDelay: false, keepAlive: true }, 60],
    [{ noDelay: false, keepAlive: 5 }, 1],
    [{ noDelay: false, keepAlive: Infinity }, 32_767],
  ]) {
    await socketPair(options, options);
    await withPublicApi(() => socketPair(options, options));
    assert.deepEqual(calls.splice(0), Array(4).fill(expected));
  }
});

test('refuses bad options before it connects', async () => {
  await fails(connect(), 'INVALID_ARGUMENT');
  for (const options of [
    { port: undefined },
    { port: 0 },
    { port: 65536 },
    { port: 'eighty' },
    { host: '' },
    { path: '' },
    ...(isWindows ? [] : [{ path: join(tempDir(), 'x'.repeat(120)) }]), // a pipe's name may be long
    { localAddress: 'localhost' },
    { localPort: -1 },
    { localPort: 5000, reservedPort: true },
    { timeoutMs: 0 },
    { keepAlive: 'yes' },
    { encoding: 'klingon' },
  ]) {
    await fails(dial({ port: 1 }, options), 'INVALID_ARGUMENT');
  }
});

test.run();
