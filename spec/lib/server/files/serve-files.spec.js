// serveFiles, for those who read.

import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { serveFiles } from 'wirelathe/server';
import { assert, fails, suite } from '../../../support/harness.js';
import { connected, servedFolder, utf8 } from '../support.js';

const test = suite('server: serveFiles');

test('it serves files, index pages and ranges, and sends a folder to its slash', async () => {
  const files = { 'index.html': 'home', 'a b/é%.txt': 'text', 'a b/c/index.html': 'deep' };
  const { client, errors } = await servedFolder(files);
  for (const [target, status, want] of [
    ['/', 200, 'home'],
    ['/a%20b/%C3%A9%25.txt?v=1', 200, 'text'],
    [utf8('/a%20b//é%25.txt'), 200, 'text'],
    ['http://localhost/a%20b/c/', 200, 'deep'],
    ['/a%20b/c?q=1', 301, '/a%20b/c/?q=1'],
    ['//a%20b', 301, '/a%20b/'],
    ['/a%20b/', 404],
    ['/index.html/', 404],
    ['/index.html/x', 404],
    [`/${'n'.repeat(300)}`, 404],
    ['/%zz', 400],
    ['/%ff', 400],
  ]) {
    const reply = await client.ask('GET', target);
    assert.equal(reply.status, status, target);
    if (want) assert.equal(reply.headers.location ?? reply.body, want);
  }
  const { body, headers } = await client.ask('GET', '/', { Range: 'bytes=1-2' });
  assert.deepEqual([body, headers['content-type']], ['om', 'text/html; charset=utf-8']);
  assert.deepEqual([headers['content-security-policy'], errors], [undefined, []]);
});

async function withLinks(options) {
  const served = await servedFolder(
    { 'sub/open': 'open', '.env': 'secret', '.git/a': 'secret' },
    options,
  );
  const { root } = served;
  mkdirSync(`${root}-beside`);
  writeFileSync(`${root}-beside/a`, 'secret');
  writeFileSync(join(root, '../outside'), 'secret');
  const links = { out: '../outside', up: '..', beside: '../root-beside', env: '.env', git: '.git' };
  const others = { loop: 'loop', broken: 'absent', inside: 'sub/open', 'sub/index.html': '../out' };
  for (const [name, target] of Object.entries({ ...links, ...others })) {
    symlinkSync(target, join(root, name));
  }
  return served;
}

test('it never leaves its root, and hides dot-files', async () => {
  const { client, errors } = await withLinks();
  const ways = [
    '/../',
    '/sub/../../',
    '/%2e%2e/',
    '/.%2E/',
    '/sub%2f..%2f..%2f',
    '/..\\',
    '/..%5c',
  ];
  for (const target of [
    ...[...ways, '/%252e%252e/', '/up/'].map((way) => `${way}outside`),
    ...['/out', '/beside/a', '/sub/', '/loop', '/broken', '/sub/open%00.txt', '/sub%5copen'],
    ...['/.env', '/%2eenv', '/.git/a', '/env', '/git/a', '/sub/../.env'],
  ]) {
    assert.equal((await client.ask('GET', target)).status, 404, target);
  }
  assert.deepEqual([(await client.ask('GET', '/inside')).body, errors], ['open', []]);
});

test('the root may be a link, which may be swapped', async () => {
  const { root } = await servedFolder({ 'one/a': '1', '.two/a': '2' });
  const link = join(root, 'current');
  const { client } = await connected(serveFiles(link, { listing: true }));
  assert.equal((await client.ask('GET', '/a')).status, 404);
  for (const [target, want] of Object.entries({ one: '1', '.two': '2' })) {
    rmSync(link, { force: true });
    symlinkSync(target, link);
    assert.equal((await client.ask('GET', '/a')).body, want);
    assert.equal((await client.ask('GET', '/')).status, 200);
  }
});

test('a listing shows only what can be fetched, in order and escaped', async () => {
  const { client, root } = await withLinks({ listing: true });
  const folder = join(root, '<b>"\'&');
  mkdirSync(folder);
  for (const name of ['10', '9', 'javascript:x', '<script>#?']) {
    writeFileSync(join(root, name), 'x'.repeat(1536));
  }
  const { body } = await client.ask('GET', '/');
  assert.deepEqual(
    Array.from(body.matchAll(/href="([^"]*)"/g), (match) => match[1]),
    ['%3Cb%3E%22&#39;%26/', 'sub/', '%3Cscript%3E%23%3F', '9', '10', 'inside', 'javascript%3Ax'],
  );
  assert.match(body, /1\.5 KiB.*\d{4}-\d\d-\d\d \d\d:\d\d/);
  const inner = (await client.ask('GET', "/%3Cb%3E%22'%26/")).body;
  assert.match(inner, /href="\.\.\/".*empty/s);
  assert.doesNotMatch(body + inner, /<script|<b>|<form/);
});

test('other methods get 405 with Allow', async () => {
  for (const [uploads, methods, allowed] of [
    [false, ['PUT', 'POST', 'DELETE'], 'GET, HEAD'],
    [true, ['DELETE', 'OPTIONS'], 'GET, HEAD, PUT, POST'],
  ]) {
    const { client } = await servedFolder({ a: 'a' }, { uploads });
    for (const method of methods) {
      const { status, headers } = await client.ask(method, '/a', {}, 'b');
      assert.deepEqual([status, headers.allow], [405, allowed]);
    }
    assert.equal((await client.ask('GET', '/a')).body, 'a');
  }
});

test('auth guards every request, before any body is sent', async () => {
  const auth = { username: 'ann', password: 'pä:ss' };
  const { client } = await servedFolder({ a: 'a' }, { auth, uploads: true });
  const basic = (text) => `Basic ${Buffer.from(text).toString('base64')}`;
  for (const Authorization of [
    undefined,
    'Bearer x',
    ...['ann:pä', 'ann:pä:ss!', ':'].map(basic),
  ]) {
    for (const target of ['/a', '/absent']) {
      const { status, headers } = await client.ask('GET', target, { Authorization });
      assert.deepEqual([status, headers['www-authenticate'].split(' ')[0]], [401, 'Basic']);
    }
  }
  const Authorization = basic('ann:pä:ss').replace('Basic', 'basic');
  assert.equal((await client.ask('GET', '/a', { Authorization })).body, 'a');
  const upload = { Expect: '100-continue', 'Content-Length': 1 };
  assert.equal((await client.ask('PUT', '/a', upload)).status, 401);
});

test('with hosts, other names are refused', async () => {
  const { client } = await servedFolder({ a: 'a' }, { hosts: ['Files.test'] });
  const statusFor = async (Host, target = '/a') =>
    (await client.ask('GET', target, { Host })).status;
  for (const host of ['files.TEST:80', 'files.test.', '127.0.0.1', '[::1]:1', 'a.localhost']) {
    assert.equal(await statusFor(host), 200, host);
  }
  for (const host of ['other.test', 'notlocalhost', '127.0.0.1.test', '']) {
    assert.equal(await statusFor(host), 403, host);
  }
  assert.equal(await statusFor('files.test', 'http://other.test/a'), 403);
});

test('bad options fail at once', async () => {
  await fails(() => serveFiles(''), 'INVALID_ARGUMENT', /root/);
  await fails(() => serveFiles('.', { hosts: 'a' }), 'INVALID_ARGUMENT', /hosts/);
  for (const auth of ['a:b', null, { username: 'a' }, { username: 'a:', password: '' }]) {
    await fails(() => serveFiles('.', { auth }), 'INVALID_ARGUMENT', /auth/);
  }
});

test.run();
