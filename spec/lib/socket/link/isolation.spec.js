// Many connections share one read buffer, and none may see another's bytes.

import { once } from 'node:events';
import { closeSync, mkdirSync, openSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { outgoingSocket } from '../../../../dist/bundle/internals.js';
import { certificates } from '../../../support/certificates.js';
import { linux, withoutLeaks } from '../../../support/faults.js';
import { assert, posix, sleep, suite, tempDir } from '../../../support/harness.js';
import { dial, listening, pattern, sameBytes, socketPair } from '../../../support/transports.js';

const test = suite('isolation');
const { ca, server } = await certificates();

/** Ways to read a whole stream. Each keeps what it was given while other sockets are read. */
const readers = [
  (socket) => socket.readStream(),
  async (socket) => {
    const chunks = [];
    for await (const chunk of socket) chunks.push(await sleep(1, chunk));
    return Buffer.concat(chunks);
  },
  async (socket) => {
    let first;
    await socket.consume((view) => {
      first = Buffer.from(view.subarray(0, 1));
      return socket.stopConsuming() ?? 1;
    });
    await sleep(20);
    return Buffer.concat([first, await socket.readStream()]);
  },
  async (socket, file) => {
    await socket.storeStream(file);
    return readFileSync(file);
  },
];

async function echo(socket) {
  await socket.consume((view) => {
    socket.write(view);
    return view.length;
  });
  await socket.close();
}

for (const [name, count, serverTls, clientTls] of [
  ['plain', 200],
  ['TLS', 100, server, { ca: ca.cert }],
]) {
  test(`${count} ${name} connections get their own bytes back`, { needs: [linux] }, async () => {
    const listener = await listening({ tls: serverTls });
    const folder = tempDir();
    const exchange = async (tag) => {
      const bytes = pattern(1 + ((tag * 7919) % 300_000), tag);
      const socket = await dial(listener, { tls: clientTls });
      const reading = readers[tag % readers.length](socket, join(folder, `${tag}`));
      for (let at = 0, size = tag + 1; at < bytes.length; at += size, size *= 3) {
        await socket.write(bytes.subarray(at, at + size));
        await sleep(1);
      }
      socket.end();
      sameBytes(await reading, bytes);
    };
    const both = (_, tag) => Promise.all([exchange(tag), listener.accept().then(echo)]);
    await withoutLeaks(() => Promise.all(Array.from({ length: count }, both)));
  });
}

// Node frees the descriptor a tick before it tells anyone, which public calls cannot aim for.
test("a late write never reaches the file that got its socket's descriptor", async () => {
  const [stream, makeTransport] = outgoingSocket();
  await once(stream.connect((await listening()).port, '127.0.0.1'), 'connect');
  const transport = makeTransport();
  const { fd } = stream._handle;
  transport.receiver = { onWritten() {} };
  stream.destroy();
  const file = join(tempDir(), 'file');
  const opened = [];
  while (!opened.includes(fd)) opened.push(openSync(file, 'a'));
  transport.write('stale');
  for (const each of opened) closeSync(each);
  assert.equal(readFileSync(file, 'utf8'), '');
});

test('the room behind a large Buffer that was read holds nothing but zeros', async () => {
  const [a, b] = await socketPair();
  b.write(Buffer.alloc(3_000_001, 1));
  b.end();
  const { buffer, byteOffset, length } = await a.readStream();
  assert.ok(new Uint8Array(buffer, byteOffset + length).every((byte) => byte === 0));
});

test('after a write, require still follows a link, as pnpm needs', { needs: [posix] }, async () => {
  const dir = tempDir();
  mkdirSync(join(dir, 'store'));
  writeFileSync(join(dir, 'store/index.js'), '');
  writeFileSync(join(dir, 'first.js'), '');
  symlinkSync('store', join(dir, 'link'));
  const { resolve } = createRequire(join(dir, 'app.js'));
  resolve('./first.js');
  const { cwd } = process;
  // The descriptor is looked at again when this changes.
  process.cwd = () => cwd();
  try {
    const [a, b] = await socketPair();
    a.write('a');
    a.end();
    await b.readStream();
    assert.match(resolve('./link'), /store.index\.js$/);
  } finally {
    process.cwd = cwd;
  }
});

test.run();
