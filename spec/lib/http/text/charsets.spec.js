// Every character of every legacy charset, as Chromium reads it.

import { chromium, newPage } from '../../../support/browser.js';
import { assert, suite } from '../../../support/harness.js';
import { reply } from '../../../support/scripted-server.js';
import { pair } from '../../client/support.js';

const test = suite('charsets: Chromium', { needs: [chromium], timeoutMs: 90_000 });
const SINGLE_BYTE = [
  ...[2, 3, 4, 5, 6, 7, 8, '8-i', 10, 13, 14, 15, 16].map((part) => `iso-8859-${part}`),
  ...[874, 1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 1258].map((page) => `windows-${page}`),
  ...['ibm866', 'koi8-r', 'koi8-u', 'macintosh', 'x-mac-cyrillic', 'x-user-defined'],
];
const MULTI_BYTE = ['gbk', 'gb18030', 'big5', 'euc-jp', 'shift_jis', 'euc-kr'];

/** Runs in the page. Gives `[bytes, text]` for each byte, or pair of them, that means something. */
function charactersOf([label, hasPairs]) {
  const decoder = new TextDecoder(label);
  const found = [];
  const add = (...bytes) => {
    const text = decoder.decode(Uint8Array.from(bytes));
    // Chromium gives half a surrogate pair for the four Big5 codes that are two characters.
    if (!text.includes('\ufffd') && text.isWellFormed()) found.push([bytes, text]);
  };
  for (let first = 0; first < 256; first++) {
    // Shift_JIS has no 0x80, though browsers let it through as a control character.
    if (first !== 0x80 || label !== 'shift_jis') add(first);
    if (!hasPairs || decoder.decode(Uint8Array.of(first)) !== '\ufffd') continue;
    for (let second = 0x40; second < 256; second++) add(first, second);
  }
  return JSON.stringify(found);
}

test('a response in any charset has the text that the browser reads', async () => {
  const page = await newPage();
  for (const label of [...SINGLE_BYTE, ...MULTI_BYTE]) {
    const all = JSON.parse(await page.evaluate(charactersOf, [label, MULTI_BYTE.includes(label)]));
    assert.ok(all.length > 200, label);
    const body = Buffer.from(all.flatMap(([bytes]) => bytes));
    const { client } = await pair(reply(200, body, `Content-Type: text/plain; charset=${label}`));
    const got = await client.getText('/');
    const wanted = all.map(([, text]) => text).join('');
    const at = wanted.split('').findIndex((unit, at) => unit !== got[at]);
    assert.equal(got.slice(at, at + 2), wanted.slice(at, at + 2), `${label}, at ${at}`);
    assert.equal(got.length, wanted.length, label);
  }
});

test.run();
