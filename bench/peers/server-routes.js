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

/**
 * The API row's work. It is async, as a handler that asks a database is.
 * @param {URLSearchParams} query
 * @param {string} authorization
 * @param {string} requestId
 * @returns {Promise<{ value: object, headers: Record<string, string> }>}
 */
export async function answerApi(query, authorization, requestId) {
  return {
    value: {
      user: query.get('user'),
      limit: Number(query.get('limit')),
      signedIn: authorization.startsWith('Bearer '),
      orders: [1001, 1002, 1003],
      next: null,
    },
    headers: {
      'Content-Type': 'application/json',
      'Cache-Control': 'private, no-cache',
      'Access-Control-Allow-Origin': '*',
      Vary: 'Authorization',
      'X-Request-Id': requestId,
    },
  };
}

/**
 * The query of a target or a URL, found without the cost of `new URL`.
 * @param {string} url
 */
export function queryOf(url) {
  return new URLSearchParams(url.slice(url.indexOf('?') + 1));
}
