// Part of in-hosts.js: unchanged applications give the same answers with wirelathe/register as
// without, and our engine serves them.

import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { WebSocket } from 'ws';
import { assert, defer, until } from '../support/harness.js';
import { freePort, run, start } from '../support/programs.js';
import { succeeds } from './npm.js';

const NEXT = 'node_modules/next/dist/bin/next';
const QUIET = { ...process.env, NEXT_TELEMETRY_DISABLED: '1' };
const JSON_POST = { method: 'POST', headers: { 'content-type': 'application/json' } };

async function ask(url, init) {
  const response = await fetch(url, init);
  const fields = [...response.headers].filter(([name]) => name !== 'date');
  return { status: response.status, fields, body: await response.text() };
}

/**
 * Runs `node ...args(port)` in `app`, without the flag and with it, and has `use` call it.
 * Gives what `use` returned both times, and what the program printed under the flag.
 */
async function compare(app, args, use, variables) {
  const outcomes = [];
  for (const flag of ['', '--import wirelathe/register']) {
    const port = await freePort();
    const NODE_OPTIONS = `--require ${JSON.stringify(join(app, 'apps/witness.cjs'))} ${flag}`;
    const env = { ...QUIET, ...variables, NODE_OPTIONS, NODE_DEBUG: 'wirelathe' };
    const child = await start(process.execPath, args(`${port}`), { cwd: app, env, port });
    const answers = await use(`http://127.0.0.1:${port}`, child);
    await until(() => child.output.includes(`${flag ? 'Wirelathe' : 'Node'} served GET`));
    assert.doesNotMatch(child.output, flag ? /Node served GET/ : /Wirelathe served/);
    child.kill();
    await once(child, 'close');
    outcomes.push({ answers, output: child.output });
  }
  assert.deepEqual(outcomes[1].answers, outcomes[0].answers);
  return outcomes[1];
}

async function servesItems(app, args) {
  const item = JSON.stringify({ name: 'é'.repeat(20_000) });
  const { answers, output } = await compare(app, args, async (url) => [
    await ask(`${url}/items/7`),
    await ask(`${url}/items`, { ...JSON_POST, body: item }),
    await ask(`${url}/missing`),
  ]);
  assert.deepEqual(
    answers.map(({ status }) => status),
    [200, 201, 404],
  );
  assert.deepEqual([answers[0].body, answers[1].body], ['{"id":"7"}', item]);
  assert.doesNotMatch(output, /Node served|: left /);
}

async function next(app) {
  const upstream = createServer(async (req, res) => {
    res.setHeader('content-type', 'application/json');
    res.end(JSON.stringify({ got: `${req.method} ${(await req.toArray()).join('')}` }));
  });
  await once(upstream.listen(0, '127.0.0.1'), 'listening');
  defer(() => upstream.close().closeAllConnections());
  const UPSTREAM = `http://127.0.0.1:${upstream.address().port}`;
  const options = { cwd: app, env: { ...QUIET, UPSTREAM }, timeout: 300_000 };
  const built = await run(process.execPath, [NEXT, 'build', 'apps/next'], options);
  assert.equal(built.status, 0, built.stdout + built.stderr);
  const args = (port) => [NEXT, 'start', 'apps/next', '-H', '127.0.0.1', '-p', port];
  const use = async (url) => [
    await ask(`${url}/?name=you`),
    await ask(`${url}/api/relay`),
    await ask(`${url}/api/relay`, { method: 'POST', body: 'milk' }),
  ];
  const { answers, output } = await compare(app, args, use, { UPSTREAM });
  assert.match(answers[0].body, /<h1>Hello, you<\/h1>/);
  assert.equal(answers[1].body, '{"relayed":{"got":"GET "}}');
  assert.equal(answers[2].body, '{"got":"POST milk"}');
  assert.match(output, /took over the global fetch/);
  assert.doesNotMatch(output, /Node served|: left /);
}

async function vite(app) {
  const source = join(app, 'apps/vite/main.js');
  const first = readFileSync(source);
  const program = ['node_modules/vite/bin/vite.js', 'apps/vite', '--host', '127.0.0.1'];
  const use = async (url, child) => {
    // Vite first opens the port for a moment, to see that it is free.
    await until(() => child.output.includes('ready in'), 30_000);
    const answers = [await ask(url), await ask(`${url}/main.js`)];
    const heard = [];
    const socket = new WebSocket(url.replace('http', 'ws'), 'vite-hmr');
    socket.on('message', (text) => heard.push(JSON.parse(text).type));
    await until(() => heard.includes('connected'));
    // Again and again, since the watcher may start after the server.
    const editing = setInterval(() => writeFileSync(source, "document.title = 'second';\n"), 200);
    await until(() => heard.includes('full-reload'), 30_000).finally(() => clearInterval(editing));
    socket.terminate();
    writeFileSync(source, first);
    return answers;
  };
  const { answers, output } = await compare(app, (port) => [...program, '--port', port], use);
  assert.match(answers[0].body, /@vite\/client/);
  assert.match(answers[1].body, /'first'/);
  assert.doesNotMatch(output, /Node served|: left /);
}

async function sticky(app) {
  const use = (url) => succeeds(app, process.execPath, 'apps/sticky-client.js', url);
  const { answers, output } = await compare(app, (port) => ['apps/sticky.js', port], use);
  const sizes = (transport) => `${transport} 1\n${transport} 300000\n`;
  assert.equal(answers, sizes('polling') + sizes('websocket').repeat(2));
  // The primary and both workers. A POST comes to a worker in a stream of sticky's, which is Node's.
  assert.equal(new Set(output.match(/\d+: took over the http server/g)).size, 3);
}

/** Each takes the folder in which hosts/ and the package are installed. */
export const APPLICATIONS = {
  'NestJS on Express': (app) => servesItems(app, (port) => ['apps/nest.js', port, 'express']),
  'NestJS on Fastify': (app) => servesItems(app, (port) => ['apps/nest.js', port, 'fastify']),
  Express: (app) => servesItems(app, (port) => ['apps/express.cjs', port]),
  'Next.js': next,
  "Vite's dev server": vite,
  'socket.io with sticky sessions': sticky,
};
