// Runs the Redis and SMTP examples against real servers.

import { spawnSync } from 'node:child_process';
import { certificates, pemFiles } from '../support/certificates.js';
import { root } from '../support/faults.js';
import { assert, suite, until } from '../support/harness.js';
import { freePort, run, start } from '../support/programs.js';
import { redis, startRedis } from './databases.js';

const test = suite('protocol examples');
// Debian installs its modules for its own Python, which need not be the first on the PATH.
const PYTHON = '/usr/bin/python3';
const aiosmtpd =
  spawnSync(PYTHON, ['-c', 'import aiosmtpd']).status === 0
    ? {}
    : { missing: 'needs aiosmtpd (apt-get install python3-aiosmtpd)' };

function example(name, args, input) {
  const command = ['--import', 'tsx', `docs/examples/${name}.ts`, ...args];
  return run(process.execPath, command, { cwd: root, input });
}

test('the Redis client pipelines, and keeps binary values', { needs: [redis] }, async () => {
  const { port } = await startRedis();
  const { stdout, stderr } = await example('redis', [port]);
  const expected = [
    '10000 pipelined commands counted to 10000',
    '1000000 bytes came back intact',
    'A missing key is null',
    'Refused: ERR value is not an integer or out of range',
    'Removed 2 keys',
  ];
  assert.deepEqual(stdout.trim().split('\n'), expected, stderr);
});

test('the SMTP client delivers, and only to a trusted server', { needs: [aiosmtpd] }, async () => {
  const { ca, server } = await certificates();
  const { cert, key } = pemFiles(server);
  const port = await freePort();
  const line = `-u -m aiosmtpd -n -l 127.0.0.1:${port} --tlscert ${cert} --tlskey ${key}`;
  const smtpd = await start(PYTHON, line.split(' '), { port });
  const refused = await example('smtp', [port], 'Subject: secret\n');
  assert.match(refused.stderr, /certificate of localhost:\d+ is untrusted/);
  const message = 'Subject: hello\r\n\r\nfirst\n.\n.dotted\nlast\n';
  const { stdout, stderr } = await example('smtp', [port, pemFiles(ca).cert], message);
  assert.equal(stdout, 'TLSv1.3 to CN=localhost\nAccepted: OK\n', stderr);
  await until(() => smtpd.output.includes('END MESSAGE'));
  assert.match(smtpd.output, /Subject: hello\n.*\nfirst\n\.\n\.dotted\nlast\n/s);
  assert.doesNotMatch(smtpd.output, /secret/);
});

test.run();
