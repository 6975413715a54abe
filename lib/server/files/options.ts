// What a caller can ask of `serveFiles`, and how that becomes its settings.

import { resolve } from 'node:path';
import { invalidArgument } from '../../../parser/errors.js';
import { fieldLine } from '../../../parser/http/serialize.js';
import { countOption, wrongValue } from '../../../parser/values.js';
import { optionChecker } from '../../io/arguments.js';
import type { NamedLimit } from '../request/content.js';
import type { ServerRequest } from '../request/request.js';
import { type Credentials, passwordGuard } from './guards.js';
import { isReadable, namesOf, Root } from './locate.js';

/** Options of `serveFiles`. */
export interface ServeFilesOptions {
  /** Takes PUT and multipart POST. Pages under the root are then sandboxed, and run no script. */
  uploads?: boolean;
  /** Lists a folder that has no index.html. */
  listing?: boolean;
  /** Asks every request for this user name and password. */
  auth?: Credentials;
  /** The host names to answer to, besides addresses and localhost. By default, any. */
  hosts?: string[];
  /** Sent with each file; `false` for none. 'no-cache' by default: browsers ask before each use. */
  cacheControl?: string | false;
  /** Serves the root under this path, such as '/uploads'. Any other path gets 404. */
  prefix?: string;
  /** A file under the root, such as 'index.html'. It is sent when a GET for HTML finds no file. */
  fallback?: string;
  /** Sends a.js.br, a.js.zst or a.js.gz for a.js, to a client that accepts that coding. */
  precompressed?: boolean;
  /** Reads through any symbolic link, wherever it leads. Uploads still stay under the root. */
  followLinks?: boolean;
  /** The size of an upload's body, in place of the server's `maxBodyBytes`. */
  maxUploadBytes?: number;
}

const checkOptions = optionChecker<ServeFilesOptions>('serveFiles', {
  uploads: true,
  listing: true,
  auth: true,
  hosts: true,
  cacheControl: true,
  prefix: true,
  fallback: true,
  precompressed: true,
  followLinks: true,
  maxUploadBytes: true,
});

/** The options, checked. Each path is a list of names. */
export interface Site {
  readonly root: Root;
  readonly prefix: string[];
  readonly fallback: string[] | undefined;
  readonly takesUploads: boolean;
  readonly uploadLimit: NamedLimit;
  readonly lists: boolean;
  readonly isPrecompressed: boolean;
  readonly cacheControl: string | undefined;
  readonly hosts: string[] | undefined;
  readonly checkPassword: ((request: ServerRequest) => void) | undefined;
}

export function siteOf(root: string, options: ServeFilesOptions): Site {
  checkOptions(options);
  const { auth, hosts, prefix = '', fallback, maxUploadBytes, cacheControl = 'no-cache' } = options;
  if (typeof root !== 'string' || root === '') throw invalidArgument('root must be a path');
  if (hosts && !(Array.isArray(hosts) && hosts.every((name) => typeof name === 'string'))) {
    throw invalidArgument('hosts must be a list of names');
  }
  if (cacheControl !== false) {
    if (typeof cacheControl !== 'string') {
      throw wrongValue('cacheControl', "text such as 'max-age=60', or false", cacheControl);
    }
    fieldLine('Cache-Control', cacheControl);
  }
  countOption('maxUploadBytes', maxUploadBytes, Infinity);
  return {
    root: new Root(resolve(root), switchOf(options, 'followLinks')),
    prefix: prefixOf(prefix),
    fallback: fallback === undefined ? undefined : fallbackOf(fallback),
    takesUploads: options.uploads === true,
    uploadLimit: { maxBytes: maxUploadBytes, limitName: 'maxUploadBytes' },
    lists: options.listing === true,
    isPrecompressed: switchOf(options, 'precompressed'),
    cacheControl: cacheControl || undefined,
    hosts: hosts?.map((name) => name.toLowerCase()),
    checkPassword: auth === undefined ? undefined : passwordGuard(auth),
  };
}

function switchOf(options: ServeFilesOptions, name: 'followLinks' | 'precompressed'): boolean {
  const { [name]: value = false } = options;
  if (typeof value !== 'boolean') throw wrongValue(name, 'true or false', value);
  return value;
}

function prefixOf(prefix: string): string[] {
  try {
    const names = namesOf(prefix);
    if (/^(\/[^?#]*)?$/.test(prefix) && !names.some((name) => /^\.\.?$/.test(name))) return names;
  } catch {}
  throw wrongValue('prefix', "the path of a URL, such as '/uploads'", prefix);
}

function fallbackOf(fallback: string): string[] {
  const names = typeof fallback === 'string' ? fallback.replace(/^\.?\//, '').split('/') : [''];
  if (isReadable(names)) return names;
  throw wrongValue(
    'fallback',
    "a file under the root that is not hidden, such as 'index.html'",
    fallback,
  );
}
