// Real Redis and PostgreSQL servers that live for one test, and can be stopped and started again.

import { once } from 'node:events';
import { chownSync, existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { assert, program, tempDir, until } from '../support/harness.js';
import { freePort, run, start } from '../support/programs.js';

// Debian keeps the server off the PATH, in a folder for each version.
const VERSIONS = '/usr/lib/postgresql';
const bin = (existsSync(VERSIONS) ? readdirSync(VERSIONS) : [])
  .map((version) => join(VERSIONS, version, 'bin'))
  .find((folder) => existsSync(join(folder, 'initdb')));
const NOBODY = 65534;

/** For the `needs` of a test. */
export const postgres = bin ? {} : { missing: 'needs PostgreSQL (apt-get install postgresql)' };
export const redis = program('redis-server');

async function restartable(port, launch) {
  let child = await launch();
  return {
    port,
    stop: (signal) => child.kill(signal) && once(child, 'exit'),
    async start() {
      child = await launch();
    },
  };
}

/** Gives `{ port, stop(signal), start() }`. */
export async function startRedis() {
  const [port, cwd] = [await freePort(), tempDir()];
  const args = ['--bind', '127.0.0.1', '--port', port, '--save', ''];
  return restartable(port, () => start(redis.path, args, { port, cwd }));
}

/** The same. With an `identity`, it offers TLS. */
export async function startPostgres(identity) {
  const cwd = tempDir();
  // PostgreSQL refuses to run as root.
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  if (user.uid) chownSync(cwd, NOBODY, NOBODY);
  const options = { ...user, cwd, env: { LC_ALL: 'C' } };
  const setUp = '-D data -U postgres -A trust -E UTF8 --no-sync'.split(' ');
  const { status, stderr } = await run(join(bin, 'initdb'), setUp, { ...options, timeout: 60_000 });
  assert.equal(status, 0, stderr);
  const port = await freePort();
  const args = ['-D', 'data', '-h', '127.0.0.1', '-p', port, '-k', '', '-F'];
  if (identity) {
    for (const [name, pem] of Object.entries({ crt: identity.cert, key: identity.key })) {
      const file = join(cwd, `data/server.${name}`);
      writeFileSync(file, pem, { mode: 0o600 });
      if (user.uid) chownSync(file, NOBODY, NOBODY);
    }
    args.push('-l');
  }
  return restartable(port, async () => {
    const server = await start(join(bin, 'postgres'), args, { ...options, port });
    await until(() => server.output.includes('ready to accept connections'), 20_000);
    return server;
  });
}
