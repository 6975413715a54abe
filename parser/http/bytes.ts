// Buffers over memory that is already there.

/** The class of `subarray`'s results. Calling it directly takes a third of the time. */
export const View: new (memory: ArrayBufferLike, offset: number, length: number) => Buffer =
  Reflect.get(Buffer, Symbol.species);

/** The same bytes as a Buffer, without a copy. */
export function viewOf(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : new View(bytes.buffer, bytes.byteOffset, bytes.length);
}
