// `upload.js URL FILE`: uploads as multipart, and prints the reply and its own peak memory.

import { HttpClient } from 'wirelathe/client';

const [url, file] = process.argv.slice(2);
const files = (await new HttpClient().postFile(url, file)).json();
console.log(JSON.stringify({ files, peakBytes: process.resourceUsage().maxRSS * 1024 }));
