import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import http2 from 'node:http2';
import { join } from 'node:path';
import { certificates, pemFiles } from '../../support/certificates.js';
import { assert, defer, program, sleep, suite, tempDir, until } from '../../support/harness.js';
import { freePort, run } from '../../support/programs.js';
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
  writeFileSync(jar, '# fine\nnot fine\n');
  await refuses(['get', url, '-b', jar], 1, /line 2 of/);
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

test('a closed pipe is quiet, and a full disk is not', async () => {
  const url = await site(endless);
  const child = await launch(['get', url]);
  await once(child.stdout, 'data');
  child.stdout.destroy();
  assert.equal(await child.status, 0);
  assert.doesNotMatch(child.output, /[^\0]/);
  if (!existsSync('/dev/full')) return;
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
