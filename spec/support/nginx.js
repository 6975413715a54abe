// Runs nginx on loopback for the length of one test.

import { chmodSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { program, tempDir } from './harness.js';
import { freePort, start } from './programs.js';

/** For the `needs` of a test. */
export const nginx = program('nginx', 'nginx-light');

/** A whole configuration that keeps every file in `folder`. `http` is the inside of that block. */
export function nginxConfig(folder, http) {
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${join(folder, kind)};`,
  );
  return `
    daemon off;
    master_process off;
    pid ${join(folder, 'nginx.pid')};
    error_log stderr;
    events { worker_connections 4096; }
    http { access_log off; ${temporary.join(' ')} ${http} }`;
}

/**
 * `configure({ port, root, folder })` returns the inside of the `http` block, which must listen on
 * 127.0.0.1:port. `root` is an empty folder to serve. Resolves to the same values and `child`.
 */
export async function startNginx(configure) {
  const folder = tempDir();
  const root = join(folder, 'root');
  mkdirSync(root);
  chmodSync(folder, 0o777); // started by root, nginx gives its temporary folders to nobody
  const settings = { port: await freePort(), root, folder };
  const file = join(folder, 'nginx.conf');
  writeFileSync(file, nginxConfig(folder, await configure(settings)));
  const child = await start(nginx.path, ['-c', file, '-p', folder], { port: settings.port });
  return { ...settings, child };
}
