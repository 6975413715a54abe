// Where the bytes for a path really go: through links, or to a descriptor that is open already.

import fs from 'node:fs';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import { promisify } from 'node:util';
import { Timer } from '../loop/clock.js';
import { keepingAlive } from '../loop/loop.js';
import { systemCode } from '../system-error.js';

/** As in Linux. */
const MAX_LINKS = 40;
const DESCRIPTOR = /^(?:\/dev|(\/proc\/\d+)(?:\/task\/\d+)?)\/fd\/(\d+)$/;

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
        await keepingAlive(new Promise<void>((onTimeout) => new Timer({ onTimeout }).start(1)));
        return { bytesWritten: 0 };
      }),
    close: async () => {},
  };
}
