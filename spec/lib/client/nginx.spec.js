// The client against nginx.

import { randomBytes } from 'node:crypto';
import { readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { certificates, pemFiles } from '../../support/certificates.js';
import { assert, fails, suite, until } from '../../support/harness.js';
import { nginx, startNginx } from '../../support/nginx.js';
import { getAll, newClient, paths, pieces, tempFile } from './support.js';

const test = suite('client and nginx', { needs: [nginx] });

/** nginx with `directives` in its server block, and a client that talks to it in `version`. */
async function setUp(version, directives = '', { offersHttp2 = true } = {}) {
  const { ca, server } = await certificates();
  const files = pemFiles(server);
  const isSecure = version === '2';
  const words = isSecure ? `ssl ${offersHttp2 ? 'http2' : ''}` : '';
  const { port, root } = await startNginx(
    (place) => `server { listen 127.0.0.1:${place.port} ${words}; root ${place.root};
      ssl_certificate ${files.cert}; ssl_certificate_key ${files.key}; ${directives} }`,
  );
  const options = { baseUrl: `http://localhost:${port}`, secure: isSecure, version };
  return { root, options, client: newClient({ ...options, tls: { ca: ca.cert } }) };
}

for (const version of ['1.0', '1.1', '2']) {
  test(`HTTP/${version}: gzip, sizes and ranges`, async () => {
    const { root, client } = await setUp(version, 'gzip on; gzip_types *; gzip_http_version 1.0;');
    const text = randomBytes(300_000).toString('hex');
    writeFileSync(join(root, 'a'), text);
    const response = await client.request('/a');
    assert.equal(response.version, version === '2' ? '2' : '1.1');
    assert.deepEqual(
      [response.headers.get('content-encoding'), response.text() === text],
      ['gzip', true],
    );
    assert.equal(await client.getFileSize('/a'), text.length);
    const ranged = { headers: { Range: 'bytes=5-9' }, decompress: false };
    assert.equal(await client.getText('/a', ranged), text.slice(5, 10));
  });

  test(`HTTP/${version}: resume continues, or starts again after a change`, async () => {
    const { root, client } = await setUp(version, 'if ($http_x_slow) { set $limit_rate 100k; }');
    const source = join(root, 'a');
    for (const changes of [false, true]) {
      writeFileSync(source, randomBytes(2_000_000));
      const { file } = tempFile('');
      const first = client.downloadFile('/a', file, { resume: true, headers: { 'X-Slow': '1' } });
      await until(() => statSync(file).size > 0);
      client.cancel();
      await fails(first, 'CANCELED');
      if (changes) {
        writeFileSync(source, randomBytes(2_000_000));
        utimesSync(source, 1000, 1000);
      }
      const statuses = [];
      await client.downloadFile('/a', file, {
        resume: true,
        onHead: (hop) => statuses.push(hop.status),
      });
      assert.deepEqual(statuses, [changes ? 200 : 206]);
      assert.ok(readFileSync(file).equals(readFileSync(source)));
    }
  });

  test(`HTTP/${version}: WebDAV PUT behind Basic auth, and a refusal in mid-upload`, async () => {
    const users = tempFile('üser:{PLAIN}pass\n').file;
    const guard = `auth_basic x; auth_basic_user_file ${users};`;
    const { root, client } = await setUp(
      version,
      `dav_methods PUT; client_max_body_size 4m; ${guard}`,
    );
    const bytes = randomBytes(3_000_000);
    const { file } = tempFile(bytes);
    const auth = { username: 'üser', password: 'pass' };
    await fails(client.putFile('/a', file), 'HTTP_STATUS', /401/);
    assert.equal((await client.putFile('/a', file, { auth, expectContinue: true })).status, 201);
    assert.ok(readFileSync(join(root, 'a')).equals(bytes));
    await fails(client.putData('/b', Buffer.alloc(2 ** 25), { auth }), 'HTTP_STATUS', /413/);
    if (version === '1.0') return;
    await client.putData('/c', pieces('a', 'b'), { auth });
    assert.equal(readFileSync(join(root, 'c'), 'utf8'), 'ab');
  });
}

test('a client certificate, and the fallback to 1.1', async () => {
  const { ca, client: identity } = await certificates();
  const directives = `ssl_client_certificate ${pemFiles(ca).cert}; ssl_verify_client on;
    location / { return 200 $ssl_client_s_dn; }`;
  const { options, client } = await setUp('2', directives, { offersHttp2: false });
  await fails(client.getText('/'), 'HTTP_STATUS', /400/);
  const response = await newClient({ ...options, tls: { ca: ca.cert, ...identity } }).request('/');
  assert.deepEqual([response.text(), response.version], ['CN=client.test', '1.1']);
});

test('a GOAWAY after every few requests loses none', async () => {
  const directives = 'keepalive_requests 4; location / { return 200 "$uri $connection"; }';
  const { client } = await setUp('2', directives);
  const responses = await Promise.all(paths(60).map((path) => client.postData(path, 'x')));
  for (const path of paths(12)) responses.push(await client.postData(path, 'x'));
  const words = responses.map((response) => response.text().split(' '));
  assert.deepEqual(
    words.map(([path]) => path),
    [...paths(60), ...paths(12)],
  );
  assert.equal(new Set(words.map(([, connection]) => connection)).size, 18);
});

test('pipelining survives a connection that closes after every few requests', async () => {
  const { options } = await setUp('1.1', 'keepalive_requests 5; location / { return 200 $uri; }');
  const client = newClient({ ...options, pipelining: 8, maxConnections: 2 });
  assert.deepEqual(await getAll(client, paths(200)), paths(200));
});

test.run();
