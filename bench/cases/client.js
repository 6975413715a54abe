// Clients on one core, with 32 requests in flight to nginx on the other, a new path each time.
// Each reads the status, one field and the body of every response.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createCertificate } from 'wirelathe/certs';
import {
  CLIENT_CORE,
  needing,
  nginx,
  node,
  nodeNewest,
  output,
  peer,
  rival,
  scratchFolder,
  startNginx,
} from '../harness/programs.js';

const DURATION_MS = 800;
const SITE = 'location / { add_header X-Path $uri; return 200 $uri; }';
const IN_NODE = {
  Wirelathe: 'wirelathe',
  'undici Pool.request': 'undici-request',
  'undici Pool.dispatch': 'undici-dispatch',
  'node:http': 'node:http',
};

export default async function* client() {
  const pem = join(scratchFolder(), 'pem');
  const { cert, key } = await createCertificate();
  writeFileSync(pem, cert + key);
  const identity = `ssl_certificate ${pem}; ssl_certificate_key ${pem};`;
  const servers = nginx.path && {
    http: await startNginx(SITE),
    https: await startNginx(identity + SITE, 'ssl'),
  };
  /**
   * @param {Record<string, string>} clients The names that client-load.js knows, by label.
   * @param {{ kind?: string, scheme?: string, runtime?: import('../harness/programs.js').Program }} [shape]
   */
  const contenders = (clients, { kind = 'get', scheme = 'http', runtime = node } = {}) => {
    /** @param {string} name */
    const measure = async (name) => {
      const args = [
        name,
        `${scheme}://127.0.0.1:${servers[scheme].port}`,
        kind,
        `${DURATION_MS}`,
        pem,
      ];
      return JSON.parse(await output(CLIENT_CORE, [runtime.path, peer('client-load'), ...args]));
    };
    const entries = Object.entries(clients);
    return Object.fromEntries(
      entries.map(([label, name]) => [label, needing([nginx, runtime], () => measure(name))]),
    );
  };
  // Each round is a new process, which warms itself up.
  const common = { unit: 'requests/s', better: 'higher', rounds: 3, warmUp: false };
  yield {
    ...common,
    title: 'Client, GET',
    headline: true,
    rounds: 5,
    contenders: {
      ...contenders(IN_NODE),
      ...contenders({ 'Bun fetch': 'fetch' }, { runtime: rival('bun') }),
    },
    targets: { 'undici Pool.request': { must: 1.5, aim: 2.1 }, 'node:http': { must: 2.2, aim: 3 } },
  };
  yield {
    ...common,
    title: 'Client over HTTPS',
    contenders: contenders(IN_NODE, { scheme: 'https' }),
  };
  yield {
    ...common,
    title: 'Client on the newest Node',
    contenders: contenders(IN_NODE, { runtime: nodeNewest }),
  };
  yield {
    ...common,
    title: 'Client, POST of 1 KiB',
    contenders: contenders(IN_NODE, { kind: 'json' }),
  };
  yield {
    ...common,
    title: 'client.fetch',
    contenders: contenders({ Wirelathe: 'wirelathe-fetch', "Node's fetch": 'fetch' }),
  };
  for (const server of Object.values(servers || {})) await server.stop();
}
