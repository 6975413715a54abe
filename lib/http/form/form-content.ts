// The content of a form's part that has to be read: a file on disk, or a caller's source.

import { WireError } from '../../../parser/errors.js';
import { viewOf } from '../../../parser/values.js';
import { FileSource } from '../../io/files/source.js';
import { abandon, adopt, chunksOf, isReplayable, type Source } from '../../io/source.js';
import { fileError } from '../../io/system-error.js';

const COPY_BYTES = 256 * 1024;

export interface PartSource {
  readonly replayable: boolean;
  /** Its size, if known. From then on, `chunks` fails unless it finds just as many bytes. */
  measure(): Promise<number | undefined>;
  /** Throws if it cannot be read again. */
  checkUnspent(): void;
  /** With `reuse`, a chunk may be overwritten once the next is asked for. */
  chunks(reuse: boolean): AsyncIterable<Buffer>;
}

/** A file, which is open only while it is measured or read. */
export class FileContent implements PartSource {
  readonly replayable = true;
  readonly #path: string;
  #measured: number | undefined;

  constructor(path: string) {
    this.#path = path;
  }

  async measure(): Promise<number> {
    const file = await FileSource.open(this.#path);
    file.close();
    this.#measured = file.stats.size;
    return file.stats.size;
  }

  checkUnspent(): void {}

  async *chunks(reuse: boolean): AsyncGenerator<Buffer, void> {
    const file = await FileSource.open(this.#path);
    try {
      const size = this.#measured ?? file.stats.size;
      if (file.stats.size < size) throw file.shrunk();
      if (file.stats.size > size) throw this.#grown();
      yield* file.chunks({}, reuse);
      if ((await file.read(Buffer.alloc(1), size)).length > 0) throw this.#grown();
    } finally {
      file.close();
    }
  }

  #grown(): Error {
    return fileError(new Error('it grew while it was being sent'), 'read', this.#path);
  }
}

/** Whatever else a caller gave, held to the size that it was said to have. */
export class SourceContent implements PartSource {
  readonly replayable: boolean;
  readonly #label: string;
  readonly #source: Source;
  readonly #size: number | undefined;
  #spent = false;

  constructor(name: string, source: Source, size: number | undefined) {
    this.replayable = isReplayable(source);
    this.#label = `The part ${JSON.stringify(name)}`;
    this.#source = source;
    this.#size = size;
    adopt(source);
  }

  abandon(): void {
    abandon(this.#source);
  }

  async measure(): Promise<number | undefined> {
    return this.#size;
  }

  checkUnspent(): void {
    if (!this.#spent) return;
    const advice = 'give a function that returns a new one each time';
    throw new WireError(
      'INVALID_STATE',
      `${this.#label} is a stream that was already read; ${advice}`,
    );
  }

  async *chunks(reuse: boolean): AsyncGenerator<Buffer, void> {
    this.checkUnspent();
    this.#spent = !this.replayable;
    const size = this.#size;
    let count = 0;
    for await (const chunk of chunksOf(this.#source)) {
      count += chunk.length;
      if (size !== undefined && count > size) throw this.#mismatch('more');
      const view = viewOf(chunk);
      if (reuse) yield view;
      else {
        // The source still owns these bytes, and may overwrite them.
        for (let at = 0; at < view.length; at += COPY_BYTES) {
          yield Buffer.from(view.subarray(at, at + COPY_BYTES));
        }
      }
    }
    if (size !== undefined && count < size) throw this.#mismatch(`only ${count}`);
  }

  #mismatch(found: string): WireError {
    const message = `${this.#label} was declared as ${this.#size} bytes, but has ${found}`;
    return new WireError('LENGTH_MISMATCH', message);
  }
}
