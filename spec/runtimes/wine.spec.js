// The faults of Wine that spec/support/windows.js excuses, shown with Node's own modules alone.
// If a later Wine mends one, its test fails here, and the tests that it excused can return.

import { once } from 'node:events';
import { existsSync, symlinkSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import tls from 'node:tls';
import { certificates } from '../support/certificates.js';
import { assert, suite, tempDir } from '../support/harness.js';
import { nodeServer, owned } from '../support/transports.js';
import { isWine } from '../support/windows.js';

const test = suite("Wine's own faults");

test('only Wine makes no link', () => {
  const [file, link] = ['file', 'link'].map((name) => join(tempDir(), name));
  writeFileSync(file, '');
  symlinkSync(file, link);
  assert.equal(existsSync(link), !isWine);
});

for (const isSecure of [false, true]) {
  test(`only Wine reports a reset as an end${isSecure ? ', under TLS' : ''}`, async () => {
    const { ca, server: identity } = await certificates();
    const greet = (peer) => peer.on('error', () => {}).write('!');
    const server = await nodeServer(
      isSecure ? tls.createServer(identity, greet) : net.createServer(greet),
    );
    const endings = new Set();
    for (let round = 0; round < 50 && !endings.has('end'); round++) {
      const options = { host: '127.0.0.1', port: server.port, ca: ca.cert };
      const socket = owned((isSecure ? tls : net).connect(options));
      const [[wire]] = await Promise.all([once(server, 'connection'), once(socket, 'data')]);
      wire.resetAndDestroy();
      endings.add(
        await once(socket, 'end').then(
          () => 'end',
          (error) => error.code,
        ),
      );
    }
    assert.equal(endings.has('end'), isWine);
  });
}

test.run();
