// Where the bytes for a path really go: through links, to a device, to a descriptor that is open
// already, or in place of another file.

import fs from 'node:fs';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import { promisify } from 'node:util';
import { now } from '../loop/clock.js';
import { delay } from '../loop/delay.js';
import { systemCode } from '../system-error.js';

/** As in Linux. */
const MAX_LINKS = 40;
const DESCRIPTOR = /^(?:\/dev|(\/proc\/\d+)(?:\/task\/\d+)?)\/fd\/(\d+)$/;
/** Windows' /dev/null. */
export const NUL = '\\\\.\\nul';
const RENAME_PATIENCE_MS = 5000;
const LONGEST_PAUSE_MS = 100;

/** As much of a FileHandle as writing needs. */
export interface Output {
  write(
    block: Buffer,
    at: number,
    length: number,
    position: number | null,
  ): Promise<{ bytesWritten: number }>;
  close(): Promise<void>;
}

export interface Destination {
  /** The end of the links, which need not exist yet. */
  path: string;
  /** What is there now. */
  stats: fs.Stats | undefined;
  /** Whether the path names a descriptor, as /dev/stdout does. */
  isDescriptor: boolean;
}

/** On Windows, NUL in any folder is the device. Node would make a plain file of that name. */
export function isNul(path: string): boolean {
  return process.platform === 'win32' && /(^|[\\/])nul:?$/i.test(path);
}

export async function destinationOf(file: string): Promise<Destination> {
  // The system follows the links first, so that its rules on whose links to trust apply.
  const stats = await fs.promises.stat(file).catch((error) => {
    if (systemCode(error) !== 'ENOENT') throw error;
    return undefined;
  });
  // Not `realpath` alone, which fails on a dangling link and looks through a descriptor.
  for (let next = file, links = 0; links <= MAX_LINKS; links++) {
    const folder = await fs.promises.realpath(dirname(next));
    const path = join(folder, basename(next), next.endsWith('/') ? '/' : '');
    const isDescriptor = DESCRIPTOR.test(path);
    const target = isDescriptor ? '' : await fs.promises.readlink(path).catch(() => '');
    if (target === '') return { path, stats, isDescriptor };
    next = isAbsolute(target) ? target : folder + sep + target;
  }
  throw new Error('too many symbolic links');
}

/** Writes on from where the descriptor stands, and leaves it open. */
export async function openDescriptor({ path, stats }: Destination): Promise<Output> {
  const [, owner, number] = DESCRIPTOR.exec(path) ?? [];
  const isOurs = owner === undefined || owner === (await fs.promises.realpath('/proc/self'));
  // Opened again, a pipe or a terminal waits when it is full. But a file would lose its place,
  // and a socket cannot be opened.
  if (!isOurs || !(stats?.isFile() || stats?.isSocket())) return fs.promises.open(path, 'a');
  const write = promisify(fs.write);
  return {
    write: (block, at, length) =>
      write(Number(number), block, at, length, null).catch(async (error) => {
        if (systemCode(error) !== 'EAGAIN') throw error;
        await delay(1);
        return { bytesWritten: 0 };
      }),
    close: async () => {},
  };
}

/** Renames `from`, in place of any file at `to`. */
export async function moveOver(from: string, to: string): Promise<void> {
  const giveUpAt = now() + RENAME_PATIENCE_MS;
  for (let pauseMs = 1; ; pauseMs = Math.min(2 * pauseMs, LONGEST_PAUSE_MS)) {
    try {
      return await fs.promises.rename(from, to);
    } catch (error) {
      const code = systemCode(error);
      if (process.platform !== 'win32') {
        if (code === 'EBUSY') break;
        throw error;
      }
      // Windows refuses while either file is open, as for a reader or a virus scanner.
      if (!/^E(PERM|ACCES|BUSY)$/.test(code) || now() >= giveUpAt) throw error;
    }
    await delay(pauseMs);
  }
  // A file that is itself a mount, as containers are given them, can only be overwritten.
  await fs.promises.writeFile(to, fs.createReadStream(from));
  await fs.promises.unlink(from);
}
