// Frames a body of unknown length for the wire (RFC 9112 §7.1).

import { chunkHeader, lastChunk } from '../../parser/http/serialize.js';

const CRLF = Buffer.from('\r\n');

/**
 * Each of `chunks` as one chunk, and then the last chunk; a source that fails never gets that.
 * Nothing is copied, and a chunk is done with before the next is asked for.
 */
export async function* chunked(
  chunks: AsyncIterable<Uint8Array>,
): AsyncGenerator<Uint8Array, void> {
  for await (const chunk of chunks) {
    if (chunk.length === 0) continue;
    yield Buffer.from(chunkHeader(chunk.length), 'latin1');
    yield chunk;
    yield CRLF;
  }
  yield Buffer.from(lastChunk(), 'latin1');
}
