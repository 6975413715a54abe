// A Response from `fetch` has a decoded body, but still the fields of the coded one. Sent on as
// they are, they would make the client cut the body or fail to decode it.

import type Zlib from 'node:zlib';

/** RFC 9110 §7.6.1: these describe the connection that the Response came by. */
const CONNECTION_FIELDS = ['connection', 'keep-alive', 'transfer-encoding'];
/** What every `fetch` decodes. Some decode zstd too. */
const ALWAYS_DECODED = /^(gzip|x-gzip|deflate|br)(\s*,\s*(gzip|x-gzip|deflate|br))*$/i;
const MAGIC: Record<string, number[]> = {
  gzip: [0x1f, 0x8b], // RFC 1952 §2.3.1
  'x-gzip': [0x1f, 0x8b],
  zstd: [0x28, 0xb5, 0x2f, 0xfd], // RFC 8878 §3.1.1
};
const TRIAL_BYTES = 256;

export function withoutCoding(headers: Headers): Headers {
  return without(headers, ['content-encoding', 'content-length']);
}

function without(headers: Headers, names: string[]): Headers {
  const copy = new Headers(headers);
  for (const name of names) copy.delete(name);
  return copy;
}

/** The fields to send for `response`. */
export function fieldsOf({ type, headers }: Response): Headers {
  if (type !== 'basic' && type !== 'cors') return headers;
  const own = without(headers, CONNECTION_FIELDS);
  return ALWAYS_DECODED.test(own.get('content-encoding') ?? '') ? withoutCoding(own) : own;
}

/**
 * Whether a body that begins with `start` cannot have the coding that it claims. Middleware copies
 * a Response, and then nothing else shows that `fetch` made it.
 */
export function isDecoded(codings: string, start: Uint8Array): boolean {
  const coding = codings.replace(/.*,\s*/, '').toLowerCase();
  if (Object.hasOwn(MAGIC, coding)) {
    // RFC 8878 §3.1.2: zstd may also begin with a frame that is skipped.
    if (coding === 'zstd' && start[0] >> 4 === 5 && start[1] === 0x2a) return false;
    return MAGIC[coding].some((byte, at) => at < start.length && start[at] !== byte);
  }
  if (coding !== 'br' && coding !== 'deflate') return false;
  const zlib: typeof Zlib = process.getBuiltinModule('node:zlib');
  const { BROTLI_OPERATION_FLUSH, Z_SYNC_FLUSH } = zlib.constants;
  const isBrotli = coding === 'br';
  const decoders = isBrotli ? [zlib.brotliDecompressSync] : [zlib.inflateSync, zlib.inflateRawSync];
  const finishFlush = isBrotli ? BROTLI_OPERATION_FLUSH : Z_SYNC_FLUSH;
  return decoders.every((decode) => {
    try {
      decode(start.subarray(0, TRIAL_BYTES), { finishFlush, maxOutputLength: TRIAL_BYTES });
      return false;
    } catch (error) {
      return (error as { code?: string }).code !== 'ERR_BUFFER_TOO_LARGE';
    }
  });
}
