import { once } from 'node:events';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { CookieJar } from 'wirelathe/client';
import { limited, linux } from '../../../support/faults.js';
import { assert, defer, fails, program, suite, tempDir } from '../../../support/harness.js';
import { run } from '../../../support/programs.js';
import { isWindows } from '../../../support/windows.js';

const test = suite('cookies.txt');
const curl = program('curl');

// As the first release saved it. Users keep these files: never change this one, only add others.
const FORMAT_1 = readFileSync(new URL('../fixtures/cookies-format-1.txt', import.meta.url), 'utf8');
const lasting = { expires: new Date('2100-01-01'), session: false };
const plain = { hostOnly: true, path: '/', secure: false, httpOnly: false };
const COOKIES = [
  {
    ...plain,
    ...lasting,
    name: 'site',
    value: 'voil\xc3\xa0',
    domain: 'example.com',
    hostOnly: false,
  },
  {
    ...plain,
    ...lasting,
    name: 'login',
    value: '"a b"',
    domain: 'www.example.com',
    path: '/app',
    secure: true,
    httpOnly: true,
  },
  { ...plain, name: 'empty', value: '', domain: '::1', expires: undefined, session: true },
];

function fileOf(content) {
  const file = join(tempDir(), 'cookies.txt');
  writeFileSync(file, content);
  return file;
}

const windows = `\ufeff${FORMAT_1.replaceAll('\n', '\r\n')}`;
const savings = {
  'as we write it': FORMAT_1,
  'with a byte-order mark and CRLF': windows,
  'with a mark straight before a cookie': `\ufeff${FORMAT_1.replace(/.*\n/, '')}`,
  'in UTF-16LE': Buffer.from(windows, 'utf16le'),
  'in UTF-16BE': Buffer.from(windows, 'utf16le').swap16(),
  'in UTF-16 without a mark': Buffer.from(FORMAT_1, 'utf16le'),
  'with CR alone': FORMAT_1.replaceAll('\n', '\r'),
  'with trimmed lines and no last newline': FORMAT_1.trimEnd(),
  'with blank lines and trailing blanks': FORMAT_1.replaceAll('\n', ' \t\n \n'),
  'as wget and Python write it': FORMAT_1.replace('www.example.com', 'www.example.com:8443')
    .replace('::1', '[::1]:80')
    .replace('\t0\t', '\t\t'),
};
for (const [name, content] of Object.entries(savings)) {
  test(`loads ${name}`, async () => {
    assert.deepEqual([...(await CookieJar.load(fileOf(content)))], COOKIES);
  });
}

test('saves format 1 for its owner alone, with session cookies only if asked', async () => {
  const file = fileOf(FORMAT_1);
  const jar = await CookieJar.load(file);
  await jar.save(file, { session: true });
  assert.equal(readFileSync(file, 'utf8'), FORMAT_1);
  assert.equal(statSync(file).mode & 0o777, isWindows ? 0o666 : 0o600);
  await jar.save(file);
  assert.deepEqual([...(await CookieJar.load(file))], COOKIES.slice(0, 2));
});

test('drops expired cookies, and none for being many', async () => {
  const lines = Array.from({ length: 10_001 }, (_, n) => `a.test\tFALSE\t/\tFALSE\t0\tc${n}\t1\n`);
  const jar = await CookieJar.load(fileOf(`a.test\tFALSE\t/\tFALSE\t1\told\t1\n${lines.join('')}`));
  assert.equal([...jar].length, 10_001);
  assert.equal(jar.get('old'), undefined);
});

const faults = [
  ['a.test FALSE / FALSE 0 a secret', /7 fields separated by tabs, and has 1/],
  ['a.test\tyes\t/\tFALSE\t0\ta\tsecret', /TRUE or FALSE/],
  ['a.test\tFALSE\t/\tFALSE\t4.1E+09\ta\tsecret', /time in seconds/],
  ['a.test\tFALSE\tx\tFALSE\t0\ta\tsecret', /path/],
  ['[[::1]\tFALSE\t/\tFALSE\t0\ta\tsecret', /domain/],
  ['.\tFALSE\t/\tFALSE\t0\ta\tsecret', /domain/],
  ['a.test\tFALSE\t/\tFALSE\t0\ta\tsecret\0', /forbidden character/],
  ['a.test\tFALSE\t/\tFALSE\t-1\ta\tsecret', /time in seconds/],
  ['a.test\tFALSE\t/\tFALSE\t0\t\tsecret', /name is empty/],
];
test('skips and lists each line that it cannot read, without quoting it', async () => {
  for (const [bad, cause] of faults) {
    const jar = await CookieJar.load(fileOf(windows.replace(/^.*\r\n(.*\r\n)/, `\n$1\n${bad}\n`)));
    assert.deepEqual([...jar], COOKIES);
    const [{ line, reason }, ...others] = jar.skipped;
    assert.deepEqual([line, others], [4, []]);
    assert.match(reason, cause);
    assert.doesNotMatch(reason, /secret/);
  }
  const onlyBad = await CookieJar.load(fileOf(faults.at(-1)[0]));
  assert.equal(onlyBad.skipped.length, 1);
});

test('refuses a file of another kind', async () => {
  const others = [
    '[{"name":"a","value":"secret"}]',
    'a=secret; b=2',
    FORMAT_1.replaceAll('\t', ' '),
    '#LWP-Cookies-2.0\nSet-Cookie3: a=secret',
    'a\tb\tc\td\te\tf\tsecret',
  ];
  for (const content of others) {
    const error = await fails(
      CookieJar.load(fileOf(content)),
      'DECODE',
      /line \d .*not a cookies.txt/,
    );
    assert.doesNotMatch(error.message, /secret/);
  }
  await fails(CookieJar.load(join(tempDir(), 'none')), 'FILE', /no such file/);
});

test('a line for a public suffix reaches no site under it', async () => {
  const domains = ['co.uk', 'com', 'github.io', 'localhost', 'shop.co.uk'];
  const lines = domains.map((domain) => `.${domain}\tTRUE\t/\tFALSE\t0\t${domain}\t1\n`);
  const jar = await CookieJar.load(fileOf(lines.join('')));
  const hosts = ['a.co.uk', 'a.com', 'a.github.io', 'localhost', 'www.shop.co.uk'];
  assert.deepEqual(
    hosts.map((host) => jar.headerFor(`http://${host}/`)),
    ['', '', '', 'localhost=1', 'shop.co.uk=1'],
  );
});

test('a save on a full disk leaves the old file', { needs: [linux] }, async () => {
  const file = fileOf(FORMAT_1);
  const source = `
    import { CookieJar } from 'wirelathe/client';
    const jar = new CookieJar();
    jar.store('http://localhost/', 'a='.padEnd(2000, 'x') + '; Max-Age=99');
    console.log(JSON.stringify(await jar.save(process.argv[1]).catch((error) => error.code)));`;
  assert.equal(await limited(source, { fileBytes: 1000, args: [file] }), 'FILE');
  assert.equal(readFileSync(file, 'utf8'), FORMAT_1);
  assert.deepEqual(readdirSync(join(file, '..')), ['cookies.txt']);
});

test('curl reads our file, and we read its own', { needs: [curl] }, async () => {
  const setCookie = ['a=1; Max-Age=999', 'b=2; HttpOnly', 'c=; Path=/x', 'd=4; Path=/other'];
  const server = http.createServer((request, response) => {
    response.setHeader('Set-Cookie', setCookie).end(request.headers.cookie);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(() => server.close());
  const url = `http://127.0.0.1:${server.address().port}/x`;
  const file = fileOf('');
  const sorted = (header) => header.split('; ').sort();

  await run(curl.path, ['-sS', '-c', file, url]);
  const theirs = await CookieJar.load(file);
  assert.deepEqual(sorted(theirs.headerFor(url)), ['a=1', 'b=2', 'c=']);
  assert.equal(theirs.get('b').httpOnly, true);

  const ours = new CookieJar();
  ours.store(url, setCookie);
  await ours.save(file, { session: true });
  const { stdout } = await run(curl.path, ['-sS', '-b', file, url]);
  assert.deepEqual(sorted(stdout), ['a=1', 'b=2', 'c=']);
});

test.run();
