// Maps a request's path to a place under the root, and leaves it only by a link that may be followed.

import fs from 'node:fs';
import { isAbsolute, join, relative, sep } from 'node:path';
import { fileError, systemCode } from '../../io/system-error.js';
import { Refusal } from './refusal.js';

const ABSENT = /^(ENOENT|ENOTDIR|ELOOP|ENAMETOOLONG)$/;
/** Windows reads these as streams, devices or other names for the same file. */
const WINDOWS_ALIAS = /[:<>"|?*]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i;
/** The shape of an 8.3 alias, which a file's own name may have too. */
const SHORT_NAME = /^(?=[^.]*~)[^.]{1,8}(\.[^.]{1,3})?$/;

/** Whether `name` is one step down, to something that is not hidden. */
export function isPlainName(name: string): boolean {
  if (process.platform === 'win32' && WINDOWS_ALIAS.test(name)) return false;
  return name !== '' && !/^\.|[/\\\0]/.test(name);
}

/** Whether uploads may go to what `names` lead to, and listings show it. */
function isOpen(names: string[]): boolean {
  return names.every(isPlainName);
}

/** The one dot-folder that is meant to be read (RFC 8615). */
export function isReadable(names: string[]): boolean {
  return isOpen(names[0] === '.well-known' ? names.slice(1) : names);
}

/** The decoded names in a request's path. They may be anything: `Root` checks them. */
export function namesOf(path: string): string[] {
  try {
    return path.split('/').filter(Boolean).map(decodeURIComponent);
  } catch {
    throw new Refusal(400, 'The path is not percent-encoded UTF-8');
  }
}

/** The path of a URL for these names. */
export function hrefOf(names: string[]): string {
  return names.map((name) => `/${encodeURIComponent(name)}`).join('');
}

export function isAbsent(error: unknown): boolean {
  return ABSENT.test(systemCode(error));
}

/** The folder that is served. Its methods give a path to open, or undefined if there is none to use. */
export class Root {
  constructor(
    private readonly path: string,
    private readonly followsLinks: boolean,
  ) {}

  readable(names: string[]): Promise<string | undefined> {
    return this.#locate(names, isReadable, this.followsLinks);
  }

  listable(names: string[]): Promise<string | undefined> {
    return this.#locate(names, isOpen, this.followsLinks);
  }

  /** No link takes an upload out of the root. */
  writable(names: string[]): Promise<string | undefined> {
    return this.#locate(names, isOpen, false);
  }

  async #locate(
    names: string[],
    isAllowed: (names: string[]) => boolean,
    mayLeave: boolean,
  ): Promise<string | undefined> {
    if (!isAllowed(names)) return undefined;
    const path = join(this.path, ...names);
    try {
      if (await hasShortAlias(this.path, names)) return undefined;
      // The links stay in it: what they lead to now is removed when a ConfigMap is updated.
      if (mayLeave) return (await statsOf(path)) && path;
      let real = await fs.promises.realpath(path);
      if (real === path) return real;
      // The root is looked up each time, since deployments swap the link that it is, even just now.
      const root = await fs.promises.realpath(this.path);
      const underRoot = join(root, ...names);
      if (real !== underRoot) real = await fs.promises.realpath(underRoot);
      const within = relative(root, real);
      const isInside = within === '' || (!isAbsolute(within) && isAllowed(within.split(sep)));
      return isInside ? real : undefined;
    } catch (error) {
      if (isAbsent(error)) return undefined;
      throw fileError(error, 'find', path);
    }
  }
}

/** Whether the way has an 8.3 alias in it, such as GIT~1 for .git, or such a name that is absent. */
export async function hasShortAlias(folder: string, names: string[]): Promise<boolean> {
  if (process.platform !== 'win32') return false;
  for (const [at, name] of names.entries()) {
    if (!SHORT_NAME.test(name)) continue;
    const listed = await fs.promises.readdir(join(folder, ...names.slice(0, at)));
    if (!listed.some((own) => own.toLowerCase() === name.toLowerCase())) return true;
  }
  return false;
}

/** Undefined if there is nothing at `path`. */
export async function statsOf(
  path: string,
  call: 'stat' | 'lstat' = 'stat',
): Promise<fs.Stats | undefined> {
  try {
    return await fs.promises[call](path);
  } catch (error) {
    if (isAbsent(error)) return undefined;
    throw fileError(error, 'find', path);
  }
}
