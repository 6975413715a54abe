// Clients on one core, with 32 requests in flight to nginx on the other, a new path each time.
// Each reads the status, one field and the JSON body of every response.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createCertificate } from 'wirelathe/certs';
import { eachBuild } from '../harness/builds.js';
import { client, perCall } from '../harness/clients.js';
import {
  BOTH_NODES,
  bun,
  nginx,
  node,
  rival,
  scratchFolder,
  startNginx,
} from '../harness/programs.js';
import { ORDERS } from '../harness/requests.js';
import { comparing } from '../harness/servers.js';
import { CPU_ROW } from '../harness/usage.js';

const SITE = `default_type application/json; add_header X-Path $uri;
  return 200 '${JSON.stringify({ path: '$uri', ...ORDERS })}';`;
/** undici is installed together with autocannon. */
const undici = rival('autocannon').path ? node : rival('autocannon');

export default async function* comparisons() {
  const pem = join(scratchFolder(), 'pem');
  const { cert, key } = await createCertificate();
  writeFileSync(pem, cert + key);
  const identity = `ssl_certificate ${pem}; ssl_certificate_key ${pem};`;
  const ports = nginx.path && {
    http: (await startNginx(SITE)).port,
    https: (await startNginx(identity + SITE, { listen: 'ssl' })).port,
  };
  const one = (name, { runtime = node, scheme = 'http', build } = {}) =>
    client(runtime, ['client', name, `${scheme}://127.0.0.1:${ports?.[scheme]}`, pem], build);
  const ours = (name, options) => eachBuild((build) => one(name, { ...options, build }));
  const row = (shape, clients) => comparing({ ...CPU_ROW, ...shape }, clients, perCall, [nginx]);

  const targets = { "Node's fetch": { must: 5, aim: 10 } };
  for (const [runtime, where] of BOTH_NODES) {
    yield* row(
      { title: `wirelathe/fetch${where}`, isFeatured: !where, targets },
      {
        ...ours('wirelathe/fetch', { runtime }),
        "Node's fetch": one('fetch', { runtime }),
        ...(!where && { "Bun's fetch": one('fetch', { runtime: bun }) }),
      },
    );
  }
  yield* row({ title: 'client.fetch' }, { ...ours('client.fetch'), "Node's fetch": one('fetch') });
  const pools = (scheme) => ({
    ...ours('HttpClient', { scheme }),
    'undici request': one('undici-request', { scheme, runtime: undici }),
    'undici dispatch': one('undici-dispatch', { scheme, runtime: undici }),
  });
  yield* row(
    { title: 'HttpClient', isFeatured: true },
    { ...pools('http'), 'node:http': one('node:http') },
  );
  yield* row({ title: 'HttpClient over TLS' }, pools('https'));
}
