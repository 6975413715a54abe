// A Node that lacks a private member, a system that fails otherwise than Linux, and a mocked node:fs.

import { join } from 'node:path';
import { root } from '../../../support/faults.js';
import { assert, posix, suite, tempDir } from '../../../support/harness.js';
import { run } from '../../../support/programs.js';

const test = suite("Node's internals");

/** Runs `before`, loads the package, and gives what `work(wirelathe, input)` returns. */
async function resultOf(before, work, { flags = [], input } = {}) {
  const source = `
    import fs from 'node:fs';
    import net from 'node:net';
    ${before};
    const result = await (${work})(await import('wirelathe'), ${JSON.stringify(input)});
    console.log(JSON.stringify(result));`;
  const args = [...flags, '--input-type=module', '-e', source];
  const { status, stdout, stderr } = await run(process.execPath, args, { cwd: root });
  assert.equal(status, 0, stderr);
  return JSON.parse(stdout);
}

/** Small and large bodies through the server and the client. */
async function roundTrip({ serve, HttpClient }) {
  const server = await serve({}, async (request, response) => {
    response.send(await request.bytes(), { headers: { 'X-A': request.headers.get('x-a') } });
  });
  const client = new HttpClient();
  const results = [];
  for (const size of [20, 3_000_000]) {
    const bytes = Buffer.alloc(size, 'größe');
    const { headers, body } = await client.postData(server.url, bytes, { headers: { 'X-A': 'é' } });
    results.push(headers.get('x-a'), bytes.equals(body));
  }
  await Promise.all([client.close(), server.close()]);
  return results;
}
const WHOLE = ['é', true, 'é', true];

const TCP = `const listening = net.createServer().listen(0, '127.0.0.1');
  await new Promise((resolve) => listening.on('listening', resolve));
  const tcp = Object.getPrototypeOf(listening._handle);
  listening.close();`;
// Where Node itself needs the member, it gets it by another name, as a later Node would.
const REMOVALS = {
  'Buffer[Symbol.species]': 'delete Buffer[Symbol.species]',
  latin1Slice: `const { latin1Slice, toString: decode } = Buffer.prototype;
    delete Buffer.prototype.latin1Slice;
    Buffer.prototype.toString = function (encoding, start = 0, end = this.length) {
      if (encoding !== 'latin1') return decode.call(this, encoding, start, end);
      return latin1Slice.call(this, start, Math.min(end, this.length));
    }`,
  _writeGeneric: `const { prototype } = net.Socket;
    const write = prototype._writeGeneric;
    delete prototype._writeGeneric;
    prototype._write = function (...args) { write.call(this, false, ...args); };
    prototype._writev = function (chunks, done) { write.call(this, true, chunks, '', done); }`,
  "a write request's getAsyncId": `const { WriteWrap } = process.binding('stream_wrap');
    WriteWrap.prototype.getAsyncId = undefined`,
  "a handle's fd": `${TCP} Object.defineProperty(tcp, 'fd', { value: undefined })`,
};
for (const [name, removal] of Object.entries(REMOVALS)) {
  test(`everything works without ${name}`, async () => {
    assert.deepEqual(await resultOf(removal, roundTrip), WHOLE);
  });
}

test('connections are accepted by the public path without useUserBuffer', async () => {
  const work = async ({ listen }) => {
    const listener = await listen();
    net.connect(listener.port, '127.0.0.1').end('hello');
    const socket = await listener.accept();
    const line = await socket.readLine();
    await Promise.all([socket.close(), listener.close()]);
    return line;
  };
  const removal = `${TCP} Object.defineProperty(tcp, 'useUserBuffer', { value: undefined })`;
  assert.equal(await resultOf(removal, work), 'hello');
});

test('a TLS connection is matched to its carrier without _parent', async () => {
  const work = async ({ connect, listen, createCertificate }) => {
    const listener = await listen({ tls: await createCertificate() });
    const dial = () => connect({ host: '127.0.0.1', port: listener.port, tls: { insecure: true } });
    const clients = await Promise.all([dial(), dial()]);
    const servers = [await listener.accept(), await listener.accept()];
    await listener.close();
    for (const server of servers) server.writeLine(`${server.remote.port}`);
    const results = [];
    for (const client of clients) results.push(client.local.port - (await client.readLine()));
    await Promise.all([...clients, ...servers].map((socket) => socket.close()));
    return results;
  };
  const removal = `const { prototype } = (await import('node:tls')).Server;
    prototype.emit = function (event, stream, ...rest) {
      if (event === 'secureConnection') stream._parent = null;
      return net.Server.prototype.emit.call(this, event, stream, ...rest);
    }`;
  assert.deepEqual(await resultOf(removal, work), [0, 0]);
});

test("macOS's write errors are read as libuv reads them", { needs: [posix] }, async () => {
  const failing = `const binding = process.binding('fs');
    const { writeBuffer } = binding;
    binding.writeBuffer = (...args) => {
      const { code } = globalThis;
      if (code) throw Object.assign(new Error(code), { code });
      return writeBuffer(...args);
    }`;
  const work = async ({ connect, listen }) => {
    const listener = await listen();
    const results = {};
    for (const code of ['ENOBUFS', 'EINTR', 'EAGAIN', 'EPROTOTYPE']) {
      const socket = await connect({ host: '127.0.0.1', port: listener.port });
      const peer = await listener.accept();
      globalThis.code = code;
      // Long enough to be written on the descriptor.
      socket.enqueue(Buffer.alloc(20_000, 'sent\n'));
      results[code] = await socket.flush().then(
        () => peer.readLine(),
        (error) => `${error.code} ${error.cause.code}`,
      );
      globalThis.code = undefined;
      for (const each of [socket, peer]) each.destroy();
    }
    await listener.close();
    return results;
  };
  assert.deepEqual(await resultOf(failing, work), {
    ENOBUFS: 'sent',
    EINTR: 'sent',
    EAGAIN: 'sent',
    EPROTOTYPE: 'CONNECTION_RESET ECONNRESET',
  });
});

test('text that must wait for the kernel arrives whole, and text to a dead peer fails', async () => {
  const work = async ({ connect, listen }) => {
    const listener = await listen();
    const socket = await connect({ host: '127.0.0.1', port: listener.port });
    const peer = await listener.accept();
    const line = (count) => `${count}`.padEnd(count % 2 ? 900 : 30_000, '.');
    const results = [];
    // Twice, since a write that waits uses up what the quick ones share.
    for (const _round of [1, 2]) {
      let count = 0;
      const flush = () =>
        socket.flush({ timeoutMs: 100 }).then(
          () => true,
          () => false,
        );
      do socket.enqueue(`${line(count++)}\n`);
      while (await flush());
      let right = 0;
      while (right < count && (await peer.readLine()) === line(right)) right++;
      results.push(count > 1 && right === count);
    }
    peer.destroy({ reset: true });
    await peer.closed;
    socket.enqueue('late');
    results.push(await socket.flush().catch(({ code }) => code));
    socket.destroy();
    await listener.close();
    return results;
  };
  assert.deepEqual(await resultOf('', work), [true, true, 'CONNECTION_RESET']);
});

test('a stub of fs.writeSync gets no bytes of a socket, whenever it was made', async () => {
  const stub = 'fs.writeSync = (_fd, data) => data.length';
  assert.deepEqual(await resultOf(stub, roundTrip), WHOLE);
  assert.deepEqual(await resultOf(`await import('wirelathe'); ${stub}`, roundTrip), WHOLE);
});

test('sockets work before, under, beside and after mock-fs', async () => {
  const alone = await run(process.execPath, ['-e', "require('mock-fs')"], { cwd: root });
  // From Node 26 on, mock-fs 5 fails as it loads, also without us.
  if (alone.status !== 0) return assert.ok(Number.parseInt(process.versions.node, 10) >= 26);
  const work = `async (wirelathe) => {
    const roundTrip = () => (${roundTrip})(wirelathe);
    const results = [await roundTrip()];
    mock({ file: 'kept' });
    // So that a socket's number is also that of a mocked file.
    for (let count = 0; count < 99; count++) fs.openSync('file', 'r+');
    results.push(await mock.bypass(roundTrip), await roundTrip(), fs.readFileSync('file', 'utf8'));
    mock.restore();
    return [...results, await roundTrip()];
  }`;
  const results = await resultOf("import mock from 'mock-fs'", work);
  assert.deepEqual(results, [WHOLE, WHOLE, WHOLE, 'kept', WHOLE]);
});

test("sockets and files work under Node's permission model", async () => {
  const folder = tempDir();
  const known = (flag) => process.allowedNodeEnvironmentFlags.has(flag);
  const flags = [
    ['--permission', '--experimental-permission'].find(known),
    ...['--allow-net'].filter(known),
    '--allow-fs-read=*',
    `--allow-fs-write=${join(folder, '*')}`,
  ];
  const work = async ({ serve, HttpClient }, folder) => {
    const server = await serve({}, async (request, response) => {
      await request.saveTo(`${folder}/saved`);
      response.send('reply', { headers: { ETag: '"a"' } });
    });
    const client = new HttpClient();
    await client.downloadFile(server.url, `${folder}/resumed`, { resume: true });
    for (const _time of ['new', 'replaced']) await client.downloadFile(server.url, `${folder}/got`);
    await client.putData(server.url, 'upload');
    await Promise.all([client.close(), server.close()]);
    return ['got', 'resumed', 'saved'].map((name) => fs.readFileSync(`${folder}/${name}`, 'utf8'));
  };
  assert.deepEqual(await resultOf('', work, { flags, input: folder }), [
    'reply',
    'reply',
    'upload',
  ]);
});

test.run();
