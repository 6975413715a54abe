// The tests that Jest and Vitest both run. `timers` is `jest` or `vi`; `load` gives a fresh package.

const { mkdtempSync, readFileSync, rmSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { runInNewContext } = require('node:vm');

module.exports = ({ test, expect, afterEach, timers, load }) => {
  const cleanups = [];
  afterEach(async () => {
    timers.useRealTimers();
    while (cleanups.length > 0) await cleanups.pop()();
  });

  function folder() {
    const path = mkdtempSync(join(tmpdir(), 'wirelathe-'));
    cleanups.push(() => rmSync(path, { recursive: true }));
    return path;
  }

  async function site(handler, serverOptions, clientOptions) {
    const { HttpClient, serve } = await load();
    const server = await serve({ ...serverOptions }, handler);
    const client = new HttpClient({ baseUrl: server.url, ...clientOptions });
    cleanups.push(() => Promise.all([client.close(), server.close({ graceMs: 0 })]));
    return client;
  }

  async function timing() {
    const client = await site((request, response) => {
      if (request.path === '/') response.send('hello');
    });
    return async () => {
      expect(await client.getText('/')).toBe('hello');
      await expect(client.getText('/silent', { timeoutMs: 50 })).rejects.toMatchObject({
        code: 'TIMEOUT',
      });
      expect(await client.getText('/')).toBe('hello');
    };
  }

  // First, since nothing has loaded the package yet.
  test('fake timers that were on before the package was loaded', async () => {
    timers.useFakeTimers();
    const check = await timing();
    await check();
    timers.useRealTimers();
    await check();
  });

  test('fake timers, during and after', async () => {
    const check = await timing();
    await check();
    timers.useFakeTimers();
    await check();
    timers.advanceTimersByTime(3_600_000);
    await check();
    timers.useRealTimers();
    await check();
  });

  test('each dependency that loads on first use', async () => {
    const { CookieJar, createCertificate } = await load();
    const [file, copy] = [join(folder(), 'x.css'), join(folder(), 'copy')];
    writeFileSync(file, 'a{}');
    const [tls, cookies] = [await createCertificate(), new CookieJar()];
    const client = await site(
      async (request, response) => {
        if (request.method === 'POST') return response.send(await request.text());
        await response.sendFile(file, { headers: { 'Set-Cookie': 'a=1' } });
      },
      { tls },
      { tls: { ca: tls.cert }, cookies },
    );
    const { status, headers, url } = await client.request('/');
    expect([status, headers.get('content-type')]).toEqual([200, 'text/css; charset=utf-8']);
    expect(cookies.headerFor(url)).toBe('a=1');
    await client.downloadFile('/', copy);
    expect(readFileSync(copy, 'utf8')).toBe('a{}');
    const contentType = 'text/plain; charset=shift_jis';
    expect((await client.postData('/', Buffer.from([0x82, 0xa0]), { contentType })).text()).toBe(
      'あ',
    );
  });

  test('byte arrays of any realm', async () => {
    const makers = [
      () => new Uint8Array([104, 105]),
      () => new TextEncoder().encode('hi'),
      () => runInNewContext('new Uint8Array([104, 105])'),
    ];
    for (const make of makers) {
      const client = await site(async (request, response) => {
        response.send(make(), { headers: { 'X-Got': await request.text() } });
      });
      const response = await client.request('/', { body: make(), into: make() });
      expect([response.text(), response.headers.get('x-got')]).toEqual(['hi', 'hi']);
    }
  });

  test('errors of any realm', async () => {
    const { WireError } = await load();
    const missing = join(folder(), 'none');
    const foreign = runInNewContext('new TypeError("foreign")');
    const heard = [];
    const client = await site(
      (request) => {
        if (request.path === '/foreign') throw foreign;
        readFileSync(missing);
      },
      { onError: (error) => heard.push(error) },
    );
    expect((await client.request('/foreign')).status).toBe(500);
    expect((await client.request('/node')).status).toBe(500);
    expect(heard[0]).toBe(foreign);
    expect(heard[1].code).toBe('ENOENT');
    const error = await client.putFile('/', missing).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(WireError);
    expect(error.message).toBe(`Cannot read ${missing}: no such file or directory`);
  });
};
