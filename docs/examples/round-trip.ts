// Uploads a file as multipart to our own server, then fetches it back over a bare socket.
// Run it with `npm start -- [FILE]`.

import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { connect, HttpClient, type Progress, serve } from 'wirelathe';

const file = resolve(process.env.INIT_CWD ?? '.', process.argv[2] ?? process.execPath);
const directory = await mkdtemp(join(tmpdir(), 'wirelathe-'));
const copy = join(directory, 'copy');

let stored = '';
const server = await serve({}, async (request, response) => {
  if (request.method === 'GET') return response.sendFile(stored);
  const { fields, files } = await request.form({ directory });
  stored = files[0].path;
  response.send(`stored ${files[0].basename} (${files[0].size} bytes), "${fields.get('note')}"`);
});

try {
  // Up, through the client.
  await using client = new HttpClient();
  const fields = { note: 'there and back again' };
  const reply = await client.postFile(server.url, file, { fields, onProgress: show('send') });
  console.log(`\nThe server ${reply.text()}`);

  // Down, speaking HTTP by hand.
  await using socket = await connect({ host: '127.0.0.1', port: server.port });
  for (const line of ['GET / HTTP/1.1', 'Host: localhost', 'Connection: close', '']) {
    await socket.writeLine(line);
  }
  while (await socket.readLine()); // the head ends with an empty line
  await socket.storeStream(copy, { onProgress: show('receive') });

  const [sent, received] = await Promise.all([sha256(file), sha256(copy)]);
  console.log(`\nSHA-256 sent      ${sent}\nSHA-256 received  ${received}`);
  if (sent !== received) throw new Error('The digests differ');
} catch (error) {
  console.error((error as Error).message);
  process.exitCode = 1;
} finally {
  await server.close();
  await rm(directory, { recursive: true });
}

function show(wanted: Progress['direction']): (progress: Progress) => void {
  return ({ direction, transferred, bytesPerSecond }) => {
    const [size, rate] = [transferred, bytesPerSecond].map((bytes) => (bytes / 1e6).toFixed(1));
    if (direction === wanted) process.stdout.write(`\r${direction}: ${size} MB at ${rate} MB/s  `);
  };
}

async function sha256(path: string): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(path)) hash.update(chunk);
  return hash.digest('hex');
}
