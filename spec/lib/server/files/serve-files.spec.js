// serveFiles, for those who read.

import { execSync } from 'node:child_process';
import { existsSync, mkdirSync, promises, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { serveFiles } from 'wirelathe/server';
import { root as project } from '../../../support/faults.js';
import { assert, fails, posix, suite } from '../../../support/harness.js';
import { run } from '../../../support/programs.js';
import { isWindows } from '../../../support/windows.js';
import { connected, MULTIPART, multipart, namesIn, servedFolder, utf8 } from '../support.js';

const test = suite('server: serveFiles');

test('it serves files, index pages and ranges, and sends a folder to its slash', async () => {
  const files = {
    'index.html': 'home',
    'a b/é%.txt': 'text',
    'a b/c/index.html': 'deep',
    'x=y/z': '',
    'vendors~253ae210.js': 'vendors',
    'a~1.js': 'short',
  };
  const { client, errors } = await servedFolder(files);
  for (const [target, status, want] of [
    ['/', 200, 'home'],
    ['/a%20b/%C3%A9%25.txt?v=1', 200, 'text'],
    [utf8('/a%20b//é%25.txt'), 200, 'text'],
    ['http://localhost/a%20b/c/', 200, 'deep'],
    ['/a%20b/c?q=1', 301, 'c/?q=1'],
    ['//a%20b', 301, 'a%20b/'],
    ['/x=y', 301, 'x%3Dy/'],
    ['/vendors~253ae210.js', 200, 'vendors'],
    ['/a~1.js', 200, 'short'],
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

test('the 8.3 alias of a hidden name is refused on Windows, and is any name elsewhere', async () => {
  const files = { '.secrets': 'old', '.hidden/a': 'old' };
  const { client, root } = await servedFolder(files, { uploads: true });
  const listing = isWindows
    ? `${execSync('dir /x /a', { cwd: root })}`
    : 'SECRET~1 .secrets HIDDEN~1 .hidden';
  const [file, folder] = [/(\S+~\S+) +\.secrets/, /(\S+~\S+) +\.hidden/].map(
    (line) => line.exec(listing)[1],
  );
  assert.equal(existsSync(join(root, folder, 'a')), isWindows);
  const statuses = [];
  for (const method of ['GET', 'PUT']) {
    for (const target of [`/${file}`, `/${folder}/a`]) {
      statuses.push((await client.ask(method, target, {}, '')).status);
    }
  }
  assert.deepEqual(statuses, [404, 404, isWindows ? 403 : 201, 404]);
});

test('a redirect never reads as a URL of another scheme', { needs: [posix] }, async () => {
  const { client } = await servedFolder({ 'x:y/z': '' });
  assert.equal((await client.ask('GET', '/x:y')).headers.location, 'x%3Ay/');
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
  const files = { 'sub/open': '', '.env': '', '.git/a': '', '../outside': '' };
  const { client, errors } = await servedFolder(files);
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
    ...[...ways, '/%252e%252e/'].map((way) => `${way}outside`),
    ...['/sub/open%00.txt', '/sub%5copen'],
    ...['/.env', '/%2eenv', '/.git/a', '/sub/../.env'],
  ]) {
    assert.equal((await client.ask('GET', target)).status, 404, target);
  }
  assert.deepEqual(errors, []);
});

test('no link leads out of the root, or to a dot-file', { needs: [posix] }, async () => {
  const { client, errors } = await withLinks();
  for (const target of [
    '/up/outside',
    '/out',
    '/beside/a',
    '/sub/',
    '/loop',
    '/broken',
    '/env',
    '/git/a',
  ]) {
    assert.equal((await client.ask('GET', target)).status, 404, target);
  }
  assert.deepEqual([(await client.ask('GET', '/inside')).body, errors], ['open', []]);
});

test('the root may be a link, which may be swapped', { needs: [posix] }, async () => {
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

test('a file is found though a link is swapped during the request', {
  needs: [posix],
}, async () => {
  const { root } = await servedFolder({});
  let version = 0;
  const deploy = (removesOld) => {
    if (removesOld) rmSync(join(root, `..${version}`), { recursive: true });
    mkdirSync(join(root, `..${++version}`));
    writeFileSync(join(root, `..${version}/a.json`), '{}');
    rmSync(join(root, '..data'), { force: true });
    symlinkSync(`..${version}`, join(root, '..data'));
  };
  deploy(false);
  symlinkSync('..data/a.json', join(root, 'a.json'));
  const release = serveFiles(join(root, '..data'));
  const configMap = serveFiles(root, { followLinks: true, precompressed: true });
  const { realpath, stat } = promises;
  for (const handler of [release, configMap]) {
    const { client } = await connected(handler);
    const before = version;
    const thenDeploy = (look) => (path) => look(path).finally(() => deploy(handler === configMap));
    Object.assign(promises, { realpath: thenDeploy(realpath), stat: thenDeploy(stat) });
    try {
      assert.equal((await client.ask('GET', '/a.json')).body, '{}');
    } finally {
      Object.assign(promises, { realpath, stat });
    }
    assert.ok(version > before);
  }
});

test('a listing shows only what can be fetched, in order and escaped', {
  needs: [posix],
}, async () => {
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
  assert.equal((await client.send('GET /a HTTP/1.0\r\n\r\n').readHead()).status, 200);
});

test('browsers must ask before they use a file again, unless cacheControl says otherwise', async () => {
  for (const [cacheControl, want] of [
    [undefined, 'no-cache'],
    ['max-age=60', 'max-age=60'],
    [false],
  ]) {
    const { client } = await servedFolder({ 'app.js': '1' }, { cacheControl });
    const { headers } = await client.ask('GET', '/app.js');
    const again = await client.ask('GET', '/app.js', { 'If-None-Match': headers.etag });
    assert.deepEqual(
      [headers['cache-control'], again.status, again.headers['cache-control']],
      [want, 304, want],
    );
  }
});

test('fields from setHeader win over the defaults', async () => {
  const files = serveFiles((await servedFolder({ a: 'a' })).root);
  const { client } = await connected((request, response) => {
    response.setHeader('cache-control', 'max-age=9');
    response.setHeader('ETag', '"mine"');
    return files(request, response);
  });
  const { status, headers } = await client.ask('GET', '/a', { 'If-None-Match': '"mine"' });
  assert.deepEqual([status, headers['cache-control'], headers.etag], [304, 'max-age=9', '"mine"']);
});

test('/.well-known/ can be read, but neither listed nor uploaded to', async () => {
  const files = {
    '.well-known/acme-challenge/x': 'token',
    '.well-known/.key': '',
    'a/.well-known/x': '',
  };
  const { client, root } = await servedFolder(files, { uploads: true, listing: true });
  symlinkSync('.well-known', join(root, 'link'));
  assert.equal((await client.ask('GET', '/.well-known/acme-challenge/x')).body, 'token');
  for (const target of [
    '/.well-known/.key',
    '/a/.well-known/x',
    '/.well-known/',
    '/link/',
    '/.well-known/../a/',
  ]) {
    assert.equal((await client.ask('GET', target)).status, 404, target);
  }
  for (const folder of ['/.well-known/', '/link/']) {
    assert.ok((await client.ask('PUT', `${folder}new`, {}, 'x')).status >= 403);
    assert.equal(
      (await client.ask('POST', folder, MULTIPART, multipart(['f', 'x', 'new']))).status,
      404,
    );
  }
  assert.deepEqual(namesIn(join(root, '.well-known')), ['.key', 'acme-challenge']);
});

test('unknown options of serveFiles, sendFile and createCertificate warn', async () => {
  const source = `
    import { createCertificate, serve, serveFiles, submitRequest } from 'wirelathe';
    const files = serveFiles('.', { upload: true });
    await createCertificate({ host: 'a' });
    const server = await serve({}, (request, response) =>
      request.path === '/' ? response.sendFile('LICENSE', { statusCode: 404 }) : files(request, response));
    for (const path of ['/', '/LICENSE']) await submitRequest(server.url + path);
    await server.close();`;
  const { stderr } = await run(process.execPath, ['--input-type=module', '-e', source], {
    cwd: project,
  });
  assert.deepEqual(
    Array.from(stderr.matchAll(/(\S+) ignores .*"(\w+)".*"(\w+)"/g), (match) =>
      match.slice(1).join(' '),
    ),
    [
      'serveFiles upload uploads',
      'createCertificate host hosts',
      'response.sendFile statusCode status',
    ],
  );
});

test('bad options fail at once', async () => {
  for (const cacheControl of [60, 'a\r\nb: c']) {
    await fails(() => serveFiles('.', { cacheControl }), 'INVALID_ARGUMENT', /cache-?control/i);
  }
  await fails(() => serveFiles(''), 'INVALID_ARGUMENT', /root/);
  await fails(() => serveFiles('.', { hosts: 'a' }), 'INVALID_ARGUMENT', /hosts/);
  for (const auth of ['a:b', null, { username: 'a' }, { username: 'a:', password: '' }]) {
    await fails(() => serveFiles('.', { auth }), 'INVALID_ARGUMENT', /auth/);
  }
});

test.run();
