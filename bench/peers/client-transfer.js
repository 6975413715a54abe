// `client-transfer.js URL FILE`: one large download. Prints its size, time and peak memory.

import { HttpClient } from 'wirelathe/client';

const [url, file] = process.argv.slice(2);
const client = new HttpClient({ version: '2', tls: { insecure: true } });

const started = performance.now();
const bytes = await client.downloadFile(url, file);
const seconds = (performance.now() - started) / 1000;
console.log(JSON.stringify({ bytes, seconds, peakBytes: process.resourceUsage().maxRSS * 1024 }));
