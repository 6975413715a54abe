// Whatever goes wrong: one clear error, nothing leaked, the old file intact, and the next request works.

import { randomBytes } from 'node:crypto';
import { chmodSync, readdirSync, readFileSync, truncateSync } from 'node:fs';
import net from 'node:net';
import { gzipSync } from 'node:zlib';
import { limited, linux, withoutLeaks } from '../../../support/faults.js';
import { assert, defer, fails, suite, until } from '../../../support/harness.js';
import { listening, reply, scripted, stall } from '../../../support/scripted-server.js';
import { newClient, OK, pair, tempFile } from '../support.js';

const test = suite('client faults', { needs: [linux] });

const LARGE = randomBytes(24 * 1024 * 1024);
const CLOSE = { headers: { Connection: 'close' } };
const WAYS = [
  ['FIN', (socket, bytes) => socket.end(bytes), 'UNEXPECTED_EOF'],
  [
    'reset',
    (socket, bytes) => socket.write(bytes, () => socket.resetAndDestroy()),
    'CONNECTION_RESET',
  ],
  ['silence', (socket, bytes) => socket.write(bytes), 'TIMEOUT'],
];
const WIRES = [
  ['sized', reply(200, 'a body')],
  [
    'chunked',
    Buffer.from(
      'HTTP/1.1 100 C\r\n\r\nHTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n0\r\nA: b\r\n\r\n',
    ),
  ],
  ['gzip', reply(200, gzipSync('a body'), 'Content-Encoding: gzip')],
];
const offsets = (length) => Array.from({ length }, (_, offset) => offset);

function assertUntouched({ folder, file }) {
  assert.deepEqual([readdirSync(folder), readFileSync(file, 'utf8')], [['file.bin'], 'old']);
}

for (const [way, cut, code] of WAYS) {
  const timeoutMs = way === 'silence' ? 300 : undefined;

  for (const [kind, wire] of WIRES) {
    test(`a ${kind} response is cut at every offset by ${way}`, async () => {
      const { client } = await pair(({ target }, socket) =>
        target === '/' ? OK : cut(socket, wire.subarray(0, Number(target.slice(1)))),
      );
      const place = tempFile('old');
      for (const call of [
        (path) => client.request(path, { timeoutMs }),
        (path) => client.downloadFile(path, place.file, { timeoutMs }),
        async (path) => {
          const response = await client.stream(path, { timeoutMs });
          await response.readStream().finally(() => response.close());
        },
      ]) {
        await withoutLeaks(async () => {
          await Promise.all(
            offsets(wire.length).map((at) => fails(call(`/${at}`), code, /127.0.0.1/)),
          );
          assert.equal(await client.getText('/', CLOSE), 'ok');
        });
      }
      assertUntouched(place);
    });
  }

  test(`an upload is cut at every offset by ${way}`, async () => {
    const { file } = tempFile('content');
    const whole = await pair();
    await whole.client.postFile('/', file);
    const [{ head, body }] = whole.server.requests;
    let next = 0;
    const server = await listening(
      net.createServer((socket) => {
        const at = next++;
        socket.on('data', function onData() {
          if (socket.bytesRead >= at) cut(socket.off('data', onData), '');
        });
      }),
    );
    const client = newClient({ timeoutMs, maxConnections: Infinity });
    const size = head.length + body.length;
    await withoutLeaks(() =>
      Promise.all(offsets(size - 1).map(() => fails(client.postFile(server.url, file), code))),
    );
    assert.equal(await client.getText(whole.server.url, { timeoutMs: 20_000 }), 'ok');
  });

  test(`a large upload is cut by ${way}`, async () => {
    const stop = (_request, socket) => stall(cut(socket, ''));
    const { server, client } = await pair([stop, OK], { early: true });
    const { file } = tempFile(LARGE);
    await withoutLeaks(async () => {
      await fails(client.putFile('/', file, { timeoutMs }), code, /127.0.0.1/);
      for (const socket of server.sockets) socket.destroy();
    });
    assert.equal(await client.getText('/'), 'ok');
  });
}

test('a body that runs until the close is not whole after a reset', async () => {
  const { client } = await pair((_request, socket) =>
    WAYS[1][1](socket, 'HTTP/1.1 200 OK\r\n\r\nsome'),
  );
  for (let round = 0; round < 20; round++) await fails(client.request('/'), 'CONNECTION_RESET');
});

/** Each starts a call, and resolves to `[call]` once it is in the phase that is named. */
const PHASES = {
  'look-up': async ({ client, options }) => [client.request('http://never.test/', options)],
  connect: async ({ client, options }) => [client.request('/', options)],
  TLS: async ({ client, options, mute }) => {
    const call = client.request(mute.url.replace('http', 'https'), options);
    await until(() => [...mute.sockets][0]?.bytesRead > 0);
    return [call];
  },
  'the pool queue': async ({ client, options }) => {
    const ahead = client.request('/', CLOSE).catch(() => {});
    defer(() => ahead);
    return [client.request('/', options)];
  },
  'measuring a file': async ({ client, options, place }) => [
    client.putFile('/', place.file, options),
  ],
  send: async ({ client, options, server }) => {
    const call = client.postFile('/deaf', tempFile(LARGE).file, options);
    await until(() => server.requests.length > 0);
    return [call];
  },
  wait: async ({ client, options, server }) => {
    const call = client.request('/deaf', options);
    await until(() => server.requests.length > 0);
    return [call];
  },
  receive: async ({ client, options }) => {
    let call;
    await new Promise((onProgress) => {
      call = client.request('/short', { ...options, onProgress });
    });
    return [call];
  },
  'a disk write': async ({ client, options, place }) => {
    const call = client.downloadFile('/short', place.file, options);
    await until(() => readdirSync(place.folder).length === 2);
    return [call];
  },
  'reading a resume record': async ({ client, options, place }) => [
    client.downloadFile('/', place.file, { ...options, resume: true }),
  ],
};

for (const [phase, begin] of Object.entries(PHASES)) {
  for (const by of ['signal', 'cancel']) {
    test(`${by} during ${phase}`, async () => {
      const replies = { '/': OK, '/short': reply(200, LARGE).subarray(0, -1) };
      const script = ({ target }) => replies[target] ?? stall();
      const { server, client } = await pair(script, {
        early: true,
        maxConnections: 1,
        lookup() {},
      });
      const mute = await listening(net.createServer((socket) => socket.resume()));
      const place = tempFile('old');
      const controller = new AbortController();
      await withoutLeaks(async () => {
        const [call] = await begin({
          server,
          client,
          mute,
          place,
          options: { signal: controller.signal },
        });
        if (by === 'signal') controller.abort();
        else client.cancel();
        await fails(call, 'CANCELED', /while .*(127.0.0.1|never.test)/);
        assertUntouched(place);
        assert.equal(await client.getText('/', CLOSE), 'ok');
        for (const socket of server.sockets) socket.destroy();
      });
    });
  }
}

test('a cancel from inside a callback is safe, also at the very end', async () => {
  const { client } = await pair(reply(200, gzipSync('ok'), 'Content-Encoding: gzip'));
  const place = tempFile('old');
  for (const option of ['onHead', 'onProgress']) {
    const options = { [option]: () => client.cancel() };
    await withoutLeaks(async () => {
      await fails(client.request('/', options), 'CANCELED');
      await fails(client.downloadFile('/', place.file, options), 'CANCELED');
    });
  }
  assertUntouched(place);
});

for (const helper of ['putFile', 'postFile']) {
  test(`${helper}: a file that shrinks while it is being sent`, async () => {
    const { server, client } = await pair();
    const { file } = tempFile(LARGE);
    const onProgress = () => truncateSync(file, 2 ** 22);
    await withoutLeaks(() => fails(client[helper]('/', file, { onProgress }), 'FILE', /shrank/));
    assert.equal(server.requests[0].body, undefined);
    assert.equal(await client.getText('/'), 'ok');
  });
}

/** Runs `action` in a limited child, then `recover`, then a request: `[code, message, text]`. */
async function inChild(limits, file, action, recover = '') {
  const { url } = await scripted(({ target }) =>
    target === '/' ? OK : reply(200, LARGE, 'ETag: "1"'),
  );
  const source = `import fs from 'node:fs';
    import { HttpClient } from 'wirelathe/client';
    const [baseUrl, file] = process.argv.slice(1);
    const client = new HttpClient({ baseUrl });
    const held = [];
    const exhaust = () => { try { for (;;) held.push(fs.openSync(file)); } catch {} };
    const error = await (async () => { ${action} })().catch((thrown) => thrown);
    ${recover}
    console.log(JSON.stringify([error.code, error.message, await client.getText('/')]));`;
  return (await limited(source, { ...limits, args: [url, file] })).join(' | ');
}

const DOWNLOAD = "await client.downloadFile('/large', file);";

test('a full disk', async () => {
  const place = tempFile('old');
  assert.match(
    await inChild({ fileBytes: 3_000_000 }, place.file, DOWNLOAD),
    /^FILE .*too large \| ok$/,
  );
  assertUntouched(place);
});

test('a denied folder', async () => {
  const place = tempFile('old');
  chmodSync(place.folder, 0o555);
  defer(() => chmodSync(place.folder, 0o755));
  for (const action of [DOWNLOAD, DOWNLOAD.replace('file)', 'file, { resume: true })')]) {
    assert.match(
      await inChild({ unprivileged: true }, place.file, action),
      /^FILE .*denied \| ok$/,
    );
    assertUntouched(place);
  }
});

test('no descriptors, for a socket or for a file', async () => {
  const place = tempFile('old');
  const recover = 'for (const fd of held) fs.closeSync(fd);';
  for (const [action, code] of [
    [`exhaust(); ${DOWNLOAD}`, 'NETWORK'],
    [`await client.request('/'); exhaust(); ${DOWNLOAD}`, 'FILE'],
    ["exhaust(); await client.putFile('/', file);", 'FILE'],
  ]) {
    const outcome = await inChild({ openFiles: 128 }, place.file, action, recover);
    assert.match(outcome, new RegExp(`^${code} .*many open files.* \\| ok$`));
  }
  assertUntouched(place);
});

test.run();
