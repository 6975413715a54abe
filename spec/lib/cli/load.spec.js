import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { assert, sleep, suite, tempDir, until } from '../../support/harness.js';
import { freePort } from '../../support/programs.js';
import { launch, refuses, site, wirelathe } from './wirelathe.js';

const test = suite('wirelathe load');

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
  assert.deepEqual(Object.keys(result), [
    'requests',
    'requestsPerSecond',
    'errors',
    'statuses',
    'latencyMs',
  ]);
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

test('Ctrl-C prints the result so far', async () => {
  let count = 0;
  const url = await site((_request, response) => response.send(String(++count)));
  const child = await launch(['load', url, '-d', '20s']);
  await until(() => count > 100);
  child.kill('SIGINT');
  assert.equal(await child.status, 130);
  assert.match(child.output, /^Requests .*200 × /s);
});

test('fails if nothing answers', async () => {
  await refuses(['load', `127.0.0.1:${await freePort()}`], 1, /refused/);
  const silent = await site(() => sleep(1500));
  const { status, stderr } = await wirelathe(['load', silent, '-c1', '-n1', '--timeout', '0.3']);
  assert.deepEqual([status, stderr], [1, 'wirelathe: No request was answered (TIMEOUT × 1)\n']);
});

test.run();
