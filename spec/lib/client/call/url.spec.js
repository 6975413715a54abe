// The short cut past `new URL` must never give another answer than `URL` does.

import fc from 'fast-check';
import { assert, fails, suite } from '../../../support/harness.js';
import { reply } from '../../../support/scripted-server.js';
import { loopback, newClient, pair } from '../support.js';

const test = suite('client URLs');

const echo = ({ target }) => reply(200, Buffer.from(target, 'latin1'));

test('every path is sent as URL would have it', async () => {
  const { server, client } = await pair(echo);
  const printable = Array.from({ length: 95 }, (_, index) => String.fromCharCode(32 + index));
  const piece = fc.oneof(
    fc.constantFrom('/', '/', '.', '..', '%2e', '%2E', '?', 'a', '%', 'é', '\t'),
    fc.constantFrom(...printable),
  );
  const check = async (path) => {
    for (const url of [path, server.url + path]) {
      // Some relative paths name another host, which must not be dialled.
      const want = URL.canParse(url, server.url) && new URL(url, server.url);
      if (want.origin !== server.url || want.username || want.password) continue;
      assert.equal(server.url + (await client.getText(url)), want.href.split('#')[0]);
    }
  };
  for (const character of printable) await check(`/a${character}b?c${character}d`);
  const paths = fc.array(piece, { maxLength: 7 }).map((parts) => `/${parts.join('')}`);
  await fc.assert(fc.asyncProperty(paths, check), { seed: 4, numRuns: 2500 });
});

test('relative URLs resolve against baseUrl as links do', async () => {
  const { server } = await pair(echo);
  const client = newClient({ baseUrl: new URL(`${server.url}/api/v1/`) });
  const urls = ['users', '/users', '../v2', '?q', '', `//127.0.0.1:${server.port}/x`];
  const targets = await Promise.all(urls.map((url) => client.getText(url)));
  assert.deepEqual(targets, ['/api/v1/users', '/users', '/api/v2', '/api/v1/?q', '/api/v1/', '/x']);
});

test('a host is normalised, and a port defaults by scheme', async () => {
  const { server } = await pair(({ headers }) => reply(200, headers.host));
  const host = await newClient({ lookup: loopback }).getText(`HTTP://Bücher.test:${server.port}`);
  assert.equal(host, `xn--bcher-kva.test:${server.port}`);
  const signal = AbortSignal.abort();
  for (const [url, secure, peer] of [
    ['http://[::1]/', false, '[::1]:80'],
    ['http://a.test/', true, 'a.test:443'],
    ['http://a.test:80/', true, 'a.test:80'],
  ]) {
    const { message } = await fails(newClient({ secure }).request(url, { signal }), 'CANCELED');
    assert.ok(message.endsWith(peer), message);
  }
});

test.run();
