// Maps a request's path to a place under the root, and never to one outside it.

import fs from 'node:fs';
import { isAbsolute, join, relative, sep } from 'node:path';
import { fileError, systemCode } from '../../io/system-error.js';
import { Refusal } from './refusal.js';

const ABSENT = /^(ENOENT|ENOTDIR|ELOOP|ENAMETOOLONG)$/;
/** Windows reads these as streams, devices or other names for the same file. */
const WINDOWS_ALIAS = /[:<>"|?*]|[. ]$|~\d|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i;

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

/** The decoded names in a request's path. They may be anything: `locate` checks them. */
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

/** The real path of what `names` lead to, unless it is absent, not allowed or outside `root`. */
export async function locate(
  root: string,
  names: string[],
  isAllowed = isOpen,
): Promise<string | undefined> {
  if (!isAllowed(names)) return undefined;
  const path = join(root, ...names);
  try {
    const real = await fs.promises.realpath(path);
    if (real === path) return real;
    // The root is looked up each time, since deployments swap the link that it is.
    const within = relative(await fs.promises.realpath(root), real);
    const isInside = within === '' || (!isAbsolute(within) && isAllowed(within.split(sep)));
    return isInside ? real : undefined;
  } catch (error) {
    if (isAbsent(error)) return undefined;
    throw fileError(error, 'find', path);
  }
}

/** As `fs.lstat`; undefined if there is nothing at `path`. */
export async function statsOf(path: string): Promise<fs.Stats | undefined> {
  try {
    return await fs.promises.lstat(path);
  } catch (error) {
    if (isAbsent(error)) return undefined;
    throw fileError(error, 'find', path);
  }
}
