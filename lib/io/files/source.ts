// The one way that files are read: a range of a regular file, in chunks.

import fs, { type Stats } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { invalidArgument } from '../../../parser/errors.js';
import { countOption } from '../../../parser/values.js';
import { soon } from '../loop/loop.js';
import { handled, ignore } from '../loop/wait.js';
import { fileError } from '../system-error.js';

const CHUNK_BYTES = 512 * 1024;
/**
 * A large allocation starts 16 bytes into a page, where AMD's Zen 3 copies from the page cache
 * at a quarter of its speed (glibc bug 30994). Reads start this much further in.
 */
const SKEW_BYTES = 48;

/** The most that is read of a file which the kernel makes up: some have no end. */
const MAX_GENERATED_BYTES = 64 * 1024 * 1024;

/** Which bytes of a file. */
export interface FileRange {
  /** Where to start: by default at 0, or at an open handle's position. */
  offset?: number;
  /** At most this many bytes; the end of the file stops it sooner. */
  length?: number;
}

/** Throws INVALID_ARGUMENT unless `file` is a path or a FileHandle. */
export function checkFile(file: string | FileHandle): void {
  if (typeof file === 'string' || typeof file?.fd === 'number') return;
  throw invalidArgument('file must be a path or a FileHandle');
}

/** An open file. Every failure is FILE, with Node's error as its `cause`. Call `close`. */
export class FileSource {
  #fd: number;
  #reading: Promise<unknown> | undefined;
  /** All of a file whose stated size was not its real one. */
  #generated: Buffer | undefined;

  /** Refuses anything but a regular file. */
  static async open(file: string | FileHandle): Promise<FileSource> {
    checkFile(file);
    let fd = -1;
    try {
      if (typeof file === 'string') fd = await openForReading(file);
      // The open has just loaded the inode, so this does not wait for the disk.
      const stats = fs.fstatSync(typeof file === 'string' ? fd : file.fd);
      if (!stats.isFile()) {
        throw Object.assign(new Error('not a regular file'), { code: 'EISDIR' });
      }
      const source = new FileSource(file, fd, stats);
      if (mayBeGenerated(stats)) await source.#measure();
      return source;
    } catch (error) {
      if (fd >= 0) fs.closeSync(fd);
      throw fileError(error, 'read', file);
    }
  }

  private constructor(
    readonly file: string | FileHandle,
    fd: number,
    readonly stats: Stats,
  ) {
    this.#fd = fd;
  }

  /** Whether the kernel makes it up on each read, as under /proc. Its times then say nothing. */
  get isGenerated(): boolean {
    return this.#generated !== undefined;
  }

  /** How many bytes `chunks` will give; unknown from a handle's position, which Node cannot tell. */
  sizeOf(range: FileRange = {}): number | undefined {
    const offset = countOption('offset', range.offset, 0);
    const length = countOption('length', range.length, Infinity);
    if (range.offset === undefined && typeof this.file !== 'string') return undefined;
    return Math.max(0, Math.min(length, this.stats.size - offset));
  }

  /**
   * The bytes of `range`; fails if the file has shrunk. With `reuse`, a chunk is only valid until
   * the next is asked for, and nothing is left for the garbage collector.
   */
  async *chunks(range: FileRange = {}, reuse = false): AsyncGenerator<Buffer, void> {
    const size = this.sizeOf(range);
    let position = size === undefined ? null : (range.offset ?? 0);
    let left = size ?? range.length ?? Infinity;
    const buffers: Buffer[] = [];
    let turn = 0;
    const readNext = (): Promise<Buffer> | undefined => {
      if (left === 0) return undefined;
      const length = Math.min(left, CHUNK_BYTES);
      turn ^= 1;
      if (!reuse || !buffers[turn]) buffers[turn] = Buffer.alloc(SKEW_BYTES + length);
      return handled(this.read(buffers[turn].subarray(SKEW_BYTES, SKEW_BYTES + length), position));
    };
    // The next chunk is read while the consumer sends this one.
    for (let next = readNext(); next; ) {
      const chunk = await next;
      if (chunk.length === 0) {
        if (size === undefined) return;
        throw this.shrunk();
      }
      left -= chunk.length;
      if (position !== null) position += chunk.length;
      next = readNext();
      yield chunk;
    }
  }

  /** One read, at `position` or else where the handle stands. Gives the filled part of `target`. */
  read(target: Buffer, position: number | null): Promise<Buffer> {
    if (this.#generated && position !== null) {
      return Promise.resolve(target.subarray(0, this.#generated.subarray(position).copy(target)));
    }
    const reading = new Promise<Buffer>((resolve, reject) => {
      const done = (error: unknown, count = 0): void => {
        this.#reading = undefined;
        if (error) reject(fileError(error, 'read', this.file));
        else resolve(count === target.length ? target : target.subarray(0, count));
      };
      // Looked up each time: once closed, the number may belong to another file.
      const fd = typeof this.file === 'string' ? this.#fd : this.file.fd;
      if (fd < 0) soon(() => done(new Error('it was closed')));
      else fs.read(fd, target, 0, target.length, position, done);
    });
    this.#reading = reading;
    return reading;
  }

  /** The error for a file that ends before the size it had when it was opened. */
  shrunk(): Error {
    return fileError(new Error('it shrank while it was being sent'), 'read', this.file);
  }

  /** Closes the file if `open` opened it; a caller's handle stays open. */
  close(): void {
    const fd = this.#fd;
    this.#fd = -1;
    if (fd < 0) return;
    // Closing a file that was only read flushes nothing, so it need not visit the thread pool.
    if (this.#reading) this.#reading.catch(ignore).then(() => fs.close(fd, ignore));
    else fs.closeSync(fd);
  }

  async #measure(): Promise<void> {
    const block = Buffer.allocUnsafe(64 * 1024);
    const pieces: Buffer[] = [];
    let size = 0;
    for (;;) {
      const piece = await this.read(block, size);
      if (piece.length === 0) break;
      size += piece.length;
      if (size > MAX_GENERATED_BYTES) throw new Error('it states no size, and is over 64 MiB');
      pieces.push(Buffer.from(piece));
    }
    if (size === this.stats.size) return;
    this.#generated = Buffer.concat(pieces);
    this.stats.size = size;
  }
}

/** Files under /proc state a size of 0, and those under /sys one page. */
function mayBeGenerated({ size, blocks }: Stats): boolean {
  return size === 0 || (blocks === 0 && size % 4096 === 0 && size <= 64 * 1024);
}

function openForReading(path: string): Promise<number> {
  // Without O_NONBLOCK, opening a FIFO would hold a pool thread until a writer came.
  const flags = fs.constants.O_RDONLY | (fs.constants.O_NONBLOCK ?? 0);
  return new Promise((resolve, reject) => {
    fs.open(path, flags, (error, fd) => (error ? reject(error) : resolve(fd)));
  });
}
