// The package on Bun and on Deno. The other side of each request is Node, and counts it.

import { once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { WebSocket } from 'ws';
import { runtime } from '../../scripts/runtimes.js';
import { root } from '../support/faults.js';
import { assert, defer, suite, until } from '../support/harness.js';
import { run, start } from '../support/programs.js';
import { rawClient } from '../support/raw-client.js';
import { nodeServer } from '../support/transports.js';

const test = suite('Bun and Deno');
const REGISTER = fileURLToPath(import.meta.resolve('wirelathe/register'));
const env = { ...process.env, NO_COLOR: '1', DO_NOT_TRACK: '1', DENO_NO_UPDATE_CHECK: '1' };
const options = { cwd: root, env };
const RUNTIMES = {
  Bun: { program: runtime('bun'), flags: ['--no-install'] },
  Deno: { program: runtime('deno'), flags: ['run', '--allow-all', '--no-lock', '--cached-only'] },
};

for (const [name, { program, flags }] of Object.entries(RUNTIMES)) {
  const needs = [program];

  test(`${name}: the client, server and socket make a round trip`, { needs }, async () => {
    const result = await run(program.path, [...flags, 'spec/package/probe.js'], options);
    assert.deepEqual(result, { status: 0, stdout: 'ok\n', stderr: '' });
  });

  for (const isFlagged of [false, true]) {
    const by = (subpath) => (isFlagged ? 'under wirelathe/register' : `on wirelathe/${subpath}`);
    const argsOf = (app, ...args) => [
      ...flags,
      ...(isFlagged ? ['--import', REGISTER] : []),
      ...[`spec/runtimes/apps/${app}.js`, ...args],
      ...(isFlagged ? ['plain'] : []),
    ];

    const startExpress = async () => {
      const child = await start(program.path, argsOf('express'), options);
      await until(() => child.output.includes('\n'), 20_000);
      assert.match(child.output, /^\d+\n$/);
      const port = Number(child.output);
      const seen = async () =>
        JSON.parse((await (await rawClient({ port })).ask('GET', '/seen')).body);
      return { port, seen };
    };

    test(`${name}: Express ${by('node')} runs each request once`, { needs }, async () => {
      const { port, seen } = await startExpress();
      const sent = [];
      const user = async (_, n) => {
        const client = await rawClient({ port });
        for (const size of [undefined, 5, undefined, 300_000, undefined]) {
          const id = `${n}-${sent.length}`;
          sent.push(id);
          const body = size && id.padEnd(size, '.');
          const reply = await client.ask(body ? 'POST' : 'GET', `/echo/${id}`, {}, body);
          assert.ok(reply.body === `${id} ${body ?? ''}`, `${id} got ${reply.body.slice(0, 99)}`);
        }
      };
      await Promise.all(Array.from({ length: 8 }, user));
      assert.deepEqual((await seen()).sort(), sent.sort());
    });

    test(`${name}: ws ${by('node')} hears each upgrade and message once`, { needs }, async () => {
      const { port, seen } = await startExpress();
      const socket = new WebSocket(`ws://127.0.0.1:${port}/chat`);
      defer(() => socket.terminate());
      await once(socket, 'open');
      for (const message of ['one', 'two']) {
        socket.send(message);
        assert.equal(String((await once(socket, 'message'))[0]), `echo ${message}`);
      }
      assert.deepEqual(await seen(), ['/chat', 'one', 'two']);
    });

    test(`${name}: fetch ${by('fetch')} sends each request once`, { needs }, async () => {
      const seen = [];
      const server = http.createServer(async (req, res) => {
        seen.push(`${req.method} ${req.url}`);
        const { length } = await text(req);
        if (req.url === '/moved') res.writeHead(302, { Location: '/here' }).end();
        else res.setHeader('Content-Type', 'application/json').end(`["${req.url}", ${length}]`);
      });
      const url = `http://127.0.0.1:${(await nodeServer(server)).port}`;
      const { status, stdout, stderr } = await run(program.path, argsOf('fetch', url), options);
      assert.deepEqual([status, stderr], [0, '']);
      assert.deepEqual(JSON.parse(stdout), {
        aborted: 'AbortError',
        got: [true, 'application/json', ['/get', 0]],
        posted: ['/post', 100_000],
        moved: [true, ['/here', 0]],
      });
      assert.deepEqual(seen, ['GET /get', 'POST /post', 'GET /moved', 'GET /here']);
    });
  }
}

test.run();
