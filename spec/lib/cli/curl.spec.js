// The same flags given to curl and to us: the server, standard output and the disk must get the same.

import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { assert, defer, program, suite, tempDir } from '../../support/harness.js';
import { run } from '../../support/programs.js';
import { wirelathe } from './wirelathe.js';

const curl = program('curl');
const test = suite('wirelathe beside curl', { needs: [curl] });
const BYTES = Buffer.from('a=1\r\n\xff &b\n', 'latin1');
const cookieLine = (name) => `127.0.0.1\tFALSE\t/\tFALSE\t0\t${name}\t1\n`;
const FILES = {
  bytes: BYTES,
  fields: 'X-A: 1\r\nX-B: 2\n',
  one: cookieLine('a'),
  two: cookieLine('b'),
};

function answer({ url }, response) {
  response.sendDate = false;
  if (url === '/moved') response.writeHead(302, { Location: '/a', 'Content-Length': 0 }).end();
  else if (url === '/a.tgz') response.setHeader('Content-Encoding', 'gzip').end(gzipSync('tar'));
  else
    response
      .writeHead(url === '/404' ? 404 : 200, { 'x-Name': '\xe9', 'Content-Length': 5 })
      .end('body\n');
}

/** What a run leaves: the requests, standard output, the folder, and whether it succeeded. */
async function effects(command, input) {
  const requests = [];
  const server = http.createServer(async (request, response) => {
    const { host: _host, connection: _connection, expect: _expect, ...fields } = request.headers;
    // The defaults in which the two differ on purpose.
    delete fields['accept-encoding'];
    if (/^(curl\/|wirelathe)/.test(fields['user-agent'])) fields['user-agent'] = 'own';
    const body = (await buffer(request)).toString('latin1');
    requests.push({ line: `${request.method} ${request.url}`, fields, body });
    answer(request, response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(() => server.close());
  const cwd = tempDir();
  for (const [name, content] of Object.entries(FILES)) writeFileSync(join(cwd, name), content);
  const options = { cwd, input: Buffer.from(input), encoding: 'latin1' };
  const { status, stdout } = await command(`127.0.0.1:${server.address().port}`, options);
  const files = readdirSync(cwd).map((name) => [name, readFileSync(join(cwd, name), 'latin1')]);
  return { requests, stdout, files, succeeded: status === 0 };
}

async function same(ours, theirs, path, input = BYTES) {
  const [got, want] = await Promise.all([
    effects((host, options) => wirelathe([ours[0], host + path, ...ours.slice(1)], options), input),
    effects((host, options) => run(curl.path, ['-qsL', host + path, ...theirs], options), input),
  ]);
  assert.ok(want.requests.length > 0);
  assert.deepEqual(got, want);
}

for (const [path, ...flags] of [
  ['/moved', '-fsSL', '--compressed', '-g', '-N', '--http1.1', '--tlsv1.2', '--no-progress-meter'],
  ['/moved', '-L', '--no-keepalive', '--tcp-nodelay'],
  ['/moved', '-i'],
  ['/moved', '-I'],
  ['/moved', '-io', 'out'],
  ['/moved', '-D', 'heads', '-o', 'out'],
  ['/a', '-D', '-'],
  ['/a', '-XDELETE', '-A', 'me/1', '-e', 'http://a.test/', '-m', '9.5', '--connect-timeout', '9'],
  ['/a', '-X', 'OPTIONS', '-A', '', '-m', '0', '--max-redirs', '-1', '-H', '@fields', '-r', '1-2'],
  ['/a', '-d', '-1', '--data-raw', '@é', '-d', '@bytes', '--data-binary', '@-'],
  ['/a', '-d', ''],
  ['/a', '-X', 'GET', '-d', '{"a":1}', '-H', 'content-type: text/x'],
  ['/moved', '-d', 'a=1'],
  ['/a', ...['n=é &+~*', '=a=b', 'a b', 'n@bytes', '@-'].flatMap((x) => ['--data-urlencode', x])],
  ['/a?x=1', '-G', '-d', 'a=1', '--data-urlencode', 'q=a b'],
  ['/a', '--json', '{"a":', '--json', '"é"}'],
  ['/a', '-X', 'PUT', '--json', '@-', '-H', 'Accept: text/x'],
  ['/d/a%20b.txt?x=/y#z', '-O'],
  ['/-', '-OC', '-'],
  ['/a.tgz'],
  ['/a.tgz', '-O'],
  ['/404', '-f', '-o', 'bytes'],
  ['/404', '--fail-with-body'],
  ['/404', '--fail-with-body', '-i'],
  ['/404', '-fI'],
]) {
  test(`get ${path} ${flags.join(' ')}`, () => same(['get', ...flags], flags, path));
}

test('- is standard input', async () => {
  await same(['get', '-b', '-'], ['-b', '-'], '/a', cookieLine('a'));
  const type = ['-H', 'Content-Type: a/b'];
  await same(['upload', '-', '--put', ...type], ['-T', '-', ...type], '/a');
});

test('every -b counts', async () => {
  const flags = ['-b', 'x=1', '-b', 'one', '-b', 'y=2', '-b', 'two'];
  const { requests } = await effects(
    (host, options) => wirelathe(['get', host, ...flags], options),
    '',
  );
  assert.equal(requests[0].fields.cookie, 'x=1; y=2; a=1; b=1');
});

test.run();
