// Frames the body of a request or a reply that comes in pieces (RFC 9112 §6).

import { Buffer } from 'node:buffer';
import { chunkHeader, type HeadersInit, lastChunk } from '../../parser/http/serialize.js';
import { lengthMismatch } from '../io/source.js';

export type Data = string | Uint8Array;
export type Framing = 'no body' | 'length' | 'chunks' | 'until close';

/** Says which bytes go on the wire. Framing is ASCII, so any string among them is sent as UTF-8. */
export class BodyWriter {
  /** Without the framing. */
  written = 0;
  /** Waits for `end`, so that the start of a body that runs over never passes for all of it. */
  #lastByte: Uint8Array | undefined;

  constructor(
    readonly framing: Framing,
    readonly length?: number,
  ) {}

  /** Throws if `data` would make the body longer than was declared. */
  frame(data: Data): Data[] {
    const size = typeof data === 'string' ? Buffer.byteLength(data) : data.length;
    if (size === 0 || this.framing === 'no body') return [];
    const { length = Infinity } = this;
    if (this.written + size > length) throw lengthMismatch(length, this.written + size);
    this.written += size;
    if (this.framing === 'chunks') return [chunkHeader(size), data, '\r\n'];
    if (this.written < length) return [data];
    const bytes = typeof data === 'string' ? Buffer.from(data) : data;
    this.#lastByte = Uint8Array.of(bytes[size - 1]);
    return [bytes.subarray(0, -1)];
  }

  /** Throws if the body is short. Trailers need chunks, and are dropped without them. */
  end(trailers?: HeadersInit): Uint8Array[] {
    const last = lastChunk(trailers);
    if (this.framing === 'chunks') return [Buffer.from(last, 'latin1')];
    const { length = 0, written } = this;
    if (this.framing === 'length' && written < length) throw lengthMismatch(length, written);
    return this.#lastByte ? [this.#lastByte] : [];
  }

  /** The same for a whole source. A chunk is done with before the next is asked for. */
  async *frameAll(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array, void> {
    for await (const chunk of chunks) {
      for (const piece of this.frame(chunk))
        yield typeof piece === 'string' ? Buffer.from(piece) : piece;
    }
    yield* this.end();
  }
}
