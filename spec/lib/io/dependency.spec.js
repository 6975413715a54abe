import { limited, linux } from '../../support/faults.js';
import { assert, suite } from '../../support/harness.js';

const test = suite('dependencies', { needs: [linux] });

test('one that is first used with no descriptor left fails clearly, and works afterwards', async () => {
  const source = `
    import { closeSync, openSync } from 'node:fs';
    import { PassThrough } from 'node:stream';
    import { CookieJar, Form, Socket } from 'wirelathe';
    const uses = [
      () => new CookieJar().store('http://localhost/', 'a=1'),
      () => Socket.from(new PassThrough(), { encoding: '932' }),
      () => new Form({ boundary: 'edge' }).data('a', '', { filename: 'a.css' }).toBuffer(),
    ];
    const tryAll = () => Promise.all(uses.map(async (use) => use()).map((done) =>
      done.then(() => 'ok', ({ code, message }) => code + ' ' + message.split(': ')[1])));
    const hoard = [];
    try {
      while (hoard.length < 300) hoard.push(openSync('/dev/null'));
    } catch {}
    const starved = await tryAll();
    for (const fd of hoard) closeSync(fd);
    console.log(JSON.stringify([starved, await tryAll()]));`;
  assert.deepEqual(await limited(source, { openFiles: 256 }), [
    Array(3).fill('FILE too many open files'),
    Array(3).fill('ok'),
  ]);
});

test('none is loaded before its first use, and loading leaves no global behind', async () => {
  const source = `
    import { createRequire } from 'node:module';
    import { CookieJar } from 'wirelathe';
    const files = () => Object.keys(createRequire(import.meta.url).cache).join();
    const loaded = () => [...new Set(files().match(/iconv-lite|mime|node-forge|tough-cookie/g))];
    const before = loaded();
    new CookieJar().store('http://localhost/', 'a=1');
    console.log(JSON.stringify([before, loaded(), 'require' in globalThis]));`;
  assert.deepEqual(await limited(source), [[], ['tough-cookie'], false]);
});

test.run();
