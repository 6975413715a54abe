// What needs a process of its own: exiting, cluster workers, threads, and a machine that runs out.

import { once } from 'node:events';
import { statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { certificates } from '../../support/certificates.js';
import { limited, linux, root } from '../../support/faults.js';
import { assert, suite, tempDir } from '../../support/harness.js';
import { run } from '../../support/programs.js';
import { dial, listening, MIB, owned, pattern, sameBytes } from '../../support/transports.js';

const test = suite('in other processes');
const PRELUDE = `
  import { connect, listen, openDatagram, Socket } from '${import.meta.resolve('wirelathe/socket')}';
  const host = '127.0.0.1';
  const codeOf = (promise) => promise.then(() => 'ok', (error) => error.code + ': ' + error.message);
`;

function programFile(source) {
  const file = join(tempDir(), 'program.mjs');
  writeFileSync(file, PRELUDE + source);
  return file;
}

/** Runs a program that must exit by itself, and gives what it printed. */
async function output(source, env) {
  const options = { cwd: root, env: { ...process.env, ...env } };
  const { status, stdout, stderr } = await run(process.execPath, [programFile(source)], options);
  assert.deepEqual([status, stderr], [0, '']);
  return stdout.trim();
}

test("neither a timeout nor an unref'd socket keeps the process alive", async () => {
  const { port } = await listening();
  const source = `
    const socket = await connect({ host, port: ${port}, timeoutMs: 600_000 });
    socket.read();
    socket.unref();
    console.log('leaving');`;
  assert.equal(await output(source), 'leaving');
});

test('a read or write that waits keeps it alive until its timeout, paused or not', async () => {
  const listener = await listening();
  listener.accept().then((socket) => owned(socket).write(pattern(MIB)));
  const source = `
    const socket = await connect({ host, port: ${listener.port} });
    socket.unref();
    socket.ref();
    while (socket.buffered < 65536) await new Promise((resolve) => setTimeout(resolve, 5));
    console.log(await codeOf(socket.write(Buffer.alloc(2 ** 25), { timeoutMs: 50 })));
    console.log(await codeOf(socket.readStream({ timeoutMs: 50 })));
    socket.destroy();`;
  assert.match(await output(source), /^TIMEOUT.*writing.*\nTIMEOUT.*reading/);
});

test('a write that nobody awaits leaves before the process does', async () => {
  const listener = await listening();
  const source = `
    const socket = await connect({ host, port: ${listener.port} });
    socket.unref();
    socket.write('parting');`;
  await output(source);
  assert.equal(`${await owned(await listener.accept()).readStream()}`, 'parting');
});

test('plain sockets load neither TLS nor iconv-lite', async () => {
  const source = `
    const listener = await listen();
    const socket = await connect({ host, port: listener.port });
    await socket.writeLine('é');
    await Promise.all([socket.close(), listener.close()]);
    const { cache } = process.getBuiltinModule('module').createRequire(import.meta.url);
    const loaded = [...process.moduleLoadList, ...Object.keys(cache)];
    console.log(loaded.filter((name) => /Module tls$|iconv/.test(name)).length);`;
  assert.equal(await output(source), '0');
});

for (const [name, env, isSecure] of [
  ['round robin', { NODE_CLUSTER_SCHED_POLICY: 'rr' }],
  ['a shared handle', { NODE_CLUSTER_SCHED_POLICY: 'none' }],
  ['the public API', { WIRELATHE_PUBLIC_API: '1' }],
  ['TLS', {}, true],
]) {
  test(`a cluster worker serves, finishes and exits on disconnect, with ${name}`, async () => {
    const { ca, server } = await certificates();
    const source = `
      import cluster from 'node:cluster';
      import { once } from 'node:events';
      const tls = ${JSON.stringify(isSecure && { ...server, ca: ca.cert })};
      if (cluster.isPrimary) {
        const worker = cluster.fork();
        const exited = once(worker, 'exit');
        const [port] = await once(worker, 'message');
        const socket = await connect({ host, port, tls });
        console.log(await socket.readLine());
        worker.disconnect();
        await new Promise((resolve) => setTimeout(resolve, 50));
        await socket.writeLine('still served');
        console.log(await socket.readLine());
        await socket.close();
        console.log('exit', (await exited)[0]);
      } else {
        const listener = await listen({ tls });
        const udp = await openDatagram({ localAddress: host });
        process.send(listener.port);
        for await (const socket of listener) {
          await socket.writeLine('hello ' + socket.remote.address);
          await socket.writeLine(await socket.readLine());
          await socket.close();
        }
        await udp.close();
      }`;
    assert.equal(await output(source, env), 'hello 127.0.0.1\nstill served\nexit 0');
  });
}

test('works in a worker thread, with views of shared memory', async () => {
  const source = `
    import { parentPort, workerData } from 'node:worker_threads';
    const listener = await listen();
    parentPort.postMessage(listener.port);
    const socket = await listener.accept();
    await socket.write(workerData.subarray(1));
    await Promise.all([socket.close(), listener.close()]);`;
  const workerData = new Uint8Array(new SharedArrayBuffer(8 * MIB));
  workerData.set(pattern(8 * MIB));
  const worker = new Worker(programFile(source), { workerData });
  const exited = once(worker, 'exit');
  const socket = await dial({ port: (await once(worker, 'message'))[0] });
  sameBytes(await socket.readStream(), pattern(8 * MIB).subarray(1));
  await socket.close();
  assert.deepEqual(await exited, [0]);
});

const PAIR = `${PRELUDE}
  const listener = await listen();
  const [a, b] = await Promise.all([connect({ host, port: listener.port }), listener.accept()]);
  const results = [];
  const finish = () => {
    console.log(JSON.stringify(results));
    process.exit();
  };
`;

test('a full disk fails storeStream, and the socket lives on', { needs: [linux] }, async () => {
  const file = join(tempDir(), 'file');
  const source = `${PAIR}
    b.write(Buffer.alloc(2 ** 23));
    b.writeLine('after');
    results.push(await codeOf(a.storeStream(process.argv[1])));
    results.push(await a.readLine({ maxBytes: 2 ** 24 }));
    finish();`;
  const results = await limited(source, { fileBytes: 100_000, args: [file] });
  assert.deepEqual(results, [`FILE: Cannot write ${file}: file too large`, 'after']);
  assert.equal(statSync(file).size, 100_000);
});

test('a denied folder or file fails the call, and moves no byte', { needs: [linux] }, async () => {
  const source = `${PAIR}
    import fs from 'node:fs';
    process.chdir(process.argv[1]);
    fs.mkdirSync('denied', 0o500);
    fs.writeFileSync('secret', 'x', { mode: 0 });
    await b.writeLine('kept');
    results.push(await codeOf(a.storeStream('denied/file')), await codeOf(a.writeFile('secret')));
    results.push(await a.readLine(), a.bytesWritten);
    finish();`;
  assert.deepEqual(await limited(source, { unprivileged: true, args: [tempDir()] }), [
    'FILE: Cannot write denied/file: permission denied',
    'FILE: Cannot read secret: permission denied',
    'kept',
    0,
  ]);
});

test('without descriptors each call fails clearly, and works again later', {
  needs: [linux],
}, async () => {
  const source = `${PAIR}
    import fs from 'node:fs';
    await (await openDatagram({ localAddress: host })).close();
    const hoard = [];
    try {
      for (;;) hoard.push(fs.openSync('/dev/null'));
    } catch {}
    const calls = [
      () => connect({ host, port: listener.port }),
      () => listen(),
      () => openDatagram({ localAddress: host }),
      () => a.writeFile('package.json', { length: 1 }),
      () => b.storeStream('/dev/null', { length: 1 }),
    ];
    for (const call of calls) results.push(await codeOf(call()));
    // One is enough to connect, and then the listener has none to accept with.
    fs.closeSync(hoard.pop());
    await codeOf(calls[0]().then((socket) => socket.read()));
    for (const fd of hoard) fs.closeSync(fd);
    for (const call of [...calls, () => listener.accept()]) results.push(await codeOf(call()));
    finish();`;
  const results = await limited(source, { openFiles: 200 });
  for (const result of results.slice(0, 5))
    assert.match(result, /^(NETWORK|FILE).*many open files/);
  assert.deepEqual(results.slice(5), Array(6).fill('ok'));
});

test.run();
