// Whatever hooks into Node's fetch is never bypassed. Each case has a process of its own.

import { execFile } from 'node:child_process';
import http from 'node:http';
import http2 from 'node:http2';
import { promisify } from 'node:util';
import { certificates, pemFiles } from '../../support/certificates.js';
import { root } from '../../support/faults.js';
import { assert, SLOWNESS, suite } from '../../support/harness.js';
import { listening, reply, scripted } from '../../support/scripted-server.js';
import { undiciMajor } from './support.js';

const test = suite('fetch: bystanders');

const OK = () => reply(200, 'real');
const FLAG = ['--import', 'wirelathe/register'];

/**
 * Runs `work({ load, text, url })`, where `load()` imports our fetch and `text(fetch)` makes a call.
 * Gives its result, and why calls were left to Node.
 */
async function inProcess(work, url, { env, flags = [] } = {}) {
  const source = `
    const url = ${JSON.stringify(url)};
    const load = async () => (await import('wirelathe/fetch')).fetch;
    const text = (fetch, ...args) =>
      fetch(args[0] ?? url, args[1]).then((r) => r.text(), (e) => e.cause?.code ?? e.message);
    console.log(JSON.stringify(await (${work})({ load, text, url })));`;
  const { stdout, stderr } = await promisify(execFile)(
    process.execPath,
    [...flags, '--input-type=module', '-e', source],
    {
      cwd: root,
      env: { ...process.env, NODE_DEBUG: 'wirelathe', ...env },
      timeout: 25_000 * SLOWNESS,
    },
  );
  const reasons = [...stderr.matchAll(/left a fetch to Node: (.*)/g)].map(([, why]) => why.trim());
  return { result: JSON.parse(stdout), reasons };
}

async function gives(work, result, reasons, options) {
  const server = await scripted(OK, options);
  const seen = await inProcess(work, server.url, options);
  assert.deepEqual(seen.result, result);
  assert.match(seen.reasons.join('\n'), reasons ?? /^$/);
  return server;
}

test('a global dispatcher, while it is set, and the dispatcher of a call or a Request', async () => {
  const work = async ({ load, text, url }) => {
    const fetch = await load();
    const seen = [await text(fetch)];
    const slot = [2, 1]
      .map((n) => Symbol.for(`undici.globalDispatcher.${n}`))
      .find((key) => globalThis[key]);
    const usual = globalThis[slot];
    const dispatcher = {
      dispatch() {
        throw Object.assign(new Error(), { code: 'MINE' });
      },
    };
    seen.push(await text(fetch, url, { dispatcher }));
    seen.push(await text(fetch, new Request(url, { dispatcher })));
    globalThis[slot] = dispatcher;
    seen.push(await text(fetch));
    globalThis[slot] = new usual.constructor({ maxHeaderSize: 5 });
    seen.push(await text(fetch));
    globalThis[slot] = usual;
    return [...seen, await text(fetch)];
  };
  const result = ['real', 'MINE', 'MINE', 'MINE', 'UND_ERR_HEADERS_OVERFLOW', 'real'];
  await gives(work, result, /^its option dispatcher\n.*dispatcher\na global dispatcher is set$/);
});

test('the undici package changes nothing until its MockAgent is set', async () => {
  const work = async ({ load, text, url }) => {
    const { MockAgent, setGlobalDispatcher } = await import('undici');
    const [nodes, fetch] = [globalThis.fetch, await load()];
    const before = await text(fetch);
    const mock = new MockAgent();
    mock.get(url).intercept({ path: '/' }).reply(200, 'mock').persist();
    setGlobalDispatcher(mock);
    return [before, await text(fetch), await text(nodes)];
  };
  await gives(work, ['real', 'mock', 'mock'], /^a global dispatcher is set$/);
});

test('a proxy from the environment is used where Node uses it', async () => {
  const work = async ({ load, text }) => [await text(await load()), await text(fetch)];
  const proxy = http.createServer((_request, response) => response.end('proxy'));
  proxy.on('connect', (_request, socket) => {
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    socket.once('data', () => socket.end(reply(200, 'proxy', 'Connection: close')));
  });
  const [{ url: via }, { url }] = [await listening(proxy), await scripted(OK)];
  const proxies = { HTTP_PROXY: via, http_proxy: via, NO_PROXY: '', no_proxy: '' };
  for (const isOn of ['1', '']) {
    const { result } = await inProcess(work, url, {
      env: { ...proxies, NODE_USE_ENV_PROXY: isOn },
    });
    const isKnown = process.allowedNodeEnvironmentFlags.has('--use-env-proxy');
    assert.deepEqual(result, Array(2).fill(isOn && isKnown ? 'proxy' : 'real'));
  }
});

test("TLS is ours, and trusts what Node's does", async () => {
  const { ca, server: tls } = await certificates();
  const both = async ({ load, text }) => [await text(await load()), await text(fetch)];
  const env = { NODE_EXTRA_CA_CERTS: pemFiles(ca).cert };
  const { requests } = await gives(both, ['real', 'real'], undefined, { tls, env });
  assert.equal(requests[0].head, requests[1].head);
  const relaxing = async ({ load, text }) => {
    const before = await text(await load());
    process.env.NODE_TLS_REJECT_UNAUTHORIZED = '0';
    return [before, await text(await load())];
  };
  await gives(relaxing, ['UNABLE_TO_VERIFY_LEAF_SIGNATURE', 'real'], undefined, { tls });
  const misnamed = async ({ load, text, url }) => {
    const { default: dns } = await import('node:dns');
    const { lookup } = dns;
    dns.lookup = (_name, ...rest) => lookup('127.0.0.1', ...rest);
    return text(await load(), url.replace('127.0.0.1', 'other.localhost'));
  };
  await gives(misnamed, 'ERR_TLS_CERT_ALTNAME_INVALID', undefined, { tls, env });
});

test('a server that offers HTTP/2 gets the version that Node would speak', async () => {
  const { ca, server: pair } = await certificates();
  const server = http2.createSecureServer(
    { ...pair, allowHTTP1: true },
    async (request, response) =>
      response.end(
        `${request.httpVersion} ${request.headers['content-type']} ${await request.toArray()}`,
      ),
  );
  const { url } = await listening(server, 'https');
  const moved = await scripted(() => reply(307, '', `Location: ${url}/`));
  const work = async ({ load, url }) => {
    const seen = [];
    for (const each of [await load(), await load(), fetch]) {
      const response = await each(url, { method: 'PUT', body: 'a' });
      seen.push([await response.text(), response.redirected, response.type]);
    }
    return seen;
  };
  const env = { NODE_EXTRA_CA_CERTS: pemFiles(ca).cert };
  for (const first of [url, moved.url]) {
    const { result } = await inProcess(work, first, { env });
    assert.deepEqual(result, Array(3).fill(result[2]));
    assert.equal(result[0][0], `${undiciMajor < 8 ? '1.1' : '2.0'} text/plain;charset=UTF-8 a`);
  }
});

test("a patched dns.lookup is asked, in the caller's context", async () => {
  const work = async ({ load, text, url }) => {
    const { default: dns } = await import('node:dns');
    const store = new (await import('node:async_hooks')).AsyncLocalStorage();
    const fetch = await load();
    dns.lookup = (_name, _options, done) =>
      process.nextTick(done, Object.assign(new Error(), { code: store.getStore() }));
    return store.run('MINE', text, fetch, url.replace('127.0.0.1', 'localhost'));
  };
  await gives(work, 'MINE');
});

test('a patched connect is called, whenever the patch was made', async () => {
  const work = async ({ load, text, url }) => {
    const [net, tls] = ['net', 'tls'].map((name) => process.getBuiltinModule(name));
    const seen = [];
    for (const [owner, scheme] of [
      [net, 'http'],
      [net.Socket.prototype, 'http'],
      [tls, 'https'],
    ]) {
      const { connect } = owner;
      owner.connect = () => {
        throw Object.assign(new Error(), { code: 'MINE' });
      };
      seen.push(await text(await load(), url.replace('http', scheme)));
      owner.connect = connect;
    }
    return seen;
  };
  await gives(work, ['MINE', 'MINE', 'MINE'], /^node:net is patched\nnode:tls is patched$/);
});

test("OpenTelemetry's undici instrumentation gets its span, and its field is sent", async () => {
  const work = async ({ load, text }) => {
    const sdk = await import('@opentelemetry/sdk-trace-node');
    const { UndiciInstrumentation } = await import('@opentelemetry/instrumentation-undici');
    const exporter = new sdk.InMemorySpanExporter();
    const provider = new sdk.NodeTracerProvider({
      spanProcessors: [new sdk.SimpleSpanProcessor(exporter)],
    });
    provider.register();
    const fetch = await load();
    await text(fetch);
    const instrumentation = new UndiciInstrumentation();
    await text(fetch);
    instrumentation.disable();
    await text(fetch);
    await provider.forceFlush();
    return exporter.getFinishedSpans().map(({ name }) => name);
  };
  const { requests } = await gives(work, ['GET'], /^undici:.* has a subscriber$/);
  assert.deepEqual(
    requests.map(({ headers }) => 'traceparent' in headers),
    [false, true, false],
  );
  assert.equal(requests[2].connection, requests[0].connection);
});

test('an observer of resource timings gets its entry, and other observers cost nothing', async () => {
  const other = async ({ load, text }) => {
    new PerformanceObserver(() => {}).observe({ type: 'gc' });
    return text(await load());
  };
  await gives(other, 'real');
  const work = async ({ load, text }) => {
    const entries = new Promise((resolve) =>
      new PerformanceObserver(resolve).observe({ type: 'resource' }),
    );
    await text(await load());
    return (await entries).getEntries()[0].initiatorType;
  };
  await gives(work, 'fetch', /PerformanceObserver/);
});

test('msw mocks it, and passes other calls on once, also under the flag', async () => {
  const work = async ({ load, text, url }) => {
    const { http, passthrough } = await import('msw');
    const { setupServer } = await import('msw/node');
    const ours = await load();
    let count = 0;
    const mock = setupServer(
      http.get(`${url}/mock`, () => new Response('mock')),
      http.get(url, () => ++count && passthrough()),
    );
    mock.listen({ onUnhandledRequest: 'error' });
    const seen = [];
    for (const each of [ours, fetch, ours])
      seen.push(await text(each), await text(each, `${url}/mock`));
    mock.close();
    return [seen.join(' '), count, await text(ours, `${url}/mock`)];
  };
  for (const flags of [[], FLAG]) {
    await gives(work, ['real mock real mock real mock', 3, 'real'], /replaced/, { flags });
  }
});

test('a stub of the global gets the call, and a wrapper round us sees each call once', async () => {
  const work = async ({ load, text }) => {
    const usual = globalThis.fetch;
    const stub = async () => new Response('stub');
    globalThis.fetch = stub;
    const ours = await load();
    const seen = [await text(ours)];
    globalThis.fetch = usual;
    seen.push(await text(ours));
    globalThis.fetch = stub.bind();
    seen.push(await text(ours));
    let count = 0;
    const wrappers = [
      (...args) => ++count && ours(...args),
      async (...args) => {
        await new Promise(setImmediate);
        return ++count && ours(...args);
      },
    ];
    for (const wrapper of wrappers) {
      globalThis.fetch = wrapper;
      seen.push(await text(fetch), await text(fetch), count);
    }
    return seen;
  };
  await gives(work, ['stub', 'real', 'stub', 'real', 'real', 2, 'real', 'real', 4], /replaced/);
});

test("a spy on Response's methods sees the call", async () => {
  const work = async ({ load, text, url }) => {
    const fetch = await load();
    const first = await text(fetch);
    Response.prototype.text = async () => 'spy';
    Response.prototype.clone = () => 'cloned';
    return [first, await text(fetch), (await fetch(url)).clone()];
  };
  await gives(work, ['real', 'spy', 'cloned']);
});

test('fake timers stop nothing', async () => {
  const work = async ({ load, text, url }) => {
    const { install } = (await import('@sinonjs/fake-timers')).default;
    const fetch = await load();
    const clock = install({ toNotFake: ['nextTick'] });
    const seen = [await text(fetch), await text(fetch, url, { method: 'POST', body: 'a' })];
    clock.uninstall();
    return seen;
  };
  await gives(work, ['real', 'real']);
});

test("without Node's private parts, Node makes the call, and client.fetch and fromFetch work", async () => {
  const calls = async ({ load, text, url }) => {
    const { HttpClient, fromFetch, serve } = await import('wirelathe');
    const client = new HttpClient();
    const server = await serve(
      { host: '127.0.0.1', port: 0 },
      fromFetch(() => client.fetch(url)),
    );
    const relayed = await text(await load(), `http://127.0.0.1:${server.port}`);
    const response = await client.fetch(url, { method: 'PUT', body: Buffer.from('a') });
    await server.close();
    return [relayed, response.clone().url === `${url}/`, await response.text()];
  };
  const broken = (fault) => `(tools) => { ${fault}; return (${calls})(tools); }`;
  const knows = (flag) => process.allowedNodeEnvironmentFlags.has(flag);
  const permission = knows('--permission') ? '--permission' : '--experimental-permission';
  const flags = [permission, '--allow-fs-read=*', ...['--allow-net'].filter(knows)];
  for (const [work, options] of [
    [broken("process.getBuiltinModule('inspector').Session = undefined")],
    [broken("Object.defineProperty(process.versions, 'undici', { value: '9.0.0' })")],
    [broken('globalThis.Headers = class extends Headers {}')],
    [calls, { env: { WIRELATHE_PUBLIC_API: '1' } }],
    [calls, { flags }],
  ]) {
    await gives(work, ['real', true, 'real'], /private parts/, options);
  }
});

test('the process ends as under Node: with idle connections or a large unread body, not mid-call', async () => {
  const { url } = await scripted(async ({ target }) => {
    if (target === '/late') await new Promise((resolve) => setTimeout(resolve, 100));
    return reply(
      200,
      target === '/large' ? Buffer.alloc(2 ** 24) : 'real',
      'Keep-Alive: timeout=500',
    );
  });
  const work = async ({ load, text, url }) => {
    const fetch = await load();
    globalThis.kept = await fetch(`${url}/large`, { signal: AbortSignal.timeout(60_000) });
    return [await text(fetch), await text(fetch, `${url}/late`)];
  };
  assert.deepEqual(await inProcess(work, url), { result: ['real', 'real'], reasons: [] });
});

test('it runs in a worker', async () => {
  const work = async ({ url }) => {
    const { Worker } = await import('node:worker_threads');
    const source = `import { parentPort } from 'node:worker_threads'; import { fetch } from 'wirelathe/fetch';
      const response = await fetch('${url}');
      parentPort.postMessage([Object.getPrototypeOf(response) !== Response.prototype, await response.text()]);`;
    return new Promise((resolve) => new Worker(source, { eval: true }).once('message', resolve));
  };
  await gives(work, [true, 'real']);
});

test.run();
