// Turns each bare LF into CRLF, however the bytes are cut.

export const LF = 0x0a;
export const CR = 0x0d;

export class EolConverter {
  #previous = 0;

  /** Returns `bytes` itself when they hold no LF. */
  convert(bytes: Buffer): Buffer {
    let previous = this.#previous;
    this.#previous = bytes.at(-1) ?? previous;
    if (!bytes.includes(LF)) return bytes;
    const converted = Buffer.alloc(2 * bytes.length);
    let length = 0;
    for (let at = 0; at < bytes.length; at++) {
      const byte = bytes[at];
      if (byte === LF && previous !== CR) converted[length++] = CR;
      converted[length++] = previous = byte;
    }
    return converted.subarray(0, length);
  }
}
