// What every benchmarked server does, and how it is told: `server-NAME.js ROUTE [FILE | TLS_FOLDER]`.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';

export const HELLO = 'Hello, world!';
export const TEXT = 'text/plain; charset=utf-8';
export const [route, argument] = process.argv.slice(2);

/** @returns {{ cert: string, key: string } | undefined} */
export function tlsPair() {
  /** @param {string} name */
  const read = (name) => readFileSync(join(argument, `${name}.pem`), 'utf8');
  return route === 'tls' ? { cert: read('cert'), key: read('key') } : undefined;
}
