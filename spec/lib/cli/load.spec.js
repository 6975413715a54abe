import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { load } from 'wirelathe/load';
import { assert, program, sleep, suite, tempDir, until } from '../../support/harness.js';
import { freePort, run } from '../../support/programs.js';
import { launch, main, refuses, site, wirelathe } from './wirelathe.js';

const test = suite('wirelathe load');
const hello = (_request, response) => response.send('hello');
/** Runs a command on a terminal of its own. */
const terminal = program('script', 'bsdutils');

function scriptFile(code, name = 'a script#1.mjs') {
  const file = join(tempDir(), name);
  writeFileSync(file, code);
  return file;
}

test('--json gives the counts that the server saw', async () => {
  const seen = [];
  const clients = new Set();
  const url = await site(async (request, response) => {
    clients.add(request.clientId);
    seen.push(`${request.method} ${request.headers.get('x-a')} ${await request.text()}`);
    response.send('', { status: 202 });
  });
  const body = join(tempDir(), 'body');
  writeFileSync(body, 'text');
  const flags = [
    '-c3',
    '-n',
    '1k',
    '-p',
    '2',
    '-X',
    'PUT',
    '-H',
    'X-A: 1',
    '--body',
    body,
    '--json',
  ];
  const result = JSON.parse((await wirelathe(['load', url, ...flags])).stdout);
  assert.deepEqual(
    Object.keys(result),
    Object.keys(await load(await site(hello), { requests: 1 })),
  );
  assert.deepEqual(Object.keys(result.latencyMs), ['p50', 'p90', 'p99', 'p999', 'max']);
  assert.deepEqual([result.requests, result.errors, result.statuses], [1000, 0, { 202: 1000 }]);
  assert.deepEqual([seen, clients.size], [Array(1000).fill('PUT 1 text'), 3]);
});

test('prints a report with a histogram, and warns of a rate that was not kept', async () => {
  const url = await site((_request, response) => sleep(600).then(() => response.send('ok')));
  const { stdout, stderr } = await wirelathe(['load', url, '-c1', '-d', '0.495', '--rate', '100']);
  assert.match(
    stdout,
    /^Requests {2}1 in .*\nStatuses {2}200 × 1\nErrors {4}none\nLatency {3}p50 /,
  );
  assert.match(stdout, /\n {2}< +[\d.]+ m?s {2}#{40} {2}\d+\n/);
  assert.match(stderr, /49 requests were never sent/);
});

for (const workers of ['1', '3']) {
  const each = (name, ...rest) => test(`${name} (--workers ${workers})`, ...rest);
  const command = (url, ...flags) => ['load', url, '--workers', workers, ...flags];

  each('a script makes and checks each request, and the counts are exact', async () => {
    const [seen, clients] = [[], new Set()];
    const url = await site(async (request, response) => {
      clients.add(request.clientId);
      const index = Number(await request.text());
      seen.push(index);
      response.send(request.target, { status: index % 100 === 0 ? 503 : 200 });
    });
    const script = scriptFile(`
      export const request = (index) => ({ target: '/' + index, body: String(index) });
      export const check = ({ body }, index) => String(body) === '/' + index && index % 250 !== 1;`);
    const { status, stdout, stderr } = await wirelathe(
      command(url, '-c7', '-n1000', '-p2', '--script', script, '--json'),
    );
    assert.deepEqual([status, stderr], [0, '']);
    const { statuses, failedChecks, histogram } = JSON.parse(stdout);
    assert.deepEqual([statuses, failedChecks, clients.size], [{ 200: 990, 503: 10 }, 4, 7]);
    assert.equal(
      histogram.reduce((sum, { count }) => sum + count, 0),
      1000,
    );
    assert.deepEqual(
      seen.toSorted((a, b) => a - b),
      [...Array(1000).keys()],
    );
  });

  each('a timed run counts what the server counted', async () => {
    let count = 0;
    const url = await site((_request, response) => response.send('', { status: ++count && 204 }));
    const result = JSON.parse((await wirelathe(command(url, '-d', '300ms', '--json'))).stdout);
    assert.deepEqual([result.requests, result.errors], [count, 0]);
  });

  each('the rate is that of the whole run, and the warm-up is not counted', async () => {
    let count = 0;
    const url = await site((request, response) => ++count && hello(request, response));
    const { stdout } = await wirelathe(
      command(url, '-R', '100', '-d', '495ms', '--warmup', '0.3', '--json'),
    );
    const { requests, unsent } = JSON.parse(stdout);
    assert.equal(requests + unsent, 50);
    assert.ok(count > requests && count <= requests + 30, `${count} for ${requests}`);
  });

  each('Ctrl-C prints the result so far', async () => {
    let count = 0;
    const url = await site((_request, response) => response.send(String(++count)));
    const child = await launch(command(url, '-d', '20s'));
    await until(() => count > 100);
    child.kill('SIGINT');
    assert.equal(await child.status, 130);
    assert.match(child.output, /^Requests .*200 × /s);
  });

  each('a terminal gets a live line', { needs: [terminal] }, async () => {
    const args = command(await site(hello), '-R', '50', '-d', '1.6', '--warmup', '0.1');
    const line = [process.execPath, main, ...args].map((word) => `'${word}'`).join(' ');
    const { stdout } = await run(terminal.path, ['-qec', line, '/dev/null']);
    assert.match(
      stdout,
      /Warming up.*\r0:0\d {2}\d+ requests {2}\d+ a second {2}p99 .* no errors.*\nRequests /s,
    );
  });

  each('a script that cannot be used, or a server that is down, is one line', async () => {
    const url = await site(hello);
    const withScript = (file) => command(url, '--script', file);
    await refuses(withScript(join(tempDir(), 'none.js')), 1, /Cannot read .*none.js: no such file/);
    await refuses(withScript(scriptFile('export const a = 1')), 1, /neither request nor check/);
    await refuses(withScript(scriptFile('export const')), 1, /Cannot load .*script#1/);
    const late = 'module.exports = { request: (n) => (n === 40 ? n.a.b : {}) }';
    await refuses(withScript(scriptFile(late, 'late.cjs')), 1, /request threw: /);
    await refuses(command(`127.0.0.1:${await freePort()}`), 1, /refused/);
  });
}

test('all that a script prints in a worker is shown', async () => {
  const script = scriptFile(
    'export function check() { for (let n = 0; n < 500; n++) console.error(n) }',
  );
  const { stderr } = await wirelathe([
    'load',
    await site(hello),
    '-n4',
    '--workers=2',
    '--script',
    script,
  ]);
  assert.equal(stderr.match(/\n/g).length, 2000);
});

test('a worker that dies fails the run, and each worker needs a connection', async () => {
  const url = await site(hello);
  const flags = ['load', url, '--workers', '2'];
  const script = (body) => [
    '--script',
    scriptFile(`export function request() { ${body}; return {} }`),
  ];
  await refuses([...flags, ...script('process.exit()')], 1, /worker ended/);
  await refuses([...flags, ...script("Promise.reject(new Error('stray'))")], 1, /failed: stray/);
  await refuses([...flags, '-c1'], 2, /--connections/);
});

test('bad statuses and failed checks are shown as errors, and --fail exits with 1', async () => {
  const url = await site((request, response) => {
    if (request.target === '/cut') response.destroy();
    else response.send('', { status: Number(request.target.slice(1)) });
  });
  const outcome = async (target, ...flags) => {
    const { status, stdout } = await wirelathe([
      'load',
      new URL(target, url).href,
      '-n50',
      ...flags,
    ]);
    return `${status} ${stdout.match(/Errors +(.*)/)[1]}`;
  };
  const script = (code) => ['--script', scriptFile(code), '--fail'];
  assert.equal(await outcome('/500'), '0 status 500 × 50');
  assert.equal(await outcome('/400', '--fail'), '1 status 400 × 50');
  assert.equal(await outcome('/399', '--fail'), '0 none');
  assert.equal(
    await outcome('/200', ...script('export const check = (_, n) => n > 0')),
    '1 failed check × 1',
  );
  const cut = script("export const request = (n) => (n ? {} : { target: '/cut' })");
  assert.match(await outcome('/200', ...cut), /^1 [A-Z_]+ × 1$/);
});

test('fails if nothing answers', async () => {
  await refuses(['load', `127.0.0.1:${await freePort()}`], 1, /refused/);
  const silent = await site(() => sleep(1500));
  const { status, stderr } = await wirelathe(['load', silent, '-c1', '-n1', '--timeout', '0.3']);
  assert.deepEqual([status, stderr], [1, 'wirelathe: No request was answered (TIMEOUT × 1)\n']);
});

test.run();
