// The bytes that one coding is taken off, and zlib's work on them.

import type { Transform } from 'node:stream';
import type { Zlib } from 'node:zlib';
import { Wakeup } from '../../io/loop/wakeup.js';

export type Chunks = AsyncGenerator<Buffer, void>;

const EMPTY: Buffer = Buffer.alloc(0);

/** Chunks, of which a reader can look at the start and hand back the end. */
export class CodedInput {
  #held = EMPTY;

  constructor(private readonly chunks: AsyncIterator<Buffer, void>) {}

  /** The next bytes; none at the end. */
  async next(): Promise<Buffer> {
    const bytes = await this.peek(1);
    this.#held = EMPTY;
    return bytes;
  }

  /** At least `length` bytes, unless the end comes first. They stay to be read. */
  async peek(length: number): Promise<Buffer> {
    while (this.#held.length < length) {
      const { done, value } = await this.chunks.next();
      if (done) break;
      this.#held = this.#held.length === 0 ? value : Buffer.concat([this.#held, value]);
    }
    return this.#held;
  }

  /** `length` bytes, or fewer at the end. */
  async upTo(length: number): Promise<Buffer> {
    const bytes = await this.peek(length);
    this.#held = bytes.subarray(length);
    return bytes.subarray(0, length);
  }

  async exactly(length: number): Promise<Buffer> {
    const bytes = await this.upTo(length);
    if (bytes.length < length) throw new Error('it ends too soon');
    return bytes;
  }

  /** Stops before the first byte that `isSkipped` refuses. False if the end comes first. */
  async skipWhile(isSkipped: (byte: number) => boolean): Promise<boolean> {
    for (let bytes = await this.next(); bytes.length > 0; bytes = await this.next()) {
      const at = bytes.findIndex((byte) => !isSkipped(byte));
      if (at < 0) continue;
      this.#held = bytes.subarray(at);
      return true;
    }
    return false;
  }

  /** What `stream` makes of the next bytes. Those after the end of its data stay to be read. */
  async *through(stream: Transform & Zlib): Chunks {
    const wakeup = new Wakeup();
    let isWriting = false;
    let fed = 0;
    let last = EMPTY;
    const onWritten = (): void => {
      isWriting = false;
      wakeup.wake();
    };
    for (const event of ['readable', 'end', 'error']) stream.on(event, () => wakeup.wake());
    try {
      for (;;) {
        const chunk = stream.read();
        if (chunk !== null) yield chunk;
        else if (stream.errored) throw stream.errored;
        // zlib shows the end of its data only by leaving bytes unused.
        else if (stream.readableEnded || (!isWriting && stream.bytesWritten < fed)) break;
        else if (isWriting) await wakeup.next();
        else {
          last = await this.next();
          fed += last.length;
          isWriting = true;
          if (last.length > 0) stream.write(last, onWritten);
          else stream.end();
        }
      }
      this.#held = last.subarray(last.length - (fed - stream.bytesWritten));
    } finally {
      stream.destroy();
    }
  }
}
