// `client-transfer.js WAY URL FILE`: one large transfer. Prints its size, time and peak memory.

import { createWriteStream } from 'node:fs';
import { HttpClient } from 'wirelathe/client';

const [way, url, file] = process.argv.slice(2);
const undici = way === 'undici' && (await import('undici'));
const client = new HttpClient({ version: '2', tls: { insecure: true } });

/** Each gives the count of bytes that arrived. @type {Record<string, () => Promise<number>>} */
const WAYS = {
  putFile: async () => (await client.putFile(url, file)).json(),
  downloadFile: () => client.downloadFile(url, file),
  async undici() {
    const sink = createWriteStream(file, { highWaterMark: 4 * 2 ** 20 });
    await undici.stream(url, { method: 'GET' }, () => sink);
    return sink.bytesWritten;
  },
  async stream() {
    let count = 0;
    for await (const chunk of await client.stream(url)) count += chunk.length;
    return count;
  },
};

const started = performance.now();
const bytes = await WAYS[way]();
const seconds = (performance.now() - started) / 1000;
console.log(JSON.stringify({ bytes, seconds, peakBytes: process.resourceUsage().maxRSS * 1024 }));
