// Writes wait for the end of the turn, and timeouts share one clock. Neither may show as a loss.

import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import tls from 'node:tls';
import { connect, Socket } from 'wirelathe/socket';
import { certificates } from '../../support/certificates.js';
import { inChild } from '../../support/child.js';
import { root } from '../../support/faults.js';
import { assert, defer, fails, sleep, suite, tempDir, until } from '../../support/harness.js';
import { run } from '../../support/programs.js';
import { MIB, nodeServer, rawPair, socketPair } from '../../support/transports.js';

const test = suite('deferred work');
const PATHS = { fast: {}, public: { WIRELATHE_PUBLIC_API: '1' } };

/** A server of Node's. `received` is all that its first client sent. */
async function sink(isSecure) {
  const { ca, server: identity } = await certificates();
  const server = await nodeServer(isSecure ? tls.createServer(identity) : net.createServer());
  const received = once(server, isSecure ? 'secureConnection' : 'connection').then(([peer]) => {
    let text = '';
    peer
      .on('error', () => {})
      .on('data', (bytes) => {
        text += bytes;
      });
    return new Promise((resolve) => peer.on('close', () => resolve(text)));
  });
  const options = { host: '127.0.0.1', port: server.port, tls: isSecure && { ca: ca.cert } };
  return { options, received };
}

for (const [path, env] of Object.entries(PATHS)) {
  for (const isSecure of [false, true]) {
    test(`awaited writes survive process.exit: ${path}, TLS ${isSecure}`, async () => {
      const { options, received } = await sink(isSecure);
      const child = async ({ connect, block }, options) => {
        const socket = await connect(options);
        await socket.write('a'.repeat(100_000));
        await socket.write('b');
        await socket.write('c');
        // Unread session tickets would turn the exit into a reset, for node:tls too.
        process.on('exit', () => block(200));
        process.exit();
      };
      inChild(child, options, { env });
      assert.equal((await received).replace(/a{100000}/, 'A'), 'Abc');
    });
  }
}

test("writes survive an uncaught exception, and may be made in an 'exit' listener", async () => {
  const { options, received } = await sink(false);
  const work = async ({ connect }, options) => {
    const socket = await connect(options);
    process.on('exit', () => socket.write('bye'));
    socket.write('hello, ');
    throw new Error('on purpose');
  };
  assert.equal(await inChild(work, options).exited, 1);
  assert.equal(await received, 'hello, bye');
});

test('a loop that writes and computes in turn does not keep all its bytes to the end', async () => {
  const file = join(tempDir(), 'seen');
  const server = await nodeServer(
    net.createServer((peer) => peer.once('data', () => writeFileSync(file, ''))),
  );
  const work = async ({ connect, block, blockUntil, say }, { port, file }) => {
    const socket = await connect({ host: '127.0.0.1', port });
    await socket.writeLine('step 1');
    block(50);
    await socket.writeLine('step 2');
    say(blockUntil(file));
  };
  assert.equal(await inChild(work, { port: server.port, file }).heard(), true);
});

test('destroy keeps a write that has resolved, and drops what was only enqueued', async () => {
  for (const [call, expected] of [
    ['write', 'x'],
    ['enqueue', ''],
  ]) {
    const { options, received } = await sink(false);
    const socket = await connect(options);
    await socket[call]('x');
    socket.destroy();
    assert.equal(await received, expected);
  }
});

for (const [path, env] of Object.entries(PATHS)) {
  test(`a reset during a large write never reads as a clean end: ${path}`, {
    timeoutMs: 120_000,
  }, async () => {
    const peer = ({ net, say }) => {
      const server = net.createServer((stream) => {
        stream
          .on('error', () => {})
          .once('data', () => stream.write('half', () => stream.resetAndDestroy()));
      });
      server.listen(0, '127.0.0.1', () => say(server.address().port));
    };
    const writer = async ({ connect, say }, { port, size }) => {
      const bytes = Buffer.alloc(size);
      const outcomes = {};
      for (let run = 0; run < 300; run++) {
        const socket = await connect({ host: '127.0.0.1', port });
        socket.write(bytes);
        const outcome = await socket.readStream().then(
          () => 'whole',
          ({ code }) => code,
        );
        outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
        socket.destroy();
      }
      say(outcomes);
    };
    const input = { port: await inChild(peer).heard(), size: 30 * MIB };
    assert.deepEqual(await inChild(writer, input, { env }).heard(), { CONNECTION_RESET: 300 });
  });
}

const slowEcho = ({ net, say }) => {
  const server = net.createServer((stream) => {
    stream.on('error', () => {}).on('data', (bytes) => setTimeout(() => stream.write(bytes), 100));
  });
  server.listen(0, '127.0.0.1', () => say(server.address().port));
};
const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

test('silence counts from when our bytes left, however long the loop was blocked', async () => {
  const socket = await connect({ host: '127.0.0.1', port: await inChild(slowEcho).heard() });
  defer(() => socket.destroy());
  for (const blockedMs of [560, 900]) {
    socket.writeLine('ping');
    const reading = socket.readLine({ timeoutMs: 600 });
    block(blockedMs);
    assert.equal(await reading, 'ping');
  }
});

test('a connect that a blocked loop kept from starting does not time out', async () => {
  const port = await inChild(slowEcho).heard();
  const lookup = (_host, _options, done) => {
    setTimeout(() => {
      block(700);
      setTimeout(done, 20, null, [{ address: '127.0.0.1', family: 4 }]);
    }, 10);
  };
  const socket = await connect({ port, lookup, timeoutMs: 400 });
  assert.equal(socket.remote.port, port);
  socket.destroy();
});

test('a silent peer still times out, though the loop is always late', async () => {
  const [socket] = await rawPair();
  const hog = setInterval(block, 1, 150);
  defer(() => clearInterval(hog));
  await fails(socket.read(1, { timeoutMs: 20 }), 'TIMEOUT');
});

const FAKES = {
  sinon: `const { install } = (await import('@sinonjs/fake-timers')).default;
    const toFake = ['setTimeout', 'clearTimeout', 'setImmediate', 'clearImmediate', 'Date', 'performance', 'hrtime', 'queueMicrotask'];
    const clock = install({ toFake }); return () => clock.uninstall();`,
  'node:test': `const { timers } = (await import('node:test')).mock;
    timers.enable(); return () => timers.reset();`,
};

for (const [name, fake] of Object.entries(FAKES)) {
  for (const when of ['before', 'after']) {
    test(`${name}'s fake timers, set ${when} loading, stop neither requests nor timeouts`, async () => {
      const source = `
        const fake = async () => { ${fake} };
        let restore = ${when === 'before'} && await fake();
        const { serve, HttpClient } = await import('wirelathe');
        restore ||= await fake();
        const server = await serve({}, async (request, response) => {
          if (request.path === '/') response.send(await request.text());
        });
        const client = new HttpClient();
        const round = async () => [
          (await client.postData(server.url, 'hi')).text(),
          await client.getText(server.url + '/never', { timeoutMs: 30 }).catch(({ code }) => code),
        ];
        const seen = await round();
        restore();
        seen.push(...await round());
        await server.close({ graceMs: 10 });
        console.log(seen.join());`;
      const { stdout, stderr } = await run(
        process.execPath,
        ['--input-type=module', '-e', source],
        { cwd: root },
      );
      assert.equal(stdout.split('\n')[0], 'hi,TIMEOUT,hi,TIMEOUT', stderr);
    });
  }
}

test('a sink, a source and a progress callback each run in the context of their call', async () => {
  const storage = new AsyncLocalStorage();
  const [a, b] = await storage.run('connect', () => socketPair());
  const seen = new Set();
  const note = (what) => seen.add(`${what} in ${storage.getStore()}`);
  const send = (name) =>
    storage.run(name, () => {
      const source = async function* () {
        note('source');
        await sleep(5);
        yield Buffer.from(name);
      };
      return a.writeStream(source, { onProgress: () => note('progress') });
    });
  const sink = (view) => note('sink') && view.length;
  const consuming = storage.run('reader', () => b.consume(sink));
  await Promise.all([send('one'), send('two'), a.end(), consuming]);
  const expected = [
    'progress in one',
    'progress in two',
    'sink in reader',
    'source in one',
    'source in two',
  ];
  assert.deepEqual([...seen].sort(), expected);
});

test('bytes pass through a patch of node:net, and only then take the public path', async () => {
  const work = async ({ connect, net, say }, { options, isPatched }) => {
    const { prototype } = net.Socket;
    const streams = (await import('node:stream')).Duplex.prototype;
    const { write } = streams;
    const calls = [];
    // Below what is checked for patches: it shows which path was taken.
    streams.write = function (...args) {
      calls.push('node');
      return write.apply(this, args);
    };
    if (isPatched) {
      prototype.write = function (...args) {
        calls.push('patch');
        return streams.write.apply(this, args);
      };
    }
    const socket = await connect(options);
    await socket.write('x');
    await socket.close();
    say(calls);
  };
  for (const [isPatched, calls] of [
    [true, ['patch', 'node']],
    [false, []],
  ]) {
    const { options, received } = await sink(false);
    assert.deepEqual(await inChild(work, { options, isPatched }).heard(), calls);
    assert.equal(await received, 'x');
  }
});

test('a close that waits for a stalled stream keeps the process alive, and settles', async () => {
  const server = await nodeServer(net.createServer({ allowHalfOpen: true }, (peer) => peer.end()));
  const work = async ({ connect, say }, port) => {
    const socket = await connect({ host: '127.0.0.1', port, timeoutMs: 200 });
    await socket.peerEnded;
    const sending = socket.writeStream({
      [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }),
    });
    await socket.close();
    say(await sending.catch(({ code }) => code));
  };
  assert.equal(await inChild(work, server.port).heard(), 'TIMEOUT');
});

test('diagnostics_channel hears of the start and end of each connection', async () => {
  const events = [];
  for (const kind of ['start', 'end']) {
    const listener = ({ socket, direction }) => events.push([kind, direction, socket]);
    subscribe(`wirelathe:connection:${kind}`, listener);
    defer(() => unsubscribe(`wirelathe:connection:${kind}`, listener));
  }
  Socket.from(new Duplex({ read() {} })).destroy();
  const [client, server] = await socketPair();
  await Promise.all([client.close(), server.close()]);
  await until(() => events.length >= 4);
  const of = (socket) =>
    events.filter((event) => event[2] === socket).map((event) => event.slice(0, 2).join(' '));
  assert.deepEqual(
    [of(client), of(server), events.length],
    [['start outgoing', 'end outgoing'], ['start incoming', 'end incoming'], 4],
  );
});

test('any container of bytes can be written, and an unknown option is warned of', async () => {
  const warned = once(process, 'warning');
  const [a, b] = await socketPair({}, { hostname: 'localhost' });
  assert.match((await warned)[0].message, /connect .*"hostname".*"host"/);
  const { buffer } = Uint8Array.of(1, 2, 3, 4);
  await a.write(buffer);
  a.enqueue(new DataView(buffer, 1, 2));
  await a.write(new Uint16Array(buffer, 2));
  assert.deepEqual([...(await b.readExactly(8))], [1, 2, 3, 4, 2, 3, 3, 4]);
});

test.run();
