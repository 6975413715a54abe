// wirelathe serve

import cluster, { type Worker } from 'node:cluster';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { statSync } from 'node:fs';
import { hostname, networkInterfaces } from 'node:os';
import { join, resolve } from 'node:path';
import {
  createCertificate,
  type HttpServer,
  type ServeFilesOptions,
  serveFiles,
  serve as startServer,
} from '../index.js';
import {
  type Command,
  command,
  count,
  credentials,
  fileBytes,
  UsageError,
  type Values,
} from './command.js';
import { printable } from './format.js';

const ignore = (): void => {};

const FLAGS = {
  host: { value: 'ADDRESS', help: 'where to listen (127.0.0.1); 0.0.0.0 is everywhere' },
  port: { value: 'N', help: 'the port (8080); 0 is any free one' },
  upload: { help: 'take uploads, by PUT and from a form' },
  'max-upload-bytes': { value: 'N', help: 'refuse a larger upload' },
  prefix: { value: 'PATH', help: 'serve the folder under this path, such as /files' },
  fallback: { value: 'FILE', help: 'send this page where a browser finds no file' },
  precompressed: { help: 'send a.js.br, .zst or .gz for a.js' },
  'follow-links': { help: 'follow symbolic links, wherever they lead' },
  tls: { help: 'serve HTTPS, with a new certificate unless one is given' },
  cert: { value: 'FILE', help: 'the certificate, in PEM' },
  key: { value: 'FILE', help: 'its key, in PEM' },
  auth: { value: 'USER:PASSWORD', help: 'ask for Basic authentication' },
  workers: { value: 'N', help: 'serve from this many processes (1)' },
} as const;

/** All that a process needs to serve. Workers get it as a message, so they share one certificate. */
interface Site {
  root: string;
  host: string;
  port: number;
  tls: { cert: string; key: string } | undefined;
  files: ServeFilesOptions;
}

export const serve: Command = command('serve [DIR]', FLAGS, async ([dir = '.'], values, signal) => {
  if (cluster.worker) return work(cluster.worker);
  const workers = count('workers', values.workers) ?? 1;
  const site = await siteOf(resolve(dir), values);
  if (workers > 1) return supervise(site, workers, signal);
  const server = await start(site);
  announce(site, server.url);
  await aborted(signal);
  await server.close();
});

async function siteOf(root: string, values: Values<typeof FLAGS>): Promise<Site> {
  const { host = '127.0.0.1', auth, prefix, fallback } = values;
  if (!statSync(root, { throwIfNoEntry: false })?.isDirectory())
    throw new Error(`${root} is not a folder`);
  if (!values.cert !== !values.key) throw new UsageError('--cert and --key go together');
  const port = count('port', values.port, 0) ?? 8080;
  const files = {
    listing: true,
    uploads: values.upload,
    maxUploadBytes: count('max-upload-bytes', values['max-upload-bytes'], 0),
    prefix,
    fallback,
    precompressed: values.precompressed,
    followLinks: values['follow-links'],
    auth: auth === undefined ? undefined : credentials('auth', auth),
    // On loopback, any other name in Host is a web page that has rebound its domain to us.
    hosts: /^(127\.|::1$|localhost$)/.test(host) ? [] : undefined,
  };
  try {
    serveFiles(root, files);
  } catch (error) {
    throw new UsageError((error as Error).message);
  }
  if (fallback && !statSync(join(root, fallback), { throwIfNoEntry: false })?.isFile())
    throw new UsageError(`--fallback needs a file under ${root}, not '${fallback}'`);
  if (files.maxUploadBytes !== undefined && !files.uploads)
    throw new UsageError('--max-upload-bytes needs --upload');
  let tls: Site['tls'];
  if (values.cert)
    tls = { cert: String(fileBytes(values.cert)), key: String(fileBytes(values.key)) };
  else if (values.tls) tls = await createCertificate({ hosts: namesOf(host) });
  // A certificate of the user's own says that the server has other names.
  return { root, host, port, tls, files: values.cert ? { ...files, hosts: undefined } : files };
}

/** The names by which clients may reach a server that listens on `host`. */
function namesOf(host: string): string[] {
  const loopback = ['localhost', '127.0.0.1', '::1'];
  if (host !== '0.0.0.0' && host !== '::') return [...new Set([...loopback, host])];
  const addresses = Object.values(networkInterfaces()).flatMap((list = []) =>
    list.map(({ address }) => address),
  );
  return [...new Set([...loopback, hostname(), ...addresses])];
}

function start({ root, host, port, tls, files }: Site): Promise<HttpServer> {
  return startServer({ host, port, tls }, serveFiles(root, files));
}

function announce({ root, tls, files }: Site, url: string): void {
  const place = printable(url + (files.prefix ?? ''));
  console.log(`Serving ${printable(root)} at ${place}${files.uploads ? ' with uploads' : ''}`);
  if (tls) console.log(`Certificate SHA-256 ${new X509Certificate(tls.cert).fingerprint256}`);
}

async function aborted(signal: AbortSignal): Promise<void> {
  if (!signal.aborted) await once(signal, 'abort');
}

/** Runs the workers until Ctrl-C, or until one of them fails. */
async function supervise(site: Site, size: number, signal: AbortSignal): Promise<void> {
  const workers = Array.from({ length: size }, () => cluster.fork());
  const exits = workers.map((worker) => once(worker, 'exit'));
  const listening = workers.map(async (worker) => {
    await once(worker, 'message');
    worker.send(site, ignore);
    const [{ url, error }] = await once(worker, 'message');
    if (error) throw new Error(error);
    return url;
  });
  const running = async (): Promise<void> => {
    announce(site, (await Promise.all(listening))[0]);
    await Promise.race(exits);
    throw new Error('A worker has exited');
  };
  try {
    await Promise.race([running(), aborted(signal)]);
  } finally {
    for (const worker of workers) if (worker.isConnected()) worker.disconnect();
    await Promise.all(exits);
  }
}

async function work(worker: Worker): Promise<void> {
  // Sending fails only if the supervisor has already given up, and has said why.
  worker.send('ready', ignore);
  const [site] = await once(worker, 'message');
  // The server closes by itself, and gracefully, when the worker is disconnected.
  const outcome = await start(site).then(
    ({ url }) => ({ url }),
    (error) => ({ error: error.message }),
  );
  worker.send(outcome, ignore);
}
