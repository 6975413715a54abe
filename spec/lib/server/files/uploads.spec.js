// serveFiles, for those who write.

import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { assert, posix, suite, until } from '../../../support/harness.js';
import { rawClient, requestText } from '../../../support/raw-client.js';
import { MULTIPART, multipart, namesIn, servedFolder, utf8 } from '../support.js';

const test = suite('server: uploads');
const UPLOADS = { uploads: true };
const formOf = (...names) => multipart(...names.map((name, index) => ['file', `${index}`, name]));

test('PUT creates and replaces, and heeds conditions', async () => {
  const { client } = await servedFolder({ 'sub/old': '' }, UPLOADS);
  const target = '/sub/%C3%A9%20a.txt';
  const put = (fields, body) => client.ask('PUT', target, fields, body);
  assert.equal((await put({ 'If-Match': '*' }, 'no')).status, 412);
  const { status, headers, body } = await put({ 'If-None-Match': '*' }, 'first');
  assert.deepEqual([status, headers.location], [201, target]);
  assert.equal(body, utf8(JSON.stringify({ files: [{ name: 'é a.txt', size: 5, url: target }] })));
  assert.equal((await put({ 'If-None-Match': '*' }, 'no')).status, 412);
  const { etag } = (await client.ask('GET', target)).headers;
  assert.equal((await put({ 'If-Match': etag }, 'second')).status, 201);
  assert.equal((await put({ 'If-Match': etag }, 'no')).status, 412);
  assert.equal((await put({ 'Content-Range': 'bytes 0-1/6' }, 'no')).status, 400);
  assert.equal((await client.ask('GET', target)).body, 'second');
});

test('nothing is written outside the root, or to a dot-file', async () => {
  const { client, root, errors } = await servedFolder({ '.git/a': 'old', 'sub/a': 'old' }, UPLOADS);
  writeFileSync(join(root, '../outside'), 'old');
  const before = namesIn(root);
  for (const [status, targets] of [
    [403, ['/../new', '/%2e%2e/outside', '/..%2fnew', '/..%5cnew', '/a%00', '/a%0a', '/.new']],
    [403, ['/.git/a']],
    [404, ['/absent/a', '/sub/a/b']],
    [409, ['/', '/sub', '/new/']],
    [400, [`/${'n'.repeat(256)}`]],
  ]) {
    for (const target of targets) {
      assert.equal((await client.ask('PUT', target, {}, 'new')).status, status, target);
    }
  }
  for (const [target, status] of Object.entries({ '/../': 404, '/.git/': 404, '/sub/a': 405 })) {
    assert.equal((await client.ask('POST', target, MULTIPART, formOf('new'))).status, status);
  }
  assert.deepEqual([namesIn(root), namesIn(join(root, '..'))], [before, ['outside', 'root']]);
  for (const name of ['../outside', '.git/a']) {
    assert.equal(readFileSync(join(root, name), 'utf8'), 'old');
  }
  assert.deepEqual(errors, []);
});

test('nothing is written through a link', { needs: [posix] }, async () => {
  const { client, root } = await servedFolder({ '.git/a': 'old', '../outside': 'old' }, UPLOADS);
  const links = { out: '../outside', up: '..', dangling: '../new', git: '.git', hidden: '.git/a' };
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(root, name));
  const wanted = { '/out': 403, '/dangling': 403, '/hidden': 403, '/up/new': 404, '/git/a': 404 };
  for (const [target, status] of Object.entries(wanted)) {
    assert.equal((await client.ask('PUT', target, {}, 'new')).status, status, target);
  }
  const post = (target) => client.ask('POST', target, MULTIPART, formOf('dangling'));
  assert.deepEqual([(await post('/up/')).status, (await post('/git/')).status], [404, 404]);
  assert.equal((await post('/')).headers.location, '/dangling%20(1)');
  assert.deepEqual(namesIn(join(root, '..')), ['outside', 'root']);
  for (const name of ['../outside', '.git/a']) {
    assert.equal(readFileSync(join(root, name), 'utf8'), 'old');
  }
});

test('a POST stores files under their base names, and never overwrites', async () => {
  const { client, root } = await servedFolder({ 'a.txt': 'old' }, UPLOADS);
  const form = formOf('a.txt', 'C:\\docs\\a.txt', '../../b');
  const { status, headers, body } = await client.ask('POST', '/', MULTIPART, form);
  const names = JSON.parse(body).files.map(({ name }) => name);
  assert.deepEqual([status, headers.location], [201, '/a%20(1).txt']);
  assert.deepEqual(names, ['a (1).txt', 'a (2).txt', 'b']);
  const contents = ['a.txt', ...names].map((name) => readFileSync(join(root, name), 'utf8'));
  assert.deepEqual([contents, namesIn(join(root, '..'))], [['old', '0', '1', '2'], ['root']]);
});

test('uploads of one name at one time all survive', async () => {
  const { server, root } = await servedFolder({}, UPLOADS);
  const form = formOf(...Array(11).fill('same'));
  const post = async () => (await rawClient(server)).ask('POST', '/', MULTIPART, form);
  await Promise.all(Array.from({ length: 10 }, post));
  assert.equal(namesIn(root).filter((name) => readFileSync(join(root, name)).length).length, 110);
});

test('a POST that fails leaves nothing', async () => {
  const long = 'n'.repeat(255);
  const { client, root } = await servedFolder({ [long]: '' }, UPLOADS);
  for (const [form, status] of [
    [formOf('good', '.htaccess'), 403],
    [formOf('good', '..'), 403],
    [formOf('good', `${long}n`), 400],
    [formOf('good', long), 400],
    [formOf('good', 'cut').slice(0, -9), 400],
    [multipart(['a', 'b'], ['file', '', '']), 400],
  ]) {
    assert.equal((await client.ask('POST', '/', MULTIPART, form)).status, status, form);
    assert.deepEqual(namesIn(root), [long]);
  }
  assert.equal((await client.ask('POST', '/', {}, 'text')).status, 415);
});

test('an upload under way can be neither listed nor fetched', async () => {
  const { server, client, root } = await servedFolder({}, { ...UPLOADS, listing: true });
  for (const text of [
    requestText('PUT', '/a', {}, 'x'.repeat(99)),
    requestText('POST', '/', MULTIPART, multipart(['file', 'x'.repeat(99), 'a'])),
  ]) {
    (await rawClient(server)).send(text.slice(0, -50));
  }
  await until(() => namesIn(root).length === 2);
  assert.match((await client.ask('GET', '/')).body, /empty/);
  for (const name of namesIn(root)) assert.equal((await client.ask('GET', `/${name}`)).status, 404);
});

test("a browser may upload from the server's own pages alone", async () => {
  const named = { Host: 'files.test', Origin: 'http://files.test' };
  const auth = { username: 'a', password: 'b' };
  for (const [fields, status, options] of [
    [{ 'Sec-Fetch-Site': 'same-origin' }, 201],
    [{ Origin: 'http://localhost' }, 201],
    [{ Host: 'files.test' }, 201],
    [{ Host: 'laptop.local:81', Origin: 'http://laptop.local:81' }, 201],
    [{ 'Sec-Fetch-Site': 'cross-site' }, 403],
    [{ 'Sec-Fetch-Site': 'same-site', Origin: 'http://localhost' }, 403],
    [{ Origin: 'http://localhost:81' }, 403],
    [{ Origin: 'null' }, 403],
    // What DNS rebinding looks like, until something shows that the name is ours.
    [named, 403],
    [{ ...named, 'Sec-Fetch-Site': 'same-origin' }, 403],
    [named, 201, { hosts: ['files.test'] }],
    [{ ...named, Authorization: 'Basic YTpi' }, 201, { auth }],
    [{ ...named, Origin: 'http://other.test', Authorization: 'Basic YTpi' }, 403, { auth }],
  ]) {
    const { client, root } = await servedFolder({}, { ...UPLOADS, ...options });
    const put = await client.ask('PUT', '/a', fields, 'a');
    const post = await client.ask('POST', '/', { ...MULTIPART, ...fields }, formOf('b'));
    const want = [status, status, status === 201 ? ['a', 'b'] : []];
    assert.deepEqual([put.status, post.status, namesIn(root)], want, JSON.stringify(fields));
  }
});

test('with uploads on, whatever could run script is sandboxed', async () => {
  const active = ['a.html', 'a.svg', 'a.xml', 'a.xhtml', 'sniffed', 'index.html'];
  const names = [...active, 'a.png', 'a.pdf'];
  const files = Object.fromEntries(names.map((name) => [name, '<?xml version="1.0"?><a/>']));
  const { client } = await servedFolder(files, UPLOADS);
  for (const name of names) {
    const { headers } = await client.ask('GET', `/${name.replace('index.html', '')}`);
    const policy = active.includes(name) ? 'sandbox' : undefined;
    assert.equal(headers['content-security-policy'], policy, name);
    assert.equal(headers['x-content-type-options'], 'nosniff');
  }
});

test('a binary field beside the files is left out', async () => {
  const { client, root } = await servedFolder({}, { uploads: true });
  const field = ['meta', '\xff', undefined, 'Content-Type: application/octet-stream\r\n'];
  const { status } = await client.ask('POST', '/', MULTIPART, multipart(field, ['f', 'x', 'a']));
  assert.deepEqual([status, namesIn(root)], [201, ['a']]);
});

test('of overlapping PUTs with one condition, the first to finish wins', async () => {
  const { client, server, root, errors } = await servedFolder({ old: 'old' }, UPLOADS);
  const { etag } = (await client.ask('GET', '/old')).headers;
  for (const [name, condition] of [
    ['new', { 'If-None-Match': '*' }],
    ['old', { 'If-Match': etag }],
  ]) {
    const fields = { ...condition, Expect: '100-continue', 'Content-Length': 1 };
    const clients = await Promise.all(Array.from({ length: 8 }, () => rawClient(server)));
    for (const each of clients)
      assert.equal((await each.ask('PUT', `/${name}`, fields)).status, 100);
    const statuses = await Promise.all(
      clients.slice(1).map(async (each, at) => (await each.send(`${at}`).reply()).status),
    );
    assert.deepEqual(statuses.toSorted(), [201, 412, 412, 412, 412, 412, 412]);
    assert.equal((await clients[0].send('x').reply()).status, 412);
    assert.equal(readFileSync(join(root, name), 'utf8'), `${statuses.indexOf(201)}`);
  }
  assert.deepEqual([namesIn(root), errors], [['new', 'old'], []]);
});

test('close resolves only when an upload that it cut has left no file', async () => {
  const form = multipart(['a', 'whole', 'a'], ['b', 'x'.repeat(999), 'b']).slice(0, -99);
  for (const [method, target, fields, body, fileCount] of [
    ['PUT', '/a', {}, 'begun', 1],
    ['POST', '/', MULTIPART, form, 2],
  ]) {
    const { client, server, root } = await servedFolder({}, UPLOADS);
    client.send(requestText(method, target, { ...fields, 'Content-Length': 9999 }, body));
    await until(() => namesIn(root).length === fileCount);
    await server.close({ graceMs: 0 });
    assert.deepEqual(namesIn(root), []);
  }
});

test.run();
