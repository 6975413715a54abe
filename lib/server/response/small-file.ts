// Reads a small file without leaving the loop. From the page cache that takes microseconds, and
// two trips to the thread pool take several times as long (bench/cases/server.js, sendFile).

import fs, { type Stats } from 'node:fs';
import type { FileSource } from '../../io/files/source.js';
import { now } from '../../io/loop/clock.js';

const MAX_BYTES = 64 * 1024;
/** A read that takes this long has waited for a disk or a network. */
const SLOW_MS = 1;
/** After one, the pool takes over for this many times as long: waiting costs the loop 2% at most. */
const REST_FACTOR = 50;
// Without O_NONBLOCK, opening a FIFO would wait for a writer.
const FLAGS = fs.constants.O_RDONLY | (fs.constants.O_NONBLOCK ?? 0);

export interface SmallFile {
  stats: Stats;
  isGenerated?: boolean;
  /** Valid until the next file is read. */
  bytes: Buffer;
}

let scratch: Buffer | undefined;
let restUntil = 0;

/** Undefined unless all went plainly. FileSource then reads the file, or says what is wrong. */
export function readSmallFile(path: string): SmallFile | undefined {
  const startedAt = now();
  if (startedAt < restUntil) return undefined;
  let fd = -1;
  try {
    fd = fs.openSync(path, FLAGS);
    const stats = fs.fstatSync(fd);
    const { size } = stats;
    // A size of 0 may be untrue, as under /proc.
    if (!stats.isFile() || size === 0 || size > MAX_BYTES) return undefined;
    scratch ??= Buffer.alloc(MAX_BYTES);
    if (fs.readSync(fd, scratch, 0, size, 0) < size) return undefined;
    return { stats, bytes: scratch.subarray(0, size) };
  } catch {
    return undefined;
  } finally {
    if (fd >= 0) fs.closeSync(fd);
    const tookMs = now() - startedAt;
    if (tookMs > SLOW_MS) restUntil = startedAt + tookMs * REST_FACTOR;
  }
}

/** The same through the thread pool, for a file that is open. */
export async function readSmallSource(source: FileSource): Promise<SmallFile | undefined> {
  const { stats, isGenerated } = source;
  if (stats.size > MAX_BYTES) return undefined;
  const bytes = await source.read(Buffer.allocUnsafe(stats.size), 0);
  return bytes.length < stats.size ? undefined : { stats, isGenerated, bytes };
}
