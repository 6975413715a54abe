// `form-server.js KIND FOLDER`: stores the file of each multipart upload in FOLDER, and answers
// with its path. Prints its port.

import { randomUUID } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';

const [kind, directory] = process.argv.slice(2);

/** @returns {Promise<number>} */
async function wirelathe() {
  const { serve } = await import('wirelathe/server');
  const server = await serve({}, async (request, response) => {
    response.send((await request.form({ directory })).files[0].path);
  });
  return server.port;
}

/**
 * @param {{ highWaterMark?: number }} tuning
 * @returns {Promise<number>}
 */
async function withBusboy(tuning) {
  const { createServer } = await import('node:http');
  const { default: busboy } = await import('busboy');
  const server = createServer(tuning, (request, response) => {
    const parser = busboy({ headers: request.headers, ...tuning, fileHwm: tuning.highWaterMark });
    parser.on('file', async (_name, file) => {
      const path = join(directory, randomUUID());
      await pipeline(file, createWriteStream(path, tuning));
      response.end(path);
    });
    request.pipe(parser);
  });
  await new Promise((listening) => server.listen(0, '127.0.0.1', listening));
  return server.address().port;
}

const SERVERS = {
  wirelathe,
  busboy: () => withBusboy({}),
  tuned: () => withBusboy({ highWaterMark: 2 ** 20 }),
};
console.log(await SERVERS[kind]());
