// The compressed formats. zlib unpacks the data, and the wrappers are read here: Node's streams
// cannot tell a missing trailer from cut data, or junk after the end from corruption.

import type { Transform } from 'node:stream';
import type { Zlib } from 'node:zlib';
import { type Chunks, CodedInput } from './coded-input.js';

/** A coding. Bad data is a plain Error, whose message says what is wrong. */
export interface Format {
  /** Decodes one whole stream. */
  member(input: CodedInput): Chunks;
  /** Whether what follows a member is another. If not, it is junk. */
  hasAnother?(input: CodedInput): Promise<boolean>;
}

const OPTIONS = { chunkSize: 64 * 1024 };

const zlib = () => process.getBuiltinModule('node:zlib');

/** NUL and white space. */
const isPadding = (byte: number): boolean =>
  byte <= 0x20 && /[\0\s]/.test(String.fromCharCode(byte));

/** Whether `magic` comes next, after any padding. If the end cuts it short, it counts. */
async function comesNext(input: CodedInput, magic: number[]): Promise<boolean> {
  if (!(await input.skipWhile(isPadding))) return false;
  const start = await input.peek(magic.length);
  return magic.every((byte, at) => at >= start.length || start[at] === byte);
}

/** Some senders never finish their stream. What there is of the trailer must be right. */
async function checkTrailer(input: CodedInput, expected: Buffer): Promise<void> {
  const found = await input.upTo(expected.length);
  if (!found.equals(expected.subarray(0, found.length))) throw new Error('incorrect data check');
}

/** For data that nothing vouches for, where junk is the only sign of having misread it. */
async function checkOnlyPadding(input: CodedInput): Promise<void> {
  if (await input.skipWhile(isPadding)) throw new Error('other bytes follow it');
}

const GZIP_MAGIC = [0x1f, 0x8b];
const [HAS_HEAD_CRC, HAS_EXTRA, HAS_NAME, HAS_COMMENT, RESERVED] = [2, 4, 8, 16, 0xe0];

/** RFC 1952 §2.3. */
async function* gzipMember(input: CodedInput): Chunks {
  const [first, second, method, flags] = await input.exactly(10);
  if (first !== GZIP_MAGIC[0] || second !== GZIP_MAGIC[1] || method !== 8 || flags & RESERVED) {
    throw new Error('incorrect header check');
  }
  if (flags & HAS_EXTRA) await input.exactly((await input.exactly(2)).readUInt16LE());
  for (const text of [HAS_NAME, HAS_COMMENT]) {
    if (flags & text && (await input.skipWhile((byte) => byte !== 0))) await input.exactly(1);
  }
  if (flags & HAS_HEAD_CRC) await input.exactly(2);
  let crc = 0;
  let size = 0;
  for await (const chunk of input.through(zlib().createInflateRaw(OPTIONS))) {
    crc = zlib().crc32(chunk, crc);
    size = (size + chunk.length) >>> 0;
    yield chunk;
  }
  const trailer = Buffer.allocUnsafe(8);
  trailer.writeUInt32LE(size, trailer.writeUInt32LE(crc));
  await checkTrailer(input, trailer);
}

export const gzip: Format = {
  member: gzipMember,
  hasAnother: (input) => comesNext(input, GZIP_MAGIC),
};

/** RFC 1950, or the bare RFC 1951 that some servers send under its name (RFC 9110 §8.4.1.2). */
async function* deflateMember(input: CodedInput): Chunks {
  const isWrapped = hasZlibHead(await input.peek(2));
  if (isWrapped) await input.exactly(2);
  let adler = 1;
  for await (const chunk of input.through(zlib().createInflateRaw(OPTIONS))) {
    adler = adler32(chunk, adler);
    yield chunk;
  }
  const trailer = Buffer.allocUnsafe(4);
  trailer.writeInt32BE(adler);
  // Servers that leave the wrapper's head out sometimes still send its checksum.
  if (isWrapped || trailer.equals((await input.peek(4)).subarray(0, 4))) {
    await checkTrailer(input, trailer);
  } else await checkOnlyPadding(input);
}

export const deflate: Format = {
  member: deflateMember,
  hasAnother: async (input) => (await comesNext(input, [0x78])) && hasZlibHead(await input.peek(2)),
};

/** RFC 1950 §2.2: the method is 8, the window at most 32 KiB, no dictionary, and the check fits. */
function hasZlibHead([method, flags]: Buffer): boolean {
  return (method & 0x8f) === 8 && (flags & 0x20) === 0 && (method * 256 + flags) % 31 === 0;
}

/** RFC 1950 §8.2. In runs of 2,048 bytes, the sums stay within 31 bits. */
function adler32(bytes: Buffer, before: number): number {
  let low = before & 0xffff;
  let high = before >>> 16;
  for (let at = 0; at < bytes.length; low %= 65521, high %= 65521) {
    for (const end = Math.min(at + 2048, bytes.length); at < end; at++) {
      low += bytes[at];
      high += low;
    }
  }
  return (high << 16) | low;
}

/** RFC 7932. */
async function* brotliMember(input: CodedInput): Chunks {
  let isEmpty = true;
  for await (const chunk of input.through(zlib().createBrotliDecompress(OPTIONS))) {
    isEmpty = false;
    yield chunk;
  }
  // One byte, such as '3', is a whole empty stream, so plain text could pass for that.
  if (isEmpty) await checkOnlyPadding(input);
}

export const brotli: Format = { member: brotliMember };

const ZSTD_MAGIC = 0xfd2fb528;
/** ZSTD_d_windowLogMax: in HTTP, a window is 8 MiB at most (RFC 9659 §3). */
const ZSTD_OPTIONS = { ...OPTIONS, params: { 100: 23 } };

type WithZstd = { createZstdDecompress?(options: object): Transform & Zlib };

/** Node has it from 22.15 on. */
export function hasZstd(): boolean {
  return (zlib() as WithZstd).createZstdDecompress !== undefined;
}

/** RFC 8878 §3.1. */
export const zstd: Format = {
  member(input) {
    const stream = (zlib() as WithZstd as Required<WithZstd>).createZstdDecompress(ZSTD_OPTIONS);
    return new CodedInput(zstdFrame(input)).through(stream);
  },
  async hasAnother(input) {
    if (await comesNext(input, [0x28, 0xb5, 0x2f, 0xfd])) return true;
    const start = await input.peek(4);
    return start.length >= 4 && isSkippable(start.readUInt32LE());
  },
};

function isSkippable(magic: number): boolean {
  return magic >>> 4 === 0x184d2a5;
}

/** The bytes of one frame. Node takes a frame that is cut short for a whole one. */
async function* zstdFrame(input: CodedInput): Chunks {
  const head = await input.exactly(5);
  yield head;
  if (isSkippable(head.readUInt32LE())) {
    const rest = await input.exactly(3);
    yield rest;
    return yield* passed(input, head[4] + 256 * rest.readUIntLE(0, 3));
  }
  if (head.readUInt32LE() !== ZSTD_MAGIC) throw new Error('incorrect header check');
  const descriptor = head[4];
  const hasWindow = (descriptor & 0x20) === 0;
  const sizeBytes = [hasWindow ? 0 : 1, 2, 4, 8][descriptor >> 6];
  yield* passed(input, Number(hasWindow) + [0, 1, 2, 4][descriptor & 3] + sizeBytes);
  for (let block = 0; (block & 1) === 0; ) {
    const blockHead = await input.exactly(3);
    yield blockHead;
    block = blockHead.readUIntLE(0, 3);
    const isOneByteRepeated = (block & 6) === 2;
    yield* passed(input, isOneByteRepeated ? 1 : block >> 3);
  }
  if (descriptor & 4) yield* passed(input, 4);
}

async function* passed(input: CodedInput, length: number): Chunks {
  for (let left = length; left > 0; ) {
    const arrived = Math.max((await input.peek(1)).length, 1);
    const bytes = await input.exactly(Math.min(left, arrived));
    left -= bytes.length;
    yield bytes;
  }
}
