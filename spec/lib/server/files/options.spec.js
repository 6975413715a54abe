// serveFiles under a prefix, with a fallback, with compressed copies, and through links.

import { once } from 'node:events';
import { mkdirSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import express from 'express';
import { serveFiles } from 'wirelathe/server';
import { assert, defer, fails, posix, suite } from '../../../support/harness.js';
import { nginx, startNginx } from '../../../support/nginx.js';
import { rawClient } from '../../../support/raw-client.js';
import { connected, MULTIPART, multipart, namesIn, servedFolder } from '../support.js';

const test = suite('server: options of serveFiles');
const PAGE = { Accept: 'text/html,application/xhtml+xml,*/*;q=0.8' };
const ANY_CODING = { 'Accept-Encoding': 'gzip, deflate, br, zstd' };
const COPIES = { 'a.js': 'none', 'a.js.br': 'br  ', 'a.js.zst': 'zstd', 'a.js.gz': 'gzip' };

/** The Location or the body of a good reply, and otherwise its status. */
async function outcome(client, target, fields) {
  const { status, headers, body } = await client.ask('GET', target, fields);
  return status < 400 ? (headers.location ?? body) : status;
}

/** A client of `root` behind a handler that first sets `fields`. */
async function withPreset(root, options, fields) {
  const files = serveFiles(root, options);
  const { client } = await connected((request, response) => {
    for (const field of Object.entries(fields)) response.setHeader(...field);
    return files(request, response);
  });
  return client;
}

test('prefix moves files, redirects, listings and uploads, and nothing is found beside it', async () => {
  const options = { prefix: '/my files/up/', listing: true, uploads: true };
  const { client, root } = await servedFolder({ a: 'A', 'sub/b': 'B', '../a': 'secret' }, options);
  const base = '/my%20files/up';
  for (const [target, want] of [
    [`${base}/a`, 'A'],
    [`${base}?q`, 'up/?q'],
    [`${base}/sub`, 'sub/'],
    ...['/a', '/', '/my%20files/a', '/my%20files%2fup/a'].map((other) => [other, 404]),
    ...['a', '../a', '/../a', '/%2e%2e/a', '/..%5ca', '%2fa'].map((rest) => [base + rest, 404]),
  ]) {
    assert.equal(await outcome(client, target), want, target);
  }
  const listing = await outcome(client, `${base}/`);
  assert.ok(listing.includes('Files in /my files/up/<') && !listing.includes('../'));
  assert.equal((await client.ask('PUT', `${base}/c`, {}, 'C')).headers.location, `${base}/c`);
  const posted = await client.ask('POST', base, MULTIPART, multipart(['f', 'D', 'd']));
  assert.equal(JSON.parse(posted.body).files[0].url, `${base}/d`);
  assert.equal((await client.ask('PUT', '/e', {}, 'E')).status, 404);
  assert.deepEqual(namesIn(root), ['a', 'c', 'd', 'sub']);
  const onFile = await connected(serveFiles(join(root, 'a'), { prefix: '/a' }));
  assert.equal(await outcome(onFile.client, '/a'), 404);
});

test('fallback answers a browser that finds no page, and nobody else', async () => {
  const files = { 'index.html': 'app', 'a.js': 'A', 'bare/b': '', '.env': 'secret' };
  const { client, errors } = await servedFolder(files, { fallback: 'index.html', prefix: '/app' });
  for (const [target, fields, want] of [
    ['/app/users/a.b?tab=1', PAGE, 'app'],
    ['/app/bare/', PAGE, 'app'],
    ['/app/.env', PAGE, 'app'],
    ['/app/a.js', PAGE, 'A'],
    ['/other', PAGE, 404],
    ['/app/old.js', { Accept: '*/*' }, 404],
    ['/app/users', { Accept: 'text/html;q=0, application/json' }, 404],
    ['/app/users', {}, 404],
  ]) {
    assert.equal(await outcome(client, target, fields), want, target);
  }
  const { headers } = await client.ask('HEAD', '/app/b.js', PAGE);
  assert.deepEqual([headers['content-type'], headers.vary], ['text/html; charset=utf-8', 'Accept']);
  assert.equal((await client.ask('GET', '/app/b.js')).headers.vary, 'Accept');
  assert.equal((await client.ask('POST', '/app/users', PAGE, '')).status, 405);
  const lacking = await servedFolder({}, { fallback: '/index.html' });
  assert.deepEqual([await outcome(lacking.client, '/a', PAGE), errors], [404, []]);
});

test('a refusal or a fallback drops the preset fields that cache or describe a body', async () => {
  const { root } = await servedFolder({ 'index.html': 'app' });
  const lasting = {
    'Cache-Control': 'max-age=86400',
    'CDN-Cache-Control': 'max-age=86400',
    Expires: 'Fri, 01 Jan 2100 00:00:00 GMT',
    'Content-Encoding': 'gzip',
    'Content-Disposition': 'attachment',
  };
  const options = { fallback: 'index.html', cacheControl: false };
  const client = await withPreset(root, options, { ...lasting, 'X-Kept': '1' });
  for (const [status, ...request] of [
    [200, 'GET', '/gone.js', PAGE],
    [404, 'GET', '/gone.js'],
    [405, 'DELETE', '/'],
    [412, 'GET', '/', { 'If-Match': '"other"' }],
    [416, 'GET', '/', { Range: 'bytes=9-' }],
  ]) {
    const { headers, ...reply } = await client.ask(...request);
    const left = Object.keys(lasting).filter((name) => name.toLowerCase() in headers);
    assert.deepEqual([reply.status, left, headers['x-kept']], [status, [], '1']);
  }
  const current = await client.ask('GET', '/', { 'If-None-Match': '*' });
  assert.deepEqual([current.status, current.headers['cache-control']], [304, 'max-age=86400']);
  const careful = await withPreset(root, {}, { 'Cache-Control': 'private, no-store' });
  assert.equal((await careful.ask('GET', '/gone')).headers['cache-control'], 'private, no-store');
});

test('a time before 1981 is no validator', async () => {
  for (const seconds of [0, 1, 315_532_801]) {
    const { client, root } = await servedFolder({ a: 'new' }, { uploads: true });
    utimesSync(join(root, 'a'), seconds, seconds);
    const date = new Date(seconds * 1000).toUTCString();
    for (const fields of [
      { 'If-None-Match': `"3-${seconds * 1e6}"` },
      { 'If-Modified-Since': date },
      { 'If-Range': date, Range: 'bytes=1-' },
    ]) {
      const { body, headers } = await client.ask('GET', '/a', fields);
      assert.deepEqual(
        [body, headers.etag, headers['last-modified']],
        ['new', undefined, undefined],
      );
    }
    assert.equal((await client.ask('PUT', '/a', { 'If-None-Match': '*' }, '')).status, 412);
    assert.equal((await client.ask('PUT', '/a', { 'If-Match': '*' }, '')).status, 201);
  }
});

test('precompressed sends the copy that the client likes best, as the file itself', async () => {
  const { root } = await servedFolder(COPIES);
  for (const name of Object.keys(COPIES)) utimesSync(join(root, name), 1e9, 1e9);
  const client = await withPreset(root, { precompressed: true }, { Vary: 'Origin' });
  const tags = new Set();
  for (const [accepted, coding] of [
    ['gzip, deflate, br, zstd', 'br'],
    ['GZIP, zstd', 'zstd'],
    ['br;q=0.5, x-gzip', 'gzip'],
    ['*, br ; q=0', 'zstd'],
    ['gzip;q=0.1, identity', undefined],
    ['gzip;q=0, brotli', undefined],
    [undefined, undefined],
  ]) {
    const { headers, body } = await client.ask('GET', '/a.js', { 'Accept-Encoding': accepted });
    assert.deepEqual(
      [body.trim(), headers['content-encoding'], headers['content-type'], headers.vary],
      [coding ?? 'none', coding, 'text/javascript; charset=utf-8', 'Origin, Accept-Encoding'],
    );
    tags.add(headers.etag);
  }
  assert.equal(tags.size, 4);
  const fields = { ...ANY_CODING, 'If-None-Match': [...tags][0] };
  const { status, headers } = await client.ask('GET', '/a.js', fields);
  assert.deepEqual([status, headers['content-encoding']], [304, undefined]);
  assert.match(headers.vary, /Accept-Encoding/);
  assert.equal(await outcome(client, '/a.js', { ...ANY_CODING, Range: 'bytes=0-0' }), 'b');
  const direct = await client.ask('GET', '/a.js.gz', ANY_CODING);
  assert.deepEqual([direct.body, direct.headers['content-encoding']], ['gzip', undefined]);
});

test('precompressed covers pages, and passes over a copy that is stale, alone or no file', async () => {
  const files = { 'index.html': '', 'index.html.gz': 'page', 'alone.js.gz': 'old', ...COPIES };
  const { client, root, errors } = await servedFolder(
    { ...files, 'b.js': 'B', 'b.js.br/c': '', '.env.js': 'secret', '.env.js.gz': 'secret' },
    { precompressed: true, fallback: 'index.html' },
  );
  utimesSync(join(root, 'a.js.br'), 1e9, 1e9);
  const wanted = { '/': 'page', '/a.js': 'zstd', '/b.js': 'B', '/alone.js': 404, '/.env.js': 404 };
  for (const [target, want] of Object.entries(wanted)) {
    assert.equal(await outcome(client, target, ANY_CODING), want, target);
  }
  const { body, headers } = await client.ask('GET', '/route', { ...PAGE, ...ANY_CODING });
  assert.deepEqual([body, headers.vary, errors], ['page', 'Accept, Accept-Encoding', []]);
  const writable = await servedFolder(COPIES, { precompressed: true, uploads: true });
  const justNow = new Date(Date.now() - 1000);
  for (const name of Object.keys(COPIES)) utimesSync(join(writable.root, name), justNow, justNow);
  await writable.client.ask('PUT', '/a.js', {}, 'new');
  assert.equal(await outcome(writable.client, '/a.js', ANY_CODING), 'new');
});

test('only followLinks reads through any link, and never writes', { needs: [posix] }, async () => {
  const files = { 'a.js': 'A', '..2026_01/b.json': 'config', '../out/c': 'outside' };
  const options = { fallback: 'page.html', precompressed: true, listing: true };
  const { client, root } = await servedFolder(files, options);
  const links = { '..data': '..2026_01', 'b.json': '..data/b.json', out: '../out', loop: 'loop' };
  for (const [name, target] of Object.entries({
    ...links,
    'a.js.gz': 'out/c',
    'page.html': 'out/c',
  })) {
    symlinkSync(target, join(root, name));
  }
  const following = await withPreset(root, { ...options, followLinks: true }, {});
  for (const [target, fields, ...wanted] of [
    ['/b.json', {}, 404, 'config'],
    ['/out/c', {}, 404, 'outside'],
    ['/a.js', ANY_CODING, 'A', 'outside'],
    ['/route', PAGE, 404, 'outside'],
    ...['/..data/b.json', '/out/../out/c', '/loop'].map((target) => [target, {}, 404, 404]),
  ]) {
    const found = [await outcome(client, target, fields), await outcome(following, target, fields)];
    assert.deepEqual(found, wanted, target);
  }
  assert.doesNotMatch(await outcome(client, '/'), /b\.json/);
  assert.match(await outcome(following, '/'), /b\.json/);
  const writing = await withPreset(root, { followLinks: true, uploads: true, listing: true }, {});
  assert.equal((await writing.ask('PUT', '/out/d', {}, '')).status, 404);
  assert.equal((await writing.ask('PUT', '/b.json', {}, '')).status, 403);
  assert.doesNotMatch(await outcome(writing, '/out/'), /<form/);
});

test('maxUploadBytes bounds PUT and POST in place of maxBodyBytes, and leaves nothing', async () => {
  const options = { uploads: true, maxUploadBytes: 200 };
  const { server, root } = await servedFolder({}, options, { maxBodyBytes: 99 });
  const ask = async (...request) => (await rawClient(server)).ask(...request);
  const large = 'x'.repeat(201);
  const form = (content) => ['POST', '/', MULTIPART, multipart(['f', content, 'b'])];
  const chunked = { 'Transfer-Encoding': 'chunked', 'Content-Length': undefined };
  for (const request of [
    ['PUT', '/a', {}, large],
    ['PUT', '/a', { Expect: '100-continue', 'Content-Length': 201 }],
    ['PUT', '/a', chunked, `c9\r\n${large}\r\n`],
    form(large),
  ]) {
    const { status, body } = await ask(...request);
    assert.deepEqual([status, /maxUploadBytes/.test(body), namesIn(root)], [413, true, []]);
  }
  assert.equal((await ask('PUT', '/a', {}, large.slice(1))).status, 201);
  assert.equal((await ask(...form('small'))).status, 201);
});

test('a bad option is refused by its name', async () => {
  for (const [name, values] of Object.entries({
    prefix: ['uploads', '/a/../b', '/a?b', '/100%', 5, null],
    fallback: ['', '../index.html', '.env', 'a\\b', 'a/', true],
    precompressed: ['false'],
    followLinks: ['false', 1],
    maxUploadBytes: ['10', -1, 0.5],
  })) {
    for (const value of values) {
      await fails(() => serveFiles('.', { [name]: value }), 'INVALID_ARGUMENT', RegExp(`^${name}`));
    }
  }
});

test('a site is served as by nginx and by Express', { needs: [nginx] }, async () => {
  const peer = await startNginx(
    ({ port, root }) => `server { listen 127.0.0.1:${port}; root ${root}; gzip_static on;
      location /app/ { try_files $uri $uri/ /app/index.html; } }`,
  );
  const root = join(peer.root, 'app');
  mkdirSync(join(root, 'sub'), { recursive: true });
  const files = { 'index.html': 'app', 'sub/index.html': 'sub', 'a.js': 'A', 'a.js.gz': 'gzip' };
  for (const [name, content] of Object.entries(files)) writeFileSync(join(root, name), content);
  const page = (_req, res) => res.sendFile('index.html', { root });
  const listener = express().use('/app', express.static(root), page).listen(0, '127.0.0.1');
  await once(listener, 'listening');
  defer(() => listener.close().closeAllConnections());
  const options = { prefix: '/app', fallback: 'index.html', precompressed: true };
  const ours = await withPreset(root, options, {});
  for (const [theirs, fields] of [
    [await rawClient(peer), { ...PAGE, ...ANY_CODING }],
    [await rawClient(listener.address()), PAGE],
  ]) {
    for (const target of ['/app/', '/app/sub/', '/app/a.js', '/app/x/y', '/apple', '/a.js']) {
      assert.equal(
        await outcome(ours, target, fields),
        await outcome(theirs, target, fields),
        target,
      );
    }
  }
});

test.run();
