// Runs the recipes of sockets.md, as they stand there: ioredis and pg against real servers.

import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { transformSync } from 'esbuild';
import { Redis } from 'ioredis';
import pg from 'pg';
import { lengthPrefixed } from 'wirelathe/socket';
import { certificates } from '../support/certificates.js';
import { assert, defer, fails, suite, until } from '../support/harness.js';
import { dial, MIB, pattern, sameBytes, socketPair } from '../support/transports.js';
import { postgres, redis, startPostgres, startRedis } from './databases.js';

const test = suite('drivers', { timeoutMs: 90_000 });
const page = readFileSync(new URL('../../docs/sockets.md', import.meta.url), 'utf8');
const samples = [...page.matchAll(/^```[jt]s\n(.*?)^```/gms)].map(([, code]) => code);
const forDriver = async (server) => (await dial(server)).toDuplex({ allowHalfOpen: false });
/** Unlike `once`, this is not failed by an 'error'. */
const next = (emitter, event) => new Promise((resolve) => emitter.once(event, resolve));

/** Imports the sample that exports `name`, without its other exports. */
function recipe(name, edit) {
  const sample = samples.find((code) => code.match(`export .* ${name}\\b`));
  const source = edit(sample)
    .replace(new RegExp(`^export const (?!${name}).*`, 'm'), '')
    .replace(/(?<=from ')[^']+/g, (specifier) => import.meta.resolve(specifier));
  const { code } = transformSync(source, { loader: 'ts', target: 'node20' });
  return import(`data:text/javascript,${encodeURIComponent(code)}`);
}

async function checkCommands(client) {
  const counts = await Promise.all(Array.from({ length: 5000 }, () => client.incr('count')));
  assert.ok(counts.every((count, index) => count === index + 1));
  await client.set('bytes', pattern(3 * MIB));
  sameBytes(await client.getBuffer('bytes'), pattern(3 * MIB));
  const replies = await client.multi().set('text', 'größe').get('text').exec();
  assert.equal(replies[1][1], 'größe');
}

test('ioredis works, and outlives a restart and a crash', { needs: [redis] }, async () => {
  const server = await startRedis();
  const { redis: client } = await recipe('redis', (code) => code.replace('6379', server.port));
  const subscriber = client.duplicate();
  const codes = new Set();
  for (const each of [client, subscriber]) {
    each.on('error', ({ code }) => codes.add(code));
    defer(() => each.disconnect());
  }
  await subscriber.subscribe('news');
  for (const signal of ['SIGTERM', 'SIGKILL']) {
    await checkCommands(client);
    codes.clear();
    await Promise.all([server.stop(signal), next(client, 'close'), next(subscriber, 'close')]);
    await until(() => codes.has('ECONNREFUSED'));
    assert.notEqual(client.status, 'ready');
    const queued = client.set('queued', signal);
    await server.start();
    assert.equal(await queued, 'OK');
    const heard = next(subscriber, 'message');
    await until(async () => (await client.publish('news', signal)) === 1);
    assert.equal(await heard, 'news');
  }
  await Promise.all([next(client, 'end'), client.quit()]);
});

test('ioredis takes a socket that is connected already', { needs: [redis] }, async () => {
  const server = await startRedis();
  class Connector {
    check = () => true;
    connect = () => forDriver(server);
  }
  const client = new Redis({ Connector, retryStrategy: null });
  await checkCommands(client);
  await Promise.all([once(client, 'end'), server.stop()]);
});

test('pg works, also with TLS, and outlives a restart', { needs: [postgres] }, async () => {
  const { ca, server: identity } = await certificates();
  const server = await startPostgres(identity);
  const { pool } = await recipe('pool', (code) => code.replace('5432', server.port));
  const lost = [];
  pool.on('error', ({ code }) => lost.push(code));
  const checkQueries = async (client) => {
    const { rows } = await client.query('SELECT $1::bytea AS bytes', [pattern(2 * MIB)]);
    sameBytes(rows[0].bytes, pattern(2 * MIB));
    await assert.rejects(client.query('SELECT 1 / 0'), { code: '22012' });
    assert.equal((await client.query('SELECT generate_series(1, 50000)')).rowCount, 50_000);
  };
  await Promise.all([checkQueries(pool), checkQueries(pool)]);

  const clients = [];
  for (const ssl of [false, { ca: ca.cert }]) {
    const stream = await forDriver(server);
    const client = new pg.Client({ host: '127.0.0.1', user: 'postgres', ssl, stream });
    await client.on('error', () => {}).connect();
    await checkQueries(client);
    const { rows } = await client.query('SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()');
    assert.equal(rows[0].ssl, Boolean(ssl));
    clients.push(client);
  }

  await Promise.all([server.stop('SIGINT'), ...clients.map((client) => next(client, 'end'))]);
  await until(() => pool.totalCount === 0);
  assert.equal(lost[0], '57P01');
  await assert.rejects(pool.query('SELECT 1'), { code: 'ECONNREFUSED' });
  await server.start();
  await checkQueries(pool);
  await pool.end();
});

test('the reply timeout spares an idle connection, and fails every waiting request', async () => {
  const hurried = (code) => code.replace('5000', '500').replace(', 500)', ', 5)');
  const { readReplies } = await recipe('readReplies', hurried);
  const [client, server] = await socketPair();
  const waiting = [];
  const ask = () =>
    new Promise((resolve, reject) => waiting.push({ sentAt: Date.now(), resolve, reject }));
  const reading = readReplies(client, lengthPrefixed({ bytes: 1 }), waiting);
  await fails(server.read(1, { timeoutMs: 600 }), 'TIMEOUT');
  const [answered, ...ignored] = [ask(), ask(), ask()];
  await server.write('\x02ok');
  assert.equal(`${await answered}`, '\x02ok');
  await Promise.all([...ignored.map((reply) => fails(reply, 'CANCELED')), reading, client.closed]);
});

test.run();
