// The one way that files are written. Bytes are copied into one block while the thread pool
// writes the other, so the loop never waits for the disk and memory stays flat.

import fs from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { ignore } from '../loop/wait.js';
import { fileError, systemCode } from '../system-error.js';
import { destinationOf, isNul, moveOver, NUL, type Output, openDescriptor } from './destination.js';
import { checkFile } from './source.js';

const BLOCK_BYTES = 1024 * 1024;
/** A large file gets larger blocks, which pause its source less often (bench case `client-download`). */
const LARGE_BLOCK_BYTES = 4 * BLOCK_BYTES;
const LARGE_FILE_BYTES = 32 * BLOCK_BYTES;
const EMPTY: Buffer = Buffer.alloc(0);

/** What becomes of the open file at the end. */
interface Ending {
  /** Runs before the file is closed. */
  finish?(): Promise<void>;
  /** Runs after it is closed. */
  publish?(): Promise<void>;
  /** Removed unless `publish` succeeds. */
  removable?: string;
}

/** A file name that nobody can guess. */
export function randomName(): string {
  return process.getBuiltinModule('node:crypto').randomBytes(16).toString('hex');
}

/** A file being written. End with `commit` or `abort`. Every failure is FILE. */
export class FileSink {
  /** Called when a write fails, for a caller that would otherwise wait for more bytes. */
  onFailure: (() => void) | undefined;
  /** Sees the bytes that `write` is given, before they go to the disk. */
  onWrite: ((bytes: Uint8Array) => void) | undefined;
  /** Runs the step that puts the file in its place, for a caller that has a last check to make. */
  aroundPublish = (publish: () => Promise<void>): Promise<void> => publish();
  #filling = EMPTY;
  #spare = EMPTY;
  #filled = 0;
  #size = 0;
  #writing: Promise<void> | undefined;
  #failure: unknown;

  /** Keeps the bytes before `offset` and cuts off the rest. `abort` keeps what was written. */
  static inPlace(path: string, offset = 0): Promise<FileSink> {
    return opening(path, async () => {
      if (isNul(path)) return new FileSink(path, await fs.promises.open(NUL, 'w'), null, {});
      if (offset === 0) {
        const place = await destinationOf(path);
        const output = place.isDescriptor ? openDescriptor(place) : fs.promises.open(path, 'w');
        return new FileSink(path, await output, null, {});
      }
      const { size } = await fs.promises.stat(path);
      if (size < offset) throw new Error(`offset ${offset} is past its end, at ${size}`);
      await fs.promises.truncate(path, offset);
      return new FileSink(path, await fs.promises.open(path, 'r+'), offset, {});
    });
  }

  /** Makes a file that must not exist yet. `abort` removes it. */
  static creating(path: string, mode?: number): Promise<FileSink> {
    return opening(path, async () => {
      const ending = { removable: path, publish: async () => {} };
      return new FileSink(path, await fs.promises.open(path, 'wx', mode), null, ending);
    });
  }

  /**
   * Leaves `file` as it was until `commit`. A path is written beside, synced and renamed, so that
   * even a power cut leaves the old file or the whole new one. It keeps its owner, and its
   * permissions unless `mode` is given. A handle is written at its position, from a spool.
   */
  static replacing(file: string | FileHandle, mode?: number): Promise<FileSink> {
    return opening(file, async () => {
      if (typeof file !== 'string') return FileSink.#spooling(file);
      if (isNul(file)) return FileSink.inPlace(file);
      const { path, stats: old, isDescriptor } = await destinationOf(file);
      // A rename would put a plain file in place of a device such as /dev/null.
      if (isDescriptor || (old && !old.isFile())) return FileSink.inPlace(file);
      // A rename asks only the folder's permission, and would replace a read-only file.
      if (old) await fs.promises.access(path, fs.constants.W_OK);
      const removable = join(dirname(path), `.${randomName()}.part`);
      const permissions = mode ?? (old ? old.mode & 0o777 : undefined);
      const handle = await fs.promises.open(removable, 'wx', permissions);
      // The umask may have taken bits away. Some file systems have no permissions to set.
      if (permissions !== undefined) await handle.chmod(permissions).catch(ignore);
      if (old) await keepOwner(handle, old);
      const finish = (): Promise<void> => sync(handle);
      const publish = (): Promise<void> => moveOver(removable, path);
      return new FileSink(file, handle, null, { removable, finish, publish });
    });
  }

  // Node can neither seek nor tell, so what is written to a caller's handle cannot be taken back.
  static async #spooling(target: FileHandle): Promise<FileSink> {
    const removable = join(process.getBuiltinModule('node:os').tmpdir(), `${randomName()}.part`);
    const spool = await fs.promises.open(removable, 'wx+', 0o600);
    const copy = async (): Promise<void> => {
      const block = Buffer.alloc(Math.min(BLOCK_BYTES, (await spool.stat()).size));
      for (let at = 0; ; ) {
        const { bytesRead } = await spool.read(block, 0, block.length, at);
        if (bytesRead === 0) return;
        await writeAll(target, block, bytesRead, null);
        at += bytesRead;
      }
    };
    return new FileSink(target, spool, null, { removable, finish: copy });
  }

  private constructor(
    private readonly file: string | FileHandle,
    private readonly handle: Output,
    private position: number | null,
    private readonly ending: Ending,
  ) {}

  /** Copies `bytes`. False means that the disk is behind or has failed: await `ready`. */
  write(bytes: Uint8Array): boolean {
    if (this.#failure) return false;
    this.onWrite?.(bytes);
    this.#size += bytes.length;
    const filled = this.#filled + bytes.length;
    if (filled > this.#filling.length) {
      const roomy = Math.min(2 * filled, 2 * this.#blockBytes);
      const larger = Buffer.allocUnsafeSlow(Math.max(filled, roomy, 2 * this.#filled));
      this.#filling.copy(larger, 0, 0, this.#filled);
      this.#filling = larger;
    }
    this.#filling.set(bytes, this.#filled);
    this.#filled = filled;
    if (!this.#writing) this.#writeBlock();
    return this.#filled < this.#blockBytes;
  }

  /** Resolves when there is room for more. */
  async ready(): Promise<void> {
    while (this.#writing && this.#filled >= this.#blockBytes) await this.#writing;
    if (this.#failure) throw fileError(this.#failure, 'write', this.file);
  }

  /** Writes what is left and puts the file in its place. If that fails, it cleans up as `abort`. */
  async commit(): Promise<void> {
    const { finish, publish } = this.ending;
    try {
      while (this.#writing) await this.#writing;
      if (this.#failure) throw this.#failure;
      await finish?.();
      await this.handle.close();
      if (publish) await this.aroundPublish(publish);
    } catch (error) {
      await this.abort();
      throw fileError(error, 'write', this.file);
    }
    if (!publish) await this.abort();
  }

  /** Closes the file and removes what is temporary. Never rejects. */
  async abort(): Promise<void> {
    while (this.#writing) await this.#writing;
    await this.handle.close().catch(ignore);
    if (this.ending.removable) await fs.promises.unlink(this.ending.removable).catch(ignore);
  }

  get #blockBytes(): number {
    return this.#size < LARGE_FILE_BYTES ? BLOCK_BYTES : LARGE_BLOCK_BYTES;
  }

  #writeBlock(): void {
    const block = this.#filling;
    const length = this.#filled;
    this.#filling = this.#spare;
    this.#spare = block;
    this.#filled = 0;
    this.#writing = writeAll(this.handle, block, length, this.position).then(
      () => {
        this.#writing = undefined;
        if (this.position !== null) this.position += length;
        if (this.#filled > 0) this.#writeBlock();
      },
      (error) => {
        this.#writing = undefined;
        this.#failure = error;
        this.onFailure?.();
      },
    );
  }
}

async function opening(
  file: string | FileHandle,
  open: () => Promise<FileSink>,
): Promise<FileSink> {
  checkFile(file);
  try {
    return await open();
  } catch (error) {
    throw fileError(error, 'write', file);
  }
}

/** Waits until a file that has been written is on the disk. */
export async function syncFile(path: string): Promise<void> {
  let handle: FileHandle | undefined;
  try {
    if (isNul(path) || !(await fs.promises.stat(path)).isFile()) return;
    // Windows syncs only what is open for writing.
    handle = await fs.promises.open(path, 'r+');
    await sync(handle);
  } catch (error) {
    throw fileError(error, 'write', path);
  } finally {
    await handle?.close().catch(ignore);
  }
}

async function sync(handle: FileHandle): Promise<void> {
  await handle.sync().catch((error) => {
    // Some file systems have no way to, and Node's permission model may not allow it.
    if (!/^(EINVAL|ENOSYS|ENOTSUP|ERR_ACCESS_DENIED)$/.test(systemCode(error))) throw error;
  });
}

/** Only root may give a file away. Others can still keep a group that they are in. */
async function keepOwner(handle: FileHandle, { uid, gid }: fs.Stats): Promise<void> {
  await handle.chown(uid, gid).catch(() => handle.chown(-1, gid).catch(ignore));
}

// A write may be short, as when the disk is about to fill.
async function writeAll(
  handle: Output,
  block: Buffer,
  length: number,
  position: number | null,
): Promise<void> {
  for (let at = 0; at < length; ) {
    const where = position === null ? null : position + at;
    at += (await handle.write(block, at, length - at, where)).bytesWritten;
  }
}
