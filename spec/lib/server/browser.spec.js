// serveFiles in a real browser. SCREENSHOT=page.png keeps a picture of the listing.

import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { chromium, newPage } from '../../support/browser.js';
import { assert, suite } from '../../support/harness.js';
import { namesIn, servedFolder, startServer } from './support.js';

const test = suite('server: Chromium', { needs: [chromium], timeoutMs: 90_000 });
const OPTIONS = { uploads: true, listing: true };

/** Submits the page's form with these files, and gives the status of the answer. */
async function upload(page, files) {
  const entries = Object.entries(files);
  await page.setInputFiles(
    'input[type=file]',
    entries.map(([name, content]) => ({ name, mimeType: 'a/b', buffer: Buffer.from(content) })),
  );
  const [response] = await Promise.all([page.waitForNavigation(), page.click('button')]);
  return response.status();
}

test('files with odd names go up, are listed as text, and come back the same', async () => {
  const { server, errors } = await servedFolder(
    { 'docs/old/a': '', 'docs/notes.txt': 'n' },
    OPTIONS,
  );
  const files = {
    '"quoted" it\'s.bin': randomBytes(2_500_000),
    '<img src=x onerror=alert(1)>.bin': randomBytes(300),
    'two  spaces & 100% #1.bin': randomBytes(70_000),
    'żółć éß Привет.bin': randomBytes(1),
  };
  const page = await newPage();
  await page.goto(server.url);
  await page.click('text=docs/');
  assert.equal(await upload(page, files), 201);
  assert.equal(await page.textContent('[role=status]'), 'Uploaded 4 files.');
  if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT });
  const listed = await page.locator('td a').allTextContents();
  assert.deepEqual(listed.toSorted(), ['../', 'old/', 'notes.txt', ...Object.keys(files)].sort());
  assert.match(await page.textContent('table'), /2\.4 MiB\d{4}-\d\d-\d\d/);
  for (const [name, content] of Object.entries(files)) {
    const link = page.locator('td a').nth(listed.indexOf(name));
    const [download] = await Promise.all([page.waitForEvent('download'), link.click()]);
    assert.ok(readFileSync(await download.path()).equals(content), name);
  }
  assert.deepEqual(errors, []);
});

test("another site's page cannot upload, nor can a rebound name", async () => {
  const open = await servedFolder({}, OPTIONS);
  const named = await servedFolder({}, { ...OPTIONS, hosts: ['files.test'] });
  const namedUrl = `http://files.test:${named.server.port}`;
  const other = await startServer(({ query }, response) => {
    const form = `<form method=post enctype=multipart/form-data action="${query.get('to')}">`;
    response.send(`${form}<input type=file name=f><button>Go</button>`, {
      contentType: 'text/html',
    });
  });
  const page = await newPage();
  for (const from of [other.url, `http://other.test:${other.port}`]) {
    for (const to of [open.server.url, namedUrl]) {
      await page.goto(`${from}/?to=${to}`);
      assert.equal(await upload(page, { a: 'a' }), 403, `${from} to ${to}`);
    }
  }
  await page.goto(`http://rebound.test:${open.server.port}`);
  assert.equal(await upload(page, { a: 'a' }), 403);
  assert.deepEqual([namesIn(open.root), namesIn(named.root)], [[], []]);
  await page.goto(namedUrl);
  assert.equal(await upload(page, { a: 'a' }), 201);
});

test('uploaded pages are shown, and run no script', async () => {
  const script = '<script>window.hasRun = true</script>';
  const svg = `<svg xmlns="http://www.w3.org/2000/svg">${script}</svg>`;
  const files = { 'a.html': `<p>shown</p>${script}`, 'a.svg': svg, 'a.xml': svg, sniffed: svg };
  const page = await newPage();
  for (const uploads of [false, true]) {
    const { server } = await servedFolder(files, { uploads });
    for (const name of Object.keys(files)) {
      await page.goto(`${server.url}/${name}`);
      const state = await page.evaluate('[window.hasRun === true, window.origin]');
      assert.deepEqual(state, uploads ? [false, 'null'] : [true, server.url], name);
    }
  }
});

test.run();
