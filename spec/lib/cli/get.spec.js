import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import http2 from 'node:http2';
import net from 'node:net';
import { join } from 'node:path';
import { certificates, pemFiles } from '../../support/certificates.js';
import {
  assert,
  defer,
  linux,
  program,
  sleep,
  socketPath,
  suite,
  tempDir,
  until,
} from '../../support/harness.js';
import { freePort, run, start } from '../../support/programs.js';
import { launch, main, refuses, site, wirelathe } from './wirelathe.js';

const test = suite('wirelathe get');
const script = program('script', 'bsdutils');
const echoHead = (request, response) => response.sendJson([request.target, ...request.headers]);

async function endless(_request, response) {
  response.start({ contentLength: 1e12 });
  for (let n = 0; n < 4000; n++) await response.write(Buffer.alloc(65_536)).then(() => sleep(5));
}

test('writes the bytes to stdout or to -o, and nothing else', async () => {
  const bytes = randomBytes(3e6);
  const url = await site((_request, response) => response.send(bytes));
  const piped = await wirelathe(['get', url.replace('http://', '')], { encoding: 'buffer' });
  assert.ok(piped.stdout.equals(bytes));
  assert.deepEqual([piped.status, piped.stderr.length], [0, 0]);
  const file = join(tempDir(), 'out');
  assert.deepEqual(await wirelathe(['get', url, '-o', file]), {
    status: 0,
    stdout: '',
    stderr: '',
  });
  assert.ok(readFileSync(file).equals(bytes));
});

test('-H, -u and -b mean what they mean in curl', async () => {
  const flags = ['-H', 'X-A: é', '-H', 'X-Empty;', '-H', 'User-Agent:', '-u', 'a:b:c', '-b', 'k=v'];
  const { stdout } = await wirelathe(['get', await site(echoHead), ...flags]);
  const sent = Object.fromEntries(JSON.parse(stdout).slice(1));
  assert.deepEqual(
    [sent['X-A'], sent['X-Empty'], sent['User-Agent'], sent.Authorization, sent.Cookie],
    ['\xc3\xa9', '', undefined, `Basic ${btoa('a:b:c')}`, 'k=v'],
  );
});

test('-b and -c carry cookies from one run to the next', async () => {
  const url = await site((request, response) => {
    response.send(request.headers.get('cookie') ?? 'none', { headers: { 'Set-Cookie': 'id=7' } });
  });
  const jar = join(tempDir(), 'jar');
  assert.equal((await wirelathe(['get', url, '-b', jar, '-c', jar])).stdout, 'none');
  assert.equal((await wirelathe(['get', url, '-b', jar])).stdout, 'id=7');
  const printed = (await wirelathe(['get', url, '-c', '-', '-o', join(tempDir(), 'out')])).stdout;
  assert.equal(printed, readFileSync(jar, 'utf8'));
  writeFileSync(jar, `${printed}not fine\n`);
  const { stdout, stderr } = await wirelathe(['get', url, '-b', jar]);
  assert.equal(stdout, 'id=7');
  assert.match(stderr, /^wirelathe: Skipped line \d of .*jar: .+\n$/);
  writeFileSync(jar, '<html>\n');
  await refuses(['get', url, '-b', jar], 1, /line 1 of/i);
});

test('honours the proxy variables, and -x over them', async () => {
  const [origin, proxy] = [await site(echoHead), await site(echoHead)];
  const target = async (args, env) => {
    const { stdout } = await wirelathe(['get', `${origin}/a`, ...args], {
      env: { ...process.env, ...env },
    });
    return JSON.parse(stdout)[0];
  };
  assert.equal(await target([], { http_proxy: proxy }), `${origin}/a`);
  assert.equal(await target([], { http_proxy: proxy, no_proxy: '127.0.0.1' }), '/a');
  assert.equal(await target([], { ALL_PROXY: proxy }), `${origin}/a`);
  await refuses(['get', origin, '-x', 'socks5://127.0.0.1:1'], 1, /socks/i);
  assert.equal(await target(['-x', ''], { http_proxy: proxy }), '/a');
  assert.equal(await target(['-x', proxy.replace('http://', '')]), `${origin}/a`);
});

test('a failure is one line, and leaves the old file', async () => {
  const url = await site((request, response) => {
    if (request.path === '/') response.send('page', { status: 404, reason: 'Not \x9b Found' });
  });
  const file = join(tempDir(), 'out');
  writeFileSync(file, 'old');
  await refuses(['get', url], 1, /404 Not +Found/);
  await refuses(['get', url, '-o', file], 1, /404/);
  await refuses(['get', `127.0.0.1:${await freePort()}`], 1, /refused/);
  await refuses(['get', await site(() => sleep(2000)), '--timeout', '100ms'], 1, /Timed out/);
  assert.equal(readFileSync(file, 'utf8'), 'old');
});

test("an error's body is shown on a terminal, or if asked for, and never saved", {
  needs: [script],
}, async () => {
  const url = await site((_request, response) => response.send('page', { status: 404 }));
  const file = join(tempDir(), 'out');
  writeFileSync(file, 'old');
  const screen = (flags) =>
    run(script.path, [
      '-qec',
      `'${process.execPath}' '${main}' get -s ${url} ${flags}`,
      '/dev/null',
    ]);
  assert.match((await screen('')).stdout, /^page\r\nwirelathe: .* 404/);
  assert.match((await screen('-f')).stdout, /^wirelathe: .* 404/);
  for (const [flag, shown] of [
    ['--fail-with-body', /^page$/],
    ['-i', /^HTTP\/1.1 404 .*\r\n\r\npage$/s],
  ]) {
    const { status, stdout } = await wirelathe(['get', url, flag, '-o', file]);
    assert.match(stdout, shown);
    assert.deepEqual([status, readFileSync(file, 'utf8')], [1, 'old']);
  }
});

test('-m ends a transfer that is slow but steady, and -i -o then leaves no file', async () => {
  const folder = tempDir();
  await refuses(
    ['get', await site(endless), '-m', '0.3', '-io', join(folder, 'out')],
    1,
    /Timed out after 300 ms/,
  );
  assert.deepEqual(readdirSync(folder), []);
});

test('--connect-timeout counts only until the connection is made', async () => {
  const url = await site((_request, response) => sleep(1200).then(() => response.send('late')));
  assert.equal((await wirelathe(['get', url, '--connect-timeout', '1'])).stdout, 'late');
  // A listener that never accepts: once its short queue is full, the system drops new attempts.
  const source = `require('net').createServer().listen({ host: '127.0.0.1', port: 0, backlog: 1 }, function () {
    require('fs').writeSync(1, String(this.address().port));
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20000);
    process.exit();
  })`;
  const deaf = await start(process.execPath, ['-e', source]);
  await until(() => deaf.output);
  const queued = [1, 2].map(() => net.connect(+deaf.output, '127.0.0.1'));
  defer(() => queued.map((socket) => socket.destroy()));
  await Promise.all(queued.map((socket) => once(socket, 'connect')));
  await refuses(
    ['get', `127.0.0.1:${deaf.output}`, '--connect-timeout', '0.1'],
    1,
    /--connect-timeout/,
  );
});

test('--unix-socket and --max-redirs', async () => {
  const path = socketPath();
  await site(
    (_request, response) => response.send('', { status: 302, headers: { Location: '/a' } }),
    { path },
  );
  await refuses(
    ['get', 'localhost', '--unix-socket', path, '--max-redirs', '2'],
    1,
    /More than 2 redirects/,
  );
});

test('the null device discards what is written to it', async () => {
  const url = await site((_request, response) => {
    response.send('body', { headers: { ETag: '"1"', 'Set-Cookie': 'id=7' } });
  });
  const nowhere = process.platform === 'win32' ? 'NUL' : '/dev/null';
  const cwd = tempDir();
  for (const flags of [[], ['--resume'], ['-i', '-D', nowhere, '-c', nowhere]]) {
    const result = await wirelathe(['get', url, '-o', nowhere, ...flags], { cwd });
    assert.deepEqual([result, readdirSync(cwd)], [{ status: 0, stdout: '', stderr: '' }, []]);
  }
});

test('-o /dev/stdout adds to the file that the shell has opened', async () => {
  const url = await site((_request, response) => response.send('body'));
  const log = join(tempDir(), 'log');
  writeFileSync(log, 'old ');
  const line = '{ "$@"; printf " end"; } >>"$0"';
  await run('sh', ['-c', line, log, process.execPath, main, 'get', url, '-o', '/dev/stdout']);
  assert.equal(readFileSync(log, 'utf8'), 'old body end');
});

test('SSL_CERT_FILE is trusted, unless --cacert is given', async () => {
  const { ca, server: tls } = await certificates();
  const hello = (_request, response) => response.send('hello');
  const [url, good] = [await site(hello, { tls }), pemFiles(ca).cert];
  const get = (SSL_CERT_FILE, ...args) =>
    wirelathe(['get', ...args], { env: { ...process.env, SSL_CERT_FILE } });
  const absent = join(tempDir(), 'absent');
  assert.equal((await get(good, url)).stdout, 'hello');
  assert.equal((await get(absent, url, '--cacert', good)).stdout, 'hello');
  assert.equal((await get(absent, await site(hello))).stdout, 'hello');
  assert.equal((await get(main, await site(hello))).stdout, 'hello');
  const env = { ...process.env, SSL_CERT_FILE: main, NODE_EXTRA_CA_CERTS: good };
  assert.equal((await wirelathe(['get', url], { env })).stdout, 'hello');
  assert.match((await get(absent, url)).stderr, /Cannot read .*absent: no such file/);
});

test('-v shows both heads and TLS; -k, --cacert and --http2 work', async () => {
  const { ca, server: pair } = await certificates();
  const server = http2.createSecureServer({ ...pair, allowHTTP1: true }, (request, response) => {
    response.end(request.httpVersion);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(() => server.close());
  const url = `https://127.0.0.1:${server.address().port}/p`;
  await refuses(['get', url], 1, /untrusted.*See --cacert/);
  assert.equal(
    (await wirelathe(['get', url, '--http2', '--cacert', pemFiles(ca).cert])).stdout,
    '2.0',
  );
  const { stdout, stderr } = await wirelathe(['get', url, '-kv']);
  assert.equal(stdout, '1.1');
  assert.match(stderr, /^\* TLSv1.3, TLS_\w+.*\n\* {3}status: untrusted\n/);
  assert.match(
    stderr,
    /\n> GET \/p HTTP\/1.1\n> Host: .*\n>\n< HTTP\/1.1 200 OK\n< Date: .*\n<\n$/s,
  );
});

test('Ctrl-C leaves no file behind', async () => {
  const folder = tempDir();
  const child = await launch(['get', await site(endless), '-o', join(folder, 'out')]);
  await until(() => readdirSync(folder).length > 0);
  child.kill('SIGINT');
  assert.deepEqual([await child.status, child.output, readdirSync(folder)], [130, '', []]);
});

test('--resume goes on after Ctrl-C', async () => {
  const folder = tempDir();
  const [source, file] = [join(tempDir(), 'source'), join(folder, 'out')];
  const bytes = randomBytes(50_000);
  writeFileSync(source, bytes);
  const ranges = [];
  const url = await site(async (request, response) => {
    const headers = { ETag: '"1"' };
    if (ranges.push(request.headers.get('range')) > 1)
      return response.sendFile(source, { headers });
    response.start({ contentLength: bytes.length, headers });
    await response.write(bytes.subarray(0, 20_000));
    await once(request.signal, 'abort');
  });
  const child = await launch(['get', url, '-o', file, '--resume']);
  await until(() => existsSync(file) && statSync(file).size === 20_000);
  child.kill('SIGINT');
  assert.equal(await child.status, 130);
  assert.equal((await wirelathe(['get', url, '-o', file, '--resume'])).status, 0);
  assert.ok(readFileSync(file).equals(bytes));
  assert.match(ranges[1], /^bytes=(19999|20000)-$/);
  assert.deepEqual(readdirSync(folder), ['out']);
});

test('a closed pipe is quiet', async () => {
  const url = await site(endless);
  const child = await launch(['get', url]);
  await once(child.stdout, 'data');
  child.stdout.destroy();
  assert.equal(await child.status, 0);
  assert.doesNotMatch(child.output, /[^\0]/);
});

test('a full disk is one line', { needs: [linux] }, async () => {
  const url = await site(endless);
  const full = await run('sh', ['-c', '"$@" >/dev/full', 'sh', process.execPath, main, 'get', url]);
  assert.equal(full.status, 1);
  assert.match(full.stderr, /^wirelathe: .*ENOSPC.*\n$/);
});

test('a terminal gets a bar with the rate and the time left', { needs: [script] }, async () => {
  const url = await site(async (request, response) => {
    response.start({ contentLength: request.path === '/' ? 2e6 : undefined });
    await response.write(Buffer.alloc(1e6));
    await sleep(300);
    await response.end(Buffer.alloc(1e6));
  });
  const screen = async (args) => {
    const line = `'${process.execPath}' '${main}' get -o '${join(tempDir(), 'out')}' ${args}`;
    return (await run(script.path, ['-qec', line, '/dev/null'])).stdout;
  };
  const sized = await screen(url);
  assert.match(sized, /\r\[#*\.+\] +\d+% .* of 2.00 MB .*B\/s {2}\d+:\d\d left/);
  assert.match(sized, /\[#+\] 100% {2}2.00 MB of 2.00 MB .* in 0:\d\d.*\r\n$/);
  assert.match(await screen(`${url}/unsized`), /\r2.00 MB {2}[\d.]+ .B\/s {2}in 0:/);
  assert.equal(await screen(`${url} -s`), '');
});

test.run();
