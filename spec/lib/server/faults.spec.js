// Requests that are cut anywhere, and a machine that has run out of something.

import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { descriptors, limitedCommand, linux, root, withoutLeaks } from '../../support/faults.js';
import { assert, suite, tempDir, until } from '../../support/harness.js';
import { start } from '../../support/programs.js';
import { rawClient, requestText } from '../../support/raw-client.js';
import {
  CHUNKED,
  chunks,
  MiB,
  MULTIPART,
  multipart,
  namesIn,
  servedFolder,
  settled,
} from './support.js';

const test = suite('server: faults', { needs: [linux] });

const REQUESTS = {
  'a GET': requestText('GET', '/old'),
  'a PUT': requestText('PUT', '/old', {}, 'new bytes'),
  'a chunked PUT': requestText('PUT', '/old', CHUNKED) + chunks('new', ' bytes'),
  'a form': requestText('POST', '/', MULTIPART, multipart(['a', '1', 'a'], ['b', '2', 'b'])),
};
const CUTS = {
  FIN: { cut: (socket) => socket.end(), status: 400, code: /^UNEXPECTED_EOF$/ },
  reset: { cut: (socket) => socket.resetAndDestroy(), code: /^CONNECTION_RESET$/ },
  silence: { cut: () => {}, status: 408, code: /^TIMEOUT$/, timeoutMs: 500 },
};

for (const [what, text] of Object.entries(REQUESTS)) {
  for (const [how, { cut, status, code, timeoutMs }] of Object.entries(CUTS)) {
    test(`${what}, cut at every byte by ${how}`, async () => {
      const timeouts = { timeoutMs, headTimeoutMs: timeoutMs };
      const served = await servedFolder({ old: 'old' }, { uploads: true }, timeouts);
      const { server, errors } = served;
      served.client.socket.end();
      const cutAt = async (_, index) => {
        const client = await rawClient(server);
        // The answer to a first request shows that the server has the bytes behind it.
        await client.send(REQUESTS['a GET'] + text.slice(0, index + 1)).reply();
        cut(client.socket);
        if (status) assert.equal((await client.reply()).status, status, `cut at ${index + 1}`);
        client.socket.destroy();
      };
      await withoutLeaks(async () => {
        await Promise.all(Array.from({ length: text.length - 1 }, cutAt));
        await until(() => server.connections === 0 && errors.length >= text.length - 1);
      });
      assert.equal(await settled(() => errors.length), text.length - 1);
      for (const error of errors) assert.match(error.code, code);
      assert.deepEqual(namesIn(served.root), ['old']);
      const client = await rawClient(server);
      assert.equal((await client.ask('GET', '/old')).body, 'old');
      assert.ok((await client.send(text).reply()).status < 300);
    });
  }
}

/** `serveFiles` in a child with these limits, on a folder that holds the file 'old'. */
async function limitedServer(limits) {
  const folder = tempDir();
  writeFileSync(join(folder, 'old.txt'), 'old');
  const source = `
    import { serve, serveFiles } from 'wirelathe/server';
    const onError = (error) => console.log(error.code, error.cause?.code);
    const files = serveFiles(process.argv[1], { uploads: true, listing: true });
    console.log((await serve({ onError }, files)).port);`;
  const child = await start(...limitedCommand(source, { ...limits, args: [folder] }), {
    cwd: root,
  });
  await until(() => child.output.includes('\n'));
  const port = Number(child.output);
  child.output = '';
  // Once descriptors have run out, libuv keeps its spare one on '/'.
  const countOpen = () => descriptors(child.pid).filter((target) => target !== '/').length;
  const idle = await settled(countOpen);
  const ask = async (...request) => {
    const client = await rawClient({ port });
    return client.ask(...request).finally(() => client.socket.destroy());
  };
  /** Checks that exactly these errors were heard, and that all is as it was. */
  const expectOnly = async (...errors) => {
    await until(() => countOpen() === idle);
    assert.deepEqual((await settled(() => child.output)).trim().split('\n'), errors);
    assert.equal((await ask('GET', '/old.txt')).body, 'old');
    assert.equal((await ask('PUT', '/new', {}, 'new')).status, 201);
  };
  return { folder, port, child, ask, expectOnly };
}

test('a full disk is 507, and leaves the old file and nothing else', async () => {
  const { folder, ask, expectOnly } = await limitedServer({ fileBytes: 100_000 });
  for (const size of [100_001, 8 * MiB]) {
    const body = 'x'.repeat(size);
    assert.equal((await ask('PUT', '/old.txt', {}, body)).status, 507);
    const form = multipart(['a', 'fits', 'a'], ['b', body, 'b']);
    assert.equal((await ask('POST', '/', MULTIPART, form)).status, 507);
    assert.deepEqual(namesIn(folder), ['old.txt']);
  }
  await expectOnly(...Array(4).fill('FILE EFBIG'));
});

test('what the server may not touch is 403, without its path', async () => {
  const { folder, ask, expectOnly } = await limitedServer({ unprivileged: true });
  mkdirSync(join(folder, 'locked'));
  writeFileSync(join(folder, 'locked/old'), 'old');
  writeFileSync(join(folder, 'private'), '', { mode: 0 });
  mkdirSync(join(folder, 'closed'), 0);
  chmodSync(join(folder, 'locked'), 0o555);
  for (const request of [
    ['PUT', '/locked/old', {}, 'new'],
    ['POST', '/locked/', MULTIPART, multipart(['a', 'new', 'a'])],
    ['GET', '/private'],
    ['GET', '/closed/a'],
  ]) {
    const { status, body } = await ask(...request);
    assert.deepEqual([status, body], [403, 'Forbidden\n']);
  }
  for (const name of ['locked', 'closed']) chmodSync(join(folder, name), 0o755);
  assert.deepEqual(namesIn(join(folder, 'locked')), ['old']);
  assert.equal(readFileSync(join(folder, 'locked/old'), 'utf8'), 'old');
  await expectOnly(...Array(4).fill('FILE EACCES'));
});

test('with no descriptors left it answers 503, and recovers when there are', async () => {
  const { folder, port, expectOnly } = await limitedServer({ openFiles: 128 });
  const clients = [await rawClient({ port })];
  await clients[0].ask('GET', '/old.txt');
  for (let count = 0; count < 150; count++) {
    clients.push(await rawClient({ port }).catch(() => undefined));
  }
  await until(() => clients.some((client) => !client || client.ending));
  for (const request of [
    ['GET', '/old.txt'],
    ['GET', '/'],
    ['PUT', '/old.txt', {}, 'new'],
    ['POST', '/', MULTIPART, multipart(['a', 'new', 'a'])],
  ]) {
    assert.equal((await clients[0].ask(...request)).status, 503, request.join());
  }
  for (const client of clients) client?.socket.destroy();
  assert.deepEqual(namesIn(folder), ['old.txt']);
  await expectOnly(...Array(4).fill('FILE EMFILE'));
});

test.run();
