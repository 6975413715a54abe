// What the server's specs share.

import { once } from 'node:events';
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { serve, serveFiles } from 'wirelathe/server';
import { defer, sleep, tempDir, until } from '../../support/harness.js';
import { rawClient } from '../../support/raw-client.js';

export const MiB = 2 ** 20;
export const CHUNKED = { 'Transfer-Encoding': 'chunked' };
export const MULTIPART = { 'Content-Type': 'multipart/form-data; boundary=B' };

/** A server for the length of one test. `errors` holds what `onError` has heard. */
export async function startServer(handler, options = {}) {
  const errors = [];
  const server = await serve({ onError: (error) => errors.push(error), ...options }, handler);
  defer(() => server.close({ graceMs: 0 }));
  return Object.assign(server, { errors });
}

/** A server, and a raw client that is connected to it. */
export async function connected(handler, options) {
  const server = await startServer(handler, options);
  return { server, errors: server.errors, client: await rawClient(server) };
}

/** Like `connected`, for `serveFiles` on a new folder. Names in `files` may hold folders. */
export async function servedFolder(files, options, serverOptions) {
  const root = join(tempDir(), 'root');
  mkdirSync(root);
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), content);
  }
  return { root, ...(await connected(serveFiles(root, options), serverOptions)) };
}

export function fileWith(content, name = 'file') {
  const path = join(tempDir(), name);
  writeFileSync(path, content);
  return path;
}

export const namesIn = (folder) => readdirSync(folder).sort();
export const codesOf = (errors) => errors.map(({ code }) => code);
export const utf8 = (text) => Buffer.from(text).toString('latin1');
export const hello = (_request, response) => response.send('hello');
export const echo = async (request, response) => response.send(await request.bytes());
export const aborted = (signal) => signal.aborted || once(signal, 'abort');

/** A list that gains the message of each warning, for the length of one test. */
export function warningsHeard() {
  const messages = [];
  const listener = ({ message }) => messages.push(message);
  process.on('warning', listener);
  defer(() => process.off('warning', listener));
  return messages;
}

/** A chunked body of these pieces. */
export function chunks(...pieces) {
  return `${pieces.map((piece) => `${piece.length.toString(16)}\r\n${piece}\r\n`).join('')}0\r\n\r\n`;
}

/** A body for MULTIPART, from `[name, content, filename?, further field lines?]`. */
export function multipart(...parts) {
  const texts = parts.map(([name, content, filename, lines = '']) => {
    const file = filename === undefined ? '' : `; filename="${filename}"`;
    return `--B\r\nContent-Disposition: form-data; name="${name}"${file}\r\n${lines}\r\n${content}\r\n`;
  });
  return `${texts.join('')}--B--\r\n`;
}

/** Waits until `measure` has stopped changing, and gives its value. */
export async function settled(measure) {
  let value;
  await until(async () => {
    value = measure();
    await sleep(100);
    return value === measure();
  });
  return value;
}

/** Writes `piece` up to `times` times, as fast as the server reads. `sent` counts the bytes. */
export function flood({ socket }, piece, times) {
  const progress = { sent: 0 };
  const next = (error) => {
    if (error || progress.sent === times * piece.length) return;
    progress.sent += piece.length;
    socket.write(piece, next);
  };
  next();
  return progress;
}
