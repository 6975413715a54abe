// The rival's framing on node:net, written with care: frames are views of the chunk, and only one
// that straddles two chunks is copied. Like ours, it refuses a frame over 16 MiB.

const MAX_BYTES = 16 * 2 ** 20;

/**
 * @param {Buffer} bytes
 * @param {number} at
 * @returns {number}
 */
function sizeAt(bytes, at) {
  const size = 4 + bytes.readUInt32BE(at);
  if (size > MAX_BYTES) throw new Error('A frame is too large');
  return size;
}

/**
 * A 'data' handler.
 * @param {(frame: Buffer) => void} onFrame
 * @returns {(chunk: Buffer) => void}
 */
export function splitter(onFrame) {
  let held;
  return (chunk) => {
    let at = 0;
    while (held && at < chunk.length) {
      const wanted = held.length < 4 ? 4 : sizeAt(held, 0);
      const part = chunk.subarray(at, at + wanted - held.length);
      held = Buffer.concat([held, part]);
      at += part.length;
      if (held.length < 4 || held.length < sizeAt(held, 0)) continue;
      onFrame(held);
      held = undefined;
    }
    while (chunk.length - at >= 4) {
      const end = at + sizeAt(chunk, at);
      if (end > chunk.length) break;
      onFrame(chunk.subarray(at, end));
      at = end;
    }
    if (at < chunk.length) held = chunk.subarray(at);
  };
}

/**
 * @param {AsyncIterable<Buffer>} chunks
 * @returns {AsyncGenerator<Buffer>}
 */
export async function* framesOf(chunks) {
  const frames = [];
  const split = splitter((frame) => frames.push(frame));
  for await (const chunk of chunks) {
    split(chunk);
    // Not `yield*`, which costs several more promises for each.
    for (let n = 0; n < frames.length; n++) yield frames[n];
    frames.length = 0;
  }
}
